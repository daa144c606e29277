//! Events under random writes, expiries and groupings, against a model with rectangles for zones.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;

use super::Refused;
use crate::collection::events::{Deriver, EventBlock, MAX_PAIRS};
use crate::collection::{Blobs, Editor, Points, Time, Tuning, Zone, ZoneBatch};
use crate::collection::{Conditions, Patches, Pending};
use crate::geometry::{Part, Shape, Source, Written};
use crate::kdtree::{Metric, Schema};
use crate::testing::for_all_seeds;

type Place = [i64; 2];
/// West, south, east and north.
type Rectangle = [i64; 4];
/// The point's id, the cause, the kind, the zone's id and the point's place.
type Seen = (u32, u8, u8, u32, Place);

const ENTER: u8 = 1;
const EXIT: u8 = 2;
const CROSS: u8 = 3;

fn holds(&[west, south, east, north]: &Rectangle, [x, y]: Place) -> bool {
    (west..=east).contains(&x) && (south..=north).contains(&y)
}

/// Looks for a fraction of the way that is within both pairs of edges.
fn meets(rectangle: &Rectangle, from: Place, to: Place) -> bool {
    let steps = 2 * (to[0] - from[0]).abs().max(1) * (to[1] - from[1]).abs().max(1);
    let scaled = rectangle.map(|edge| edge * steps);
    (0..=steps)
        .any(|step| holds(&scaled, [0, 1].map(|at| from[at] * steps + step * (to[at] - from[at]))))
}

fn zone(id: u32, rectangle: Rectangle) -> Arc<Zone> {
    let [west, south, east, north] = rectangle.map(|edge| edge as f64);
    let ring = vec![[west, south], [east, south], [east, north], [west, north], [west, south]];
    let shape =
        Shape::new(Metric::Euclidean, vec![Part::Polygon(vec![ring])], 0.0, Default::default())
            .unwrap();
    let source =
        Source { geometry: Written::Wkb(Vec::new()), buffer: 0.0, edges: Default::default() };
    Arc::new(Zone {
        id: id.to_string().as_bytes().into(),
        source,
        attributes: [].into(),
        shape: shape.into(),
    })
}

fn number(id: &[u8]) -> u32 {
    str::from_utf8(id).unwrap().parse().unwrap()
}

#[derive(Default)]
struct Model {
    points: BTreeMap<u32, (Place, Time)>,
    zones: BTreeMap<u32, Rectangle>,
    events: Vec<Seen>,
}

impl Model {
    fn step(&mut self, id: u32, cause: u8, to: Option<(Place, Time)>) {
        let from = self.points.remove(&id).map(|(place, _)| place);
        self.points.extend(to.map(|point| (id, point)));
        let to = to.map(|(place, _)| place);
        for wanted in [EXIT, CROSS, ENTER] {
            for (&zone, rectangle) in &self.zones {
                let kind = match [from, to].map(|place| place.map(|it| holds(rectangle, it))) {
                    [Some(true), Some(true)] => continue,
                    [Some(true), _] => EXIT,
                    [_, Some(true)] => ENTER,
                    [Some(_), Some(_)] if meets(rectangle, from.unwrap(), to.unwrap()) => CROSS,
                    _ => continue,
                };
                self.events.extend(
                    (kind == wanted).then(|| (id, cause, kind, zone, to.or(from).unwrap())),
                );
            }
        }
    }

    fn set_zones(&mut self, zones: BTreeMap<u32, Rectangle>) {
        for (&id, &(place, _)) in &self.points {
            let [before, after] = [&self.zones, &zones].map(|zones| -> BTreeSet<_> {
                zones.iter().filter(|(_, it)| holds(it, place)).map(|(&id, _)| id).collect()
            });
            self.events.extend(before.difference(&after).map(|&zone| (id, 4, EXIT, zone, place)));
            self.events.extend(after.difference(&before).map(|&zone| (id, 4, ENTER, zone, place)));
        }
        self.zones = zones;
    }
}

enum Write<'a> {
    Nothing,
    Upsert(&'a Points),
    Update(&'a Patches),
    Delete(&'a Blobs),
    UpsertZones(&'a [Arc<Zone>]),
    DeleteZones(&'a Blobs),
}

fn try_derive(
    editor: &mut Editor,
    time: Time,
    write: Write,
    out: &mut dyn FnMut(EventBlock) -> Result<(), Refused>,
) -> Result<(), Refused> {
    editor.sort_fresh_expiries();
    let pending = Pending { editor, time };
    let mut deriver = Deriver::new(pending, !matches!(write, Write::Nothing), out);
    match write {
        Write::Nothing => {}
        Write::Upsert(points) => deriver.upsert(points)?,
        Write::Update(patches) => {
            let conditions = Conditions { creates_missing: true, ..Conditions::default() };
            patches.resolve(conditions, pending, |moved| deriver.update(&moved))?;
        }
        Write::Delete(ids) => deriver.delete(ids)?,
        Write::UpsertZones(new) => deriver.change_zones(new.iter().map(|it| &it.id[..]), new)?,
        Write::DeleteZones(ids) => deriver.change_zones(ids.iter(), &[])?,
    }
    deriver.finish()
}

fn derive(editor: &mut Editor, time: Time, write: Write) -> Vec<Seen> {
    let mut seen: Vec<Seen> = Vec::new();
    let outcome = try_derive(editor, time, write, &mut |block| {
        for event in block.events() {
            let id = number(event.point.id);
            let place = event.point.coordinates.map(|value| value as i64);
            seen.push((id, event.cause as u8, event.kind as u8, number(event.zone), place));
            assert_eq!(event.count as usize, seen.iter().rev().take_while(|it| it.0 == id).count());
        }
        Ok(())
    });
    assert!(outcome.is_ok());
    seen
}

/// Makes one random write to both, and returns the editor's events.
fn write(rng: &mut Rng, editor: &mut Editor, model: &mut Model, revision: u64) -> Vec<Seen> {
    let now = Time(i128::from(revision) + rng.i128(-2..3));
    for (id, _) in model.points.clone().into_iter().filter(|(_, (_, expiry))| *expiry <= now) {
        model.step(id, 3, None);
    }
    let count = rng.choice([0, 1, 5, 80]).unwrap();
    let numbers: Vec<_> = (0..count).map(|_| rng.u32(..120)).collect();
    let ids: Blobs = numbers.iter().map(u32::to_string).collect();
    let place = |rng: &mut Rng| [rng.i64(0..12), rng.i64(0..12)];
    let mut zones = model.zones.clone();
    let seen;
    match rng.u8(..8) {
        0 => {
            seen = derive(editor, now, Write::Delete(&ids));
            numbers.iter().for_each(|&id| model.step(id, 2, None));
            editor.advance(revision, now);
            editor.delete(&ids);
        }
        1 => {
            seen = derive(editor, now, Write::DeleteZones(&ids));
            zones.retain(|id, _| !numbers.contains(id));
            editor.advance(revision, now);
            assert_eq!(editor.zones_mut().delete(ids.iter()), model.zones.len() - zones.len());
        }
        2 | 3 => {
            let new = numbers.iter().map(|&id| {
                let [x, y] = place(rng);
                zones.insert(id, [x, y, x + rng.i64(1..6), y + rng.i64(1..6)]);
                zone(id, zones[&id])
            });
            let batch = ZoneBatch::new(editor.schema(), new.collect());
            seen = derive(editor, now, Write::UpsertZones(batch.zones()));
            editor.advance(revision, now);
            editor.zones_mut().upsert(batch.zones());
        }
        kind => {
            let mut points = Points::new(editor.schema());
            let mut patches = Patches::new(editor.schema());
            for (at, &id) in numbers.iter().enumerate() {
                let to = place(rng);
                // A patch without an expiry would keep the point's own.
                let never = if kind == 4 { Time(1 << 60) } else { Time::NEVER };
                let expiry = if rng.bool() { Time(now.0 + rng.i128(-1..6)) } else { never };
                patches.push(ids.get(at), &to.map(|value| value as f64), &[], expiry);
                points.push(ids.get(at), to.map(|value| value as f64), &[], expiry);
                if kind == 4 || !numbers[at + 1..].contains(&id) {
                    model.step(
                        id,
                        if expiry > now { 1 } else { 3 },
                        (expiry > now).then_some((to, expiry)),
                    );
                }
            }
            seen = derive(
                editor,
                now,
                if kind == 4 { Write::Update(&patches) } else { Write::Upsert(&points) },
            );
            editor.advance(revision, now);
            editor.upsert(&points);
        }
    }
    model.set_zones(zones);
    seen
}

#[test]
fn events_agree_with_a_model_and_add_up_to_what_locate_says() {
    for_all_seeds(40, |rng| {
        let mut editor =
            Editor::new(Schema::new(2, Metric::Euclidean).unwrap(), Tuning::miniature());
        let mut model = Model::default();
        let mut inside = BTreeSet::new();
        let mut earlier = Vec::new();
        for revision in 1..60 {
            let seen = write(rng, &mut editor, &mut model, revision);
            model.events.sort_by_key(|event| event.0);
            assert_eq!(seen, std::mem::take(&mut model.events), "revision {revision}");
            for (id, _, kind, zone, _) in seen {
                assert!(kind != ENTER || inside.insert((id, zone)));
                assert!(kind != EXIT || inside.remove(&(id, zone)));
            }
            let mut located = BTreeSet::new();
            let mut found = Vec::new();
            for (&id, (place, _)) in &model.points {
                editor.zones().locate(place.map(|value| value as f64), &mut found);
                located.extend(found.iter().map(|zone| (id, number(&zone.id))));
            }
            assert_eq!(inside, located);
            if rng.u8(..3) == 0 {
                earlier.push((editor.snapshot(), model.zones.clone()));
            }
        }
        // Later writes have not changed the zones of any snapshot.
        for (snapshot, zones) in earlier {
            let listed =
                snapshot.zones.into_sorted().map(|zone| (number(&zone.id), zone.shape.envelope()));
            let expected = zones.into_iter().map(|(id, it)| (id, zone(id, it).shape.envelope()));
            assert!(listed.eq(expected));
        }
    });
}

#[test]
fn a_write_with_too_many_pairs_is_stopped_but_expiry_never_is() {
    let schema = Schema::new(2, Metric::Euclidean).unwrap();
    let mut editor = Editor::new(schema, Tuning::default());
    editor.zones_mut().upsert(&(0..1000).map(|id| zone(id, [0, 0, 9, 9])).collect::<Vec<_>>());
    let mut points = Points::new(schema);
    for id in 0..=MAX_PAIRS / 1000 {
        points.push(id.to_string().as_bytes(), [1.0, 1.0], &[], Time(5));
    }
    let outcome = try_derive(&mut editor, Time(1), Write::Upsert(&points), &mut |_| Ok(()));
    assert_eq!(outcome, Err(Refused::TooManyEvents));
    editor.upsert(&points);
    assert_eq!(derive(&mut editor, Time(5), Write::Nothing).len(), MAX_PAIRS + 1000);
}
