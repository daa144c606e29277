//! Random histories, checked against a map that is searched by brute force.

mod following;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use futures_util::FutureExt;
use futures_util::future::join_all;
use tempfile::{TempDir, tempdir};

use super::*;
use crate::collection::events::MAX_PAIRS;
use crate::collection::{Knn, KnnCursor, LiveQuery, Points, Snapshot, Time, View};
use crate::collection::{Nearest, Zone, ZoneBatch};
use crate::geometry::{Source, Written, read};
use crate::kdtree::{Metric, Schema};
use crate::store::Store;
use crate::support::quota::{Quota, Resource};
use crate::support::shard::Shard;
use crate::testing::{METRICS, Scatter, distance};

type Model = BTreeMap<u32, Vec<f64>>;

fn open(dir: &TempDir, tuning: Tuning) -> Database {
    Database::open(dir.path(), Settings { tuning, ..Settings::unlimited() }).unwrap()
}

fn open_replica(dir: &TempDir) -> Database {
    Database::open(
        dir.path(),
        Settings { role: Role::Replica(Shard::WHOLE), ..Settings::unlimited() },
    )
    .unwrap()
}

/// Gives a replica the commands of one message, and waits until they are applied.
async fn follow(database: &Database, sequence: u64, commands: impl IntoIterator<Item = Command>) {
    let agreed = commands.into_iter().zip(0..);
    let agreed = agreed.map(|(command, index)| Agreed {
        place: Place { sequence, index },
        command,
        preparation: None,
        reply: None,
    });
    database.follow(agreed.collect(), vec![sequence as u8], sequence).await.unwrap();
    database.finish_taken().await;
}

/// A random upsert or delete, and how many points it deletes.
fn random_write(
    rng: &mut Rng,
    schema: Schema,
    scatter: Scatter,
    model: &mut Model,
) -> (Action, usize) {
    let count = *rng.choice(&[0, 1, 1, 1, 5, 40, 400]).unwrap();
    let ids: Vec<u32> = (0..count).map(|_| rng.u32(..700)).collect();
    if rng.u8(..3) == 0 {
        let deleted = ids.iter().filter(|id| model.remove(id).is_some()).count();
        return (Action::Delete(ids.iter().map(u32::to_string).collect()), deleted);
    }
    let mut points = Points::new(schema);
    for id in ids {
        let point = scatter.point(rng);
        points.push(id.to_string().as_bytes(), point.iter().copied(), &[], Time::NEVER);
        model.insert(id, point);
    }
    (Action::Upsert(points), 0)
}

fn number(id: &[u8]) -> u32 {
    str::from_utf8(id).unwrap().parse().unwrap()
}

fn assert_agrees(snapshot: Arc<Snapshot>, model: &Model, from: Vec<f64>, k: usize) {
    let metric = snapshot.schema.metric();
    let mut expected: Vec<_> =
        model.iter().map(|(&id, at)| (distance(metric, at, &from), id)).collect();
    expected.sort_by(|a, b| a.partial_cmp(b).unwrap());
    expected.truncate(k);
    assert_eq!(snapshot.len(), model.len());

    let knn = Knn { coordinates: from, k, max_distance: None, after: None };
    let mut pages = KnnCursor::new(View::new(snapshot), knn);
    let mut found = Vec::new();
    while !pages.is_finished() {
        pages.fill(usize::MAX).unwrap();
        pages.take_while(|row, distance| {
            assert!(row.coordinates().eq(model[&number(row.id())].iter().copied()));
            found.push((distance, number(row.id())));
            true
        });
    }
    assert_eq!(found, expected);
}

fn random_shape(rng: &mut Rng) -> (Schema, Scatter) {
    let metric = *rng.choice(&METRICS).unwrap();
    let scatter = Scatter::random(rng, metric);
    (Schema::new(scatter.dimensions as i64, metric).unwrap(), scatter)
}

/// Checks whatever revision is current against the model of that revision, until told to stop.
fn read_along(
    database: &Database,
    history: &Mutex<BTreeMap<u64, Model>>,
    scatter: Scatter,
    done: &AtomicBool,
) -> usize {
    let rng = &mut Rng::with_seed(0);
    let mut checked = 0;
    while !done.load(Relaxed) {
        let snapshot = database.logged("c").unwrap();
        let model = history.lock().unwrap()[&snapshot.revision].clone();
        assert_agrees(snapshot, &model, scatter.point(rng), *rng.choice(&[1, 10, 300]).unwrap());
        checked += 1;
    }
    checked
}

#[test]
fn writes_merges_compactions_and_restarts_agree_with_brute_force() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let checked = AtomicUsize::new(0);
    for seed in 0..8 {
        let dir = tempdir().unwrap();
        let rng = &mut Rng::with_seed(seed);
        let (schema, scatter) = random_shape(rng);
        let mut model = Model::new();
        let mut revision = 1;
        let history = Mutex::new(BTreeMap::from([(revision, Model::new())]));
        for start in 0..4 {
            let database = open(&dir, Tuning::miniature());
            let created =
                runtime.block_on(database.write(Change::new("c", Action::Create(schema))));
            assert_eq!(created.is_ok(), start == 0);
            assert_agrees(database.logged("c").unwrap(), &model, scatter.point(rng), 1000);

            let done = AtomicBool::new(false);
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    checked.fetch_add(read_along(&database, &history, scatter, &done), Relaxed)
                });
                let writer = scope.spawn(|| {
                    for _ in 0..30 {
                        // Writes sent together are queued in order, and mostly share a commit.
                        let mut writes = Vec::new();
                        let mut expected = Vec::new();
                        for _ in 0..rng.usize(1..5) {
                            let (action, deleted) = random_write(rng, schema, scatter, &mut model);
                            revision += 1;
                            history.lock().unwrap().insert(revision, model.clone());
                            writes.push(database.write(Change::new("c", action)));
                            expected.push(Ok(Applied {
                                revision,
                                deleted,
                                skipped: Default::default(),
                            }));
                        }
                        assert_eq!(runtime.block_on(join_all(writes)), expected, "seed {seed}");
                        assert_eq!(database.logged("c").unwrap().revision, revision);
                    }
                });
                let outcome = writer.join();
                done.store(true, Relaxed);
                outcome.unwrap();
            });
        }
    }
    assert!(checked.into_inner() > 32);
}

#[tokio::test]
async fn what_a_start_reads_follows_the_live_points() {
    let dir = tempdir().unwrap();
    let schema = Schema::new(2, Metric::Euclidean).unwrap();
    let database = open(&dir, Tuning::default());
    database.write(Change::new("c", Action::Create(schema))).await.unwrap();
    for round in 0..200 {
        let mut points = Points::new(schema);
        for id in 0..5000 {
            points.push(id.to_string().as_bytes(), [f64::from(round), 0.0], &[], Time::NEVER);
        }
        database.write(Change::new("c", Action::Upsert(points))).await.unwrap();
    }
    drop(database);

    let mut replayed = 0;
    Store::open(dir.path(), Role::Standalone, &mut |_, change| {
        replayed += change.encoded_bytes();
        Ok(())
    })
    .unwrap();
    assert!(replayed < 1_000_000, "{replayed} of the 22 MB written are read back");
}

#[tokio::test]
async fn points_checked_for_a_collection_since_recreated_are_refused() {
    let dir = tempdir().unwrap();
    let database = open(&dir, Tuning::default());
    let [old, new] = [2, 3].map(|dimensions| Schema::new(dimensions, Metric::Euclidean).unwrap());
    let actions =
        [Action::Create(old), Action::Drop, Action::Create(new), Action::Upsert(Points::new(old))];
    let outcomes = join_all(actions.map(|action| database.write(Change::new("c", action)))).await;
    assert_eq!(outcomes[3], Err(Error::Recreated("c".into())));
    drop(database);
    let database = open(&dir, Tuning::default());
    assert_eq!(database.logged("c").unwrap().schema, new);
}

#[tokio::test]
async fn expired_points_leave_memory_and_disk_without_another_write() {
    let dir = tempdir().unwrap();
    let schema = Schema::new(1, Metric::Euclidean).unwrap();
    let database = open(&dir, Tuning::default());
    let mut points = Points::new(schema);
    let soon = Time(Time::now().0 + 500_000_000);
    for id in 0..50_000 {
        points.push(
            id.to_string().as_bytes(),
            [0.0],
            &[],
            if id < 10 { Time::NEVER } else { soon },
        );
    }
    for action in [Action::Create(schema), Action::Upsert(points)] {
        database.write(Change::new("c", action)).await.unwrap();
    }
    let mut database = database;
    let mut waited = 0;
    loop {
        tokio::time::sleep(Duration::from_millis(300)).await;
        let rows = database.logged("c").map(|held| held.len() + held.dead_rows()).unwrap();
        drop(database);
        let stored =
            Store::open(dir.path(), Role::Standalone, &mut |_, _| Ok(())).unwrap().stored_len("c");
        if rows == 10 && stored < 1000 {
            break;
        }
        waited += 1;
        assert!(waited < 100, "{rows} rows and {stored} bytes are still held");
        database = open(&dir, Tuning::default());
    }
}

fn expiring(schema: Schema, id: &str, expiry: Time) -> Action {
    let mut points = Points::new(schema);
    points.push(id.as_bytes(), [0.0], &[], expiry);
    Action::Upsert(points)
}

#[tokio::test]
async fn a_clock_that_was_once_far_ahead_does_not_expire_later_writes() {
    let dir = tempdir().unwrap();
    let schema = Schema::new(1, Metric::Euclidean).unwrap();
    let in_hours = |hours: i128| Time(Time::now().0 + hours * 3_600_000_000_000);
    let database = open(&dir, Tuning::default());
    for change in [
        Change::new("c", Action::Create(schema)),
        Change::new("c", expiring(schema, "before", in_hours(1))),
        Change { time: in_hours(9000), ..Change::new("c", Action::Expire) },
        Change::new("c", expiring(schema, "after", in_hours(1))),
    ] {
        database.write(change).await.unwrap();
    }
    let held = |database: Database| {
        [&b"before"[..], b"after"].map(|id| database.logged("c").unwrap().find(id).is_some())
    };
    assert_eq!(held(database), [false, true]);
    assert_eq!(held(open(&dir, Tuning::default())), [false, true]);
}

#[tokio::test]
async fn a_replicas_own_clock_does_not_take_points_out_of_its_snapshots() {
    let dir = tempdir().unwrap();
    let schema = Schema::new(1, Metric::Euclidean).unwrap();
    let database = open_replica(&dir);
    // To the group it is the year 1970.
    let changes = [Action::Create(schema), expiring(schema, "a", Time(9))]
        .map(|action| Change { time: Time(1), ..Change::new("c", action) });
    follow(&database, 1, changes.map(Command::from)).await;
    assert_eq!(database.snapshot("c").await.unwrap().len(), 0);
    let backup = database
        .freeze()
        .wait()
        .await
        .unwrap()
        .backup()
        .flat_map(Result::unwrap)
        .collect::<Vec<_>>();
    let restored = tempdir().unwrap();
    assert_eq!(archive::restore(&backup[..], restored.path()).unwrap(), (1, 1));
}

#[tokio::test]
async fn racing_readers_mask_a_mass_expiry_once_and_off_the_runtime() {
    let dir = tempdir().unwrap();
    let schema = Schema::new(1, Metric::Euclidean).unwrap();
    let database = open_replica(&dir);
    let mut points = Points::new(schema);
    for id in 0..200_000 {
        let expiry = if id == 0 { Time::NEVER } else { Time(9) };
        points.push(id.to_string().as_bytes(), [0.0], &[], expiry);
    }
    // A replica logs no expiry by itself, so all of it is left to the readers.
    let changes = [Action::Create(schema), Action::Upsert(points)]
        .map(|action| Change { time: Time(1), ..Change::new("c", action) });
    follow(&database, 1, changes.map(Command::from)).await;

    let mut readers: Vec<_> = (0..8).map(|_| Box::pin(database.snapshot("c"))).collect();
    assert!((&mut readers[0]).now_or_never().is_none());
    let seen: Vec<_> = join_all(readers).await.into_iter().map(Result::unwrap).collect();
    assert!(seen.iter().all(|snapshot| snapshot.len() == 1 && Arc::ptr_eq(snapshot, &seen[0])));
}

#[tokio::test]
async fn a_panic_on_the_thread_of_the_watchers_ends_them_and_new_ones_work() {
    let dir = tempdir().unwrap();
    let schema = Schema::new(2, Metric::Euclidean).unwrap();
    let database = open(&dir, Tuning::default());
    let mut points = Points::new(schema);
    points.push(b"a", [0.0, 0.0], &[], Time::NEVER);
    for action in [Action::Create(schema), Action::Upsert(points)] {
        database.write(Change::new("c", action)).await.unwrap();
    }
    let memory = Quota::new(usize::MAX, Resource::StreamMemory);
    let watch = |nearest| {
        let query = LiveQuery::new(schema, Arc::default(), nearest);
        database.watch("c", query, memory.reserve(0).unwrap()).unwrap()
    };
    let next = async |subscription: &mut Subscription| {
        tokio::time::timeout(Duration::from_secs(60), subscription.next()).await.unwrap()
    };
    let mut bystander = watch(None);
    next(&mut bystander).await.unwrap();

    // No request can have a query with too many coordinates.
    let mut broken = watch(Some(Nearest { coordinates: vec![0.0; 100], k: 1 }));
    for subscription in [&mut broken, &mut bystander] {
        assert!(matches!(next(subscription).await, Err(Error::Internal(_))));
    }
    assert_eq!(next(&mut watch(None)).await.unwrap().entered.len(), 1);
}

#[tokio::test]
async fn points_that_a_wrong_clock_hid_come_back_once_it_is_known_to_be_wrong() {
    let dir = tempdir().unwrap();
    let schema = Schema::new(1, Metric::Euclidean).unwrap();
    let database = open_replica(&dir);
    let changes = [Action::Create(schema), expiring(schema, "a", Time::from_parts(1000, 0))]
        .map(|action| Change { time: Time(1), ..Change::new("c", action) });
    follow(&database, 1, changes.map(Command::from)).await;
    assert_eq!(database.snapshot("c").await.unwrap().len(), 0);
    let now = std::time::Instant::now();
    database.compare_clock_with(Reading { time: Time(1), asked: now, answered: now });
    assert_eq!(database.snapshot("c").await.unwrap().len(), 1);
}

fn many_points(schema: Schema, count: u32) -> Action {
    let mut points = Points::new(schema);
    (0..count).for_each(|id| points.push(id.to_string().as_bytes(), [1.0, 1.0], &[], Time::NEVER));
    Action::Upsert(points)
}

#[tokio::test]
async fn a_change_too_large_for_one_record_is_stored_whole() {
    let dir = tempdir().unwrap();
    let schema = Schema::new(2, Metric::Euclidean).unwrap();
    let database = open(&dir, Tuning { spare_bytes: u64::MAX / 2, ..Tuning::default() });
    let deletion = Action::Delete((7..300_000u32).map(|id| id.to_string()).collect());
    for action in [Action::Create(schema), many_points(schema, 300_000), deletion] {
        database.write(Change::new("c", action)).await.unwrap();
    }
    drop(database);
    let mut revisions = Vec::new();
    let mut note = |revision, _| {
        revisions.push(revision);
        Ok(())
    };
    drop(Store::open(dir.path(), Role::Standalone, &mut note).unwrap());
    assert_eq!(revisions, [&[1][..], &[2; 8], &[3; 2]].concat());
    let snapshot = open(&dir, Tuning::default()).logged("c").unwrap();
    assert_eq!((snapshot.len(), snapshot.revision), (7, 3));
}

#[tokio::test]
async fn a_group_refuses_too_many_events_beforehand_and_never_afterwards() {
    let schema = Schema::new(2, Metric::Euclidean).unwrap();
    let zone = |id: u32| {
        let source = Source {
            geometry: Written::Wkt("POINT (1 1)".into()),
            buffer: 1.0,
            edges: Default::default(),
        };
        let shape = read::shape(&source, schema, read::ShapeLimits::NONE).ok().unwrap().into();
        Arc::new(Zone {
            id: id.to_string().as_bytes().into(),
            source,
            attributes: [].into(),
            shape,
        })
    };
    let zones = || Action::UpsertZones(ZoneBatch::new(schema, (0..100).map(zone).collect()));
    let command = |action| Command::from(Change::new("c", action));
    let just_over = MAX_PAIRS as u32 / 100 + 1;
    for (range, is_refused) in [("1/1", true), ("2/3", false)] {
        let dir = tempdir().unwrap();
        let role = Role::Replica(range.parse().unwrap());
        let database =
            Database::open(dir.path(), Settings { role, ..Settings::unlimited() }).unwrap();
        follow(&database, 1, [command(Action::Create(schema)), command(zones())]).await;
        let refusal = async |command| {
            let (reply, _) = database.queue(&command, Ticket::default()).unwrap();
            database.try_out(command, reply).await.unwrap().event_bytes.err()
        };
        let large = || command(many_points(schema, just_over));
        assert_eq!(refusal(command(many_points(schema, just_over - 1))).await, None);
        assert_eq!(refusal(large()).await, is_refused.then_some(Error::TooManyEvents));

        // Another node may have let it into the stream, and then every range must give it a revision.
        follow(&database, 2, [large()]).await;
        assert_eq!(database.logged("c").unwrap().revision, 3);
        assert_eq!(database.event_summary("c").unwrap().count, 100 * database.point_count() as u64);
    }
}
