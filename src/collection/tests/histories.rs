//! Random writes, expiries and late merges, with every kind of read checked against a plain map.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use prost::Message;
use prost_types::Struct;
use prost_types::value::Kind;

use super::conditions::{self, place};
use crate::collection::*;
use crate::geometry::{Region, first_three_axes};
use crate::kdtree::{Metric, Schema};
use crate::testing::{METRICS, distance, for_all_seeds, knn};

#[derive(Clone, Debug, PartialEq)]
struct Stored {
    at: Vec<f64>,
    attributes: Option<Struct>,
    expiry: Time,
    revision: u64,
}

type Model = BTreeMap<u32, Stored>;
type Passes = Box<dyn Fn(&Stored) -> bool>;

fn number(id: &[u8]) -> u32 {
    str::from_utf8(id).unwrap().parse().unwrap()
}

fn read(row: Row) -> (u32, Stored) {
    let attributes =
        attributes::from_blob(row.attributes()).map(|blob| Struct::decode(blob).unwrap());
    (
        number(row.id()),
        Stored {
            at: row.coordinates().collect(),
            attributes,
            expiry: row.expiry(),
            revision: row.version().into(),
        },
    )
}

fn random_filter(rng: &mut Rng, schema: Schema) -> (Arc<Filter>, Passes) {
    let depth = rng.u8(..5) / 2;
    let (text, meaning) = (rng.u8(..5) > 0).then(|| conditions::condition(rng, depth)).unzip();
    let (region, is_inside) = (rng.u8(..3) == 0).then(|| conditions::region(rng, schema)).unzip();
    let condition = Condition::compile(&text.unwrap_or_default(), &[]).unwrap();
    let passes = move |point: &Stored| {
        let attributes = point.attributes.as_ref();
        meaning
            .as_ref()
            .is_none_or(|meaning| meaning(attributes.unwrap_or(&Struct::default())) == Some(true))
            && is_inside.as_ref().is_none_or(|is_inside| is_inside(&point.at))
    };
    (Arc::new(Filter::new(condition, region)), Box::new(passes))
}

fn ranking(model: &Model, metric: Metric, from: &[f64], k: usize) -> Vec<(f64, u32)> {
    let mut all: Vec<_> =
        model.iter().map(|(&id, point)| (distance(metric, &point.at, from), id)).collect();
    all.sort_by(|a, b| a.partial_cmp(b).unwrap());
    all.truncate(k);
    all
}

fn only(model: &Model, passes: impl Fn(&Stored) -> bool) -> Model {
    model
        .iter()
        .filter(|(_, point)| passes(point))
        .map(|(&id, point)| (id, point.clone()))
        .collect()
}

fn assert_reads(rng: &mut Rng, view: View, expected: &Model) {
    let snapshot = Arc::clone(view.snapshot());
    let mut cursor = ScanCursor::default();
    let schema = snapshot.schema;
    let k = *rng.choice(&[1, 7, 255, 2000]).unwrap();
    let places = std::iter::from_fn(|| view.peek(&mut cursor).inspect(|_| cursor.advance()));
    let mut scanned: Vec<_> = places.map(|place| number(snapshot.row(place).id())).collect();
    scanned.sort();
    assert!(scanned.iter().eq(expected.keys()));
    assert_eq!(view.count(), expected.len());

    let queries: Vec<_> = (0..rng.usize(..20)).map(|_| place(rng, schema)).collect();
    let answers = view.knn_batch(
        knn(&queries.concat(), 2),
        rng.usize(1..3),
        |run: &mut Vec<Vec<_>>, found| {
            let id = |address| number(view.snapshot().row(address).id());
            run.push(found.iter().map(|found| (found.distance, id(found.address))).collect());
        },
    );
    assert_eq!(answers.iter().count(), queries.len());
    for ((run, at), from) in answers.iter().zip(&queries).step_by(7) {
        assert_eq!(run[at], ranking(expected, schema.metric(), from, 2));
    }

    let from = place(rng, schema);
    let ranked = ranking(expected, schema.metric(), &from, k);
    let mut pages =
        KnnCursor::new(view, Knn { coordinates: from, k, max_distance: None, after: None });
    let mut found = Vec::new();
    while !pages.is_finished() {
        pages.fill(usize::MAX).unwrap();
        pages.take_while(|row, distance| {
            rng.u8(..50) > 0 && {
                found.push((distance, number(row.id())));
                true
            }
        });
    }
    assert_eq!(found, ranked);
}

/// A watcher, and the revisions of the points that its client has been told of.
struct Watching {
    query: LiveQuery,
    passes: Passes,
    nearest: Option<(Vec<f64>, usize)>,
    told: BTreeMap<u32, u64>,
    is_new: bool,
}

impl Watching {
    /// It hears only of the touched points that the server's index would show it.
    fn check(&mut self, snapshot: &Arc<Snapshot>, touched: &Points, model: &Model) {
        let anchors = self.query.filter().condition.as_deref().and_then(Condition::anchors);
        let concerns = |&at: &usize| {
            let has = |&(key, value): &(&str, attributes::Value)| {
                let mut is_held = false;
                attributes::for_each_value(touched.attributes.get(at), &mut |its_key, its| {
                    is_held |= its.hash_with(its_key) == value.hash_with(key.as_bytes());
                });
                is_held
            };
            let is_in = |area: &Region| {
                let mut within = area
                    .envelope()
                    .into_iter()
                    .zip(first_three_axes(touched.coordinates(at).iter().copied()));
                within.all(|([low, high], value)| (low..=high).contains(&value))
                    && area.contains(touched.coordinates(at))
            };
            self.query.area().is_none_or(is_in)
                && anchors.as_ref().is_none_or(|anchors| anchors.iter().any(has))
        };
        let changed: Blobs =
            (0..touched.len()).filter(concerns).map(|at| touched.ids.get(at)).collect();
        let is_new = std::mem::take(&mut self.is_new);
        if is_new || changed.len() > 0 {
            let hints = Some(&changed).filter(|_| !is_new && !snapshot.revision.is_multiple_of(3));
            let changes = self.query.update(snapshot, hints).unwrap();
            let before = self.told.clone();
            assert!(changes.left.iter().all(|id| self.told.remove(&number(id)).is_some()));
            for (neighbors, is_known) in [(&changes.entered, false), (&changes.updated, true)] {
                for (id, point) in neighbors.iter().map(|found| read(snapshot.row(found.address))) {
                    let earlier = self.told.insert(id, point.revision);
                    assert!(earlier.is_some() == is_known && earlier != Some(point.revision));
                }
            }
            assert_eq!(changes.is_empty(), before == self.told);
        }
        let mut expected = only(model, &self.passes);
        if let Some((from, k)) = &self.nearest {
            let nearest: BTreeSet<_> = ranking(&expected, snapshot.schema.metric(), from, *k)
                .into_iter()
                .map(|(_, id)| id)
                .collect();
            expected.retain(|id, _| nearest.contains(id));
        }
        assert_eq!(self.told, expected.iter().map(|(&id, point)| (id, point.revision)).collect());
    }
}

fn update(
    rng: &mut Rng,
    editor: &mut Editor,
    model: &mut Model,
    ids: Vec<u32>,
    (revision, now): (u64, Time),
) {
    let schema = editor.schema();
    let (only_if, passes) = rng.bool().then(|| random_filter(rng, schema)).unzip();
    let conditions = Conditions {
        only_if: only_if.as_deref(),
        newer_by: (rng.u8(..3) == 0).then_some("a"),
        creates_missing: rng.bool(),
        ..Conditions::default()
    };
    let mut patches = Patches::new(schema);
    let mut skipped = Vec::new();
    for (id, index) in ids.into_iter().zip(0..) {
        let at = if rng.bool() { place(rng, schema) } else { Vec::new() };
        let expiry = if rng.u8(..8) == 0 { Time(now.0 + rng.i128(-1..6)) } else { Time::NEVER };
        let stamp = f64::from(rng.i8(-20..20));
        let mut patch = conditions::attributes(rng);
        if conditions.newer_by.is_some() {
            patch.get_or_insert_default().fields.insert("a".into(), stamp.into());
        }
        let encoded = patch.as_ref().map(Struct::encode_to_vec);
        patches.push(
            id.to_string().as_bytes(),
            &at,
            attributes::to_blob(encoded.as_deref()),
            expiry,
        );

        let is_newer = |old: &Stored| match old
            .attributes
            .as_ref()
            .and_then(|its| its.fields.get("a")?.kind.as_ref())
        {
            Some(Kind::NumberValue(old)) => stamp > *old,
            other => other.is_none(),
        };
        let applies = model.get(&id).map_or(conditions.creates_missing && !at.is_empty(), |old| {
            passes.as_ref().is_none_or(|passes| passes(old))
                && (conditions.newer_by.is_none() || is_newer(old))
        });
        if !applies {
            skipped.push(index);
            continue;
        }
        let blank = Stored { at: Vec::new(), attributes: None, expiry, revision };
        let point = model.entry(id).or_insert(blank);
        point.revision = revision;
        if !at.is_empty() {
            point.at = at;
        }
        if expiry != Time::NEVER {
            point.expiry = expiry;
        }
        if let Some(patch) = patch {
            let fields = &mut point.attributes.get_or_insert_default().fields;
            for (key, value) in patch.fields {
                match value.kind {
                    Some(Kind::NullValue(_)) => fields.remove(&key),
                    _ => fields.insert(key, value),
                };
            }
        }
        if expiry <= now {
            model.remove(&id);
        }
    }
    let pending = Pending { editor, time: now };
    let resolved = patches.resolve(conditions, pending, |_| Ok::<_, super::Refused>(())).unwrap();
    assert_eq!(resolved.skipped.indexes, skipped);
    editor.advance(revision, now);
    editor.upsert(&resolved.points);
}

fn write(rng: &mut Rng, editor: &mut Editor, model: &mut Model, revision: u64, most: u32) {
    // The clock does not always advance.
    let now = Time(i128::from(revision) + rng.i128(-2..3));
    let schema = editor.schema();
    model.retain(|_, point| point.expiry > now);
    let count =
        if revision == 1 { most } else { *rng.choice(&[0, 1, 1, 5, most / 10, most / 2]).unwrap() };
    let ids: Vec<_> = (0..count).map(|_| rng.u32(..most)).collect();
    match rng.u8(..8) {
        0 if revision > 1 => {
            let (filter, passes) = random_filter(rng, schema);
            let ids = Pending { editor, time: now }.ids_passing(&filter);
            let found: BTreeSet<_> = ids.iter().map(number).collect();
            assert!(found.len() == ids.len() && found.iter().eq(only(model, passes).keys()));
            // Only some, so that the history goes on with enough points.
            let some: Vec<_> = found.into_iter().step_by(3).collect();
            editor.advance(revision, now);
            model.retain(|id, _| !some.contains(id));
            return assert_eq!(
                editor.delete(&some.iter().map(u32::to_string).collect()),
                some.len()
            );
        }
        1 | 2 if revision > 1 => return update(rng, editor, model, ids, (revision, now)),
        _ => editor.advance(revision, now),
    }
    if revision > 1 && rng.u8(..3) == 0 {
        let deleted = ids.iter().filter(|id| model.remove(id).is_some()).count();
        return assert_eq!(editor.delete(&ids.iter().map(u32::to_string).collect()), deleted);
    }
    let mut points = Points::new(schema);
    let may_expire = rng.bool();
    for id in ids {
        let expiry = if may_expire && rng.u8(..4) == 0 {
            Time(now.0 + rng.i128(-1..6))
        } else {
            Time::NEVER
        };
        let point = Stored {
            at: place(rng, schema),
            attributes: conditions::attributes(rng),
            expiry,
            revision,
        };
        let encoded = point.attributes.as_ref().map(Struct::encode_to_vec);
        points.push(
            id.to_string().as_bytes(),
            point.at.clone(),
            attributes::to_blob(encoded.as_deref()),
            expiry,
        );
        model.insert(id, point);
    }
    editor.upsert(&points);
    model.retain(|_, point| point.expiry > now);
}

fn check_history(rng: &mut Rng, metric: Metric, most: u32, steps: usize) {
    let schema =
        Schema::new(if metric == Metric::Haversine { 2 } else { rng.i64(1..5) }, metric).unwrap();
    let mut editor = Editor::new(schema, Tuning::miniature());
    let mut model = Model::new();
    let mut running = Vec::new();
    let mut watchers = [None, None, Some((place(rng, schema), rng.usize(1..5)))].map(|nearest| {
        let (filter, passes) = random_filter(rng, schema);
        Watching {
            query: LiveQuery::new(
                schema,
                filter,
                nearest.clone().map(|(coordinates, k)| Nearest { coordinates, k }),
            ),
            passes,
            nearest,
            told: BTreeMap::new(),
            is_new: true,
        }
    });
    let mut revision = 0;
    for _ in 0..steps {
        editor.touched = Some(Points::new(schema));
        for _ in 0..rng.usize(1..4) {
            revision += 1;
            write(rng, &mut editor, &mut model, revision, most);
            // Until the snapshot, it may still count fresh points that have expired.
            assert!((model.len()..=most as usize).contains(&editor.len()));
        }
        editor.snapshot();
        running.extend(editor.plan_merge(Duration::from_millis(rng.u64(..5)), usize::MAX));
        if !running.is_empty() && rng.u8(..3) == 0 {
            editor.install(running.swap_remove(rng.usize(..running.len())).run());
        }

        let snapshot = Arc::new(editor.snapshot());
        let touched = editor.touched.take().unwrap();
        assert_eq!([snapshot.len(), editor.len()], [model.len(); 2]);
        assert_eq!(
            editor.next_expiry(),
            model.values().map(|point| point.expiry).min().unwrap_or(Time::NEVER)
        );
        for id in (0..20).map(|_| rng.u32(..most)) {
            let found =
                snapshot.find(id.to_string().as_bytes()).map(|place| read(snapshot.row(place)).1);
            assert_eq!(found.as_ref(), model.get(&id));
        }
        let later = Time((revision + rng.u64(..3)).into());
        assert_reads(
            rng,
            View::new(snapshot.at(later)),
            &only(&model, |point| point.expiry > later),
        );
        for _ in 0..3 {
            let (filter, passes) = random_filter(rng, schema);
            // Replicas differ in which points they have indexed, so both ways must agree.
            for (id, point) in &model {
                let row = snapshot.row(snapshot.find(id.to_string().as_bytes()).unwrap());
                assert_eq!(filter.passes(row.id(), &point.at, row.attributes()), passes(point));
            }
            assert_reads(
                rng,
                View::filtered(Arc::clone(&snapshot), Some(filter)),
                &only(&model, passes),
            );
        }
        watchers.iter_mut().for_each(|watching| watching.check(&snapshot, &touched, &model));
    }

    running.into_iter().for_each(|merge| editor.install(merge.run()));
    if let Some(merge) = editor.plan_merge(Duration::MAX, usize::MAX) {
        editor.install(merge.run());
    }
    let snapshot = Arc::new(editor.snapshot());
    assert_eq!((snapshot.segment_count(), snapshot.dead_rows()), (1, 0), "a pause leaves one tree");
    assert_eq!(editor.is_settled(), snapshot.next_expiry == Time::NEVER);
    let mut copy = Editor::new(schema, Tuning::default());
    View::new(snapshot).into_batches(1000).for_each(|points| copy.upsert(&points));
    assert_reads(rng, View::new(Arc::new(copy.snapshot())), &model);
}

#[test]
fn a_few_points_through_many_writes() {
    for metric in METRICS {
        let rng_of = |rng: &mut Rng| Rng::with_seed(rng.u64(..) ^ metric as u64);
        for_all_seeds(20, |rng| check_history(&mut rng_of(rng), metric, 100, 12));
    }
}

/// Enough for several pages, for shortlists to be drawn up, and for a second level of dead rows.
#[test]
fn many_points_through_a_few_writes() {
    for_all_seeds(5, |rng| {
        let metric = *rng.choice(&METRICS).unwrap();
        check_history(rng, metric, 1500, 5);
    });
}
