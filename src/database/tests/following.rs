//! A replica that applies writes past slow ones, against a standalone database that takes them one by one.

use std::io::{Seek, Write};

use super::*;
use crate::collection::{Condition, Filter, Patches};
use crate::database::bookmark::Bookmark;

fn schema(is_flat: bool) -> Schema {
    Schema::new(2, if is_flat { Metric::Euclidean } else { Metric::Manhattan }).unwrap()
}

/// Takes a moment for each point, and passes about a tenth of them.
fn slow_filter(patterns: usize) -> Filter {
    let misses = (0..patterns).map(|at| format!("id() ILIKE '%x{at}%' OR ")).collect::<String>();
    Filter::new(Condition::compile(&format!("{misses}id() LIKE '%7'"), &[]).unwrap(), None)
}

fn delete_where(name: &str, time: Time, filter: Filter) -> Command {
    let selection = Selection { filter: filter.into(), source: [].into() };
    let operation = Operation::DeleteWhere(selection);
    Conditional { collection: name.into(), time, schema: schema(true), operation }.into()
}

/// The command that a seed stands for. Many do not suit their collection.
fn command(seed: u64) -> Command {
    let rng = &mut Rng::with_seed(seed);
    let name = rng.choice(["a", "b", "c"]).unwrap();
    let time = Time(seed.into());
    let plain = |action| Change { collection: name.into(), time, action }.into();
    let place = |rng: &mut Rng| [rng.u8(..10).into(), rng.u8(..10).into()];
    let zone_id = rng.u8(..3).to_string();
    match rng.u8(..40) {
        0 => plain(Action::Drop),
        1..6 => plain(Action::Create(schema(rng.u8(..8) > 0))),
        6..9 => delete_where(name, time, slow_filter(1000)),
        9..13 => delete_where(name, time, Filter { zone: Some(zone_id), ..Filter::default() }),
        13..15 => plain(Action::DeleteZones([zone_id].into_iter().collect())),
        15..18 => {
            let [x, y] = place(rng);
            let source = Source {
                geometry: Written::Wkt(format!("POINT ({x} {y})")),
                buffer: 3.0,
                edges: Default::default(),
            };
            let shape =
                read::shape(&source, schema(true), read::ShapeLimits::NONE).ok().unwrap().into();
            let zone = Zone { id: zone_id.as_bytes().into(), source, attributes: [].into(), shape };
            plain(Action::UpsertZones(ZoneBatch::new(schema(true), vec![zone.into()])))
        }
        18..26 => {
            let mut patches = Patches::new(schema(true));
            for _ in 0..3 {
                patches.push(rng.u32(..300).to_string().as_bytes(), &place(rng), &[], Time::NEVER);
            }
            let update = Update { patches, only_if: None, newer_by: None, creates_missing: false };
            let operation = Operation::Update(update.into());
            Conditional { collection: name.into(), time, schema: schema(true), operation }.into()
        }
        _ => {
            let mut points = Points::new(schema(true));
            for _ in 0..rng.choice([1, 200]).unwrap() {
                points.push(rng.u32(..300).to_string().as_bytes(), place(rng), &[], Time::NEVER);
            }
            plain(Action::Upsert(points))
        }
    }
}

/// The revision, and each collection's revision, points, zones and events.
fn contents(frozen: Frozen) -> String {
    let mut text = frozen.revision.to_string();
    for (name, (snapshot, log)) in frozen.collections {
        let mut points = Vec::new();
        for batch in View::new(Arc::clone(&snapshot)).into_batches(1 << 20) {
            points.extend(
                (0..batch.len())
                    .map(|at| (number(batch.ids.get(at)), batch.coordinates(at).to_vec())),
            );
        }
        points.sort_by_key(|point| point.0);
        let zones: Vec<_> = snapshot
            .zones
            .clone()
            .into_sorted()
            .map(|it| it.source.geometry.bytes().to_vec())
            .collect();
        let events = log.into_iter().flat_map(|log| log.all_records().skip(1).map(Result::unwrap));
        let events: Vec<_> =
            events.map(|it| (it.revision, crc32fast::hash(it.block.bytes()))).collect();
        text += &format!("\n{name} {} {points:?} {zones:?} {events:?}", snapshot.revision);
    }
    text
}

fn open_as(dir: &TempDir, role: Role) -> Database {
    let settings = Settings { role, tuning: Tuning::miniature(), ..Settings::unlimited() };
    Database::open(dir.path(), settings).unwrap()
}

const COMMANDS_PER_MESSAGE: u64 = 4;

#[tokio::test]
async fn restarts_restores_and_freezes_amid_slow_writes_change_nothing() {
    let [mut restarts_ahead, mut restores_behind, mut freezes_behind] = [0; 3];
    for seed in 0..6 {
        let rng = &mut Rng::with_seed(seed);
        let commands = |sequence: u64| {
            (0..COMMANDS_PER_MESSAGE).map(move |at| command(seed << 20 | sequence << 4 | at))
        };
        // What there is after each message, and a backup of that.
        let mut expected = Vec::new();
        let reference_dir = tempdir().unwrap();
        let reference = open_as(&reference_dir, Role::Standalone);
        for sequence in 0..=100 {
            for command in commands(sequence).filter(|_| sequence > 0) {
                let outcome = reference.write(command).await;
                assert!(outcome.as_ref().err().is_none_or(Error::is_mismatch), "{outcome:?}");
            }
            let frozen = reference.freeze().wait().await.unwrap();
            let backup: Vec<_> = frozen.clone().backup().flat_map(Result::unwrap).collect();
            expected.push((contents(frozen), backup));
        }

        let dir = tempdir().unwrap();
        let mut replica = open_as(&dir, Role::Replica(Shard::WHOLE));
        let mut freezes = Vec::new();
        let mut sequence = 0;
        while sequence < 100 {
            sequence += 1;
            let agreed = commands(sequence).zip(0..).map(|(command, index)| Agreed {
                place: Place { sequence, index },
                command,
                preparation: None,
                reply: None,
            });
            replica.follow(agreed.collect(), vec![sequence as u8], sequence).await.unwrap();
            if rng.u8(..4) == 0 {
                freezes_behind += usize::from(replica.is_behind());
                freezes.push(replica.freeze());
            }
            if rng.u8(..20) == 0 {
                for frozen in join_all(freezes.drain(..).map(Freezing::wait)).await {
                    let frozen = frozen.unwrap();
                    if let [at] = frozen.position[..] {
                        assert_eq!(
                            contents(frozen),
                            expected[at as usize].0,
                            "seed {seed} at {at}"
                        );
                    }
                }
            } else if rng.u8(..8) == 0 {
                freezes.clear();
                drop(replica);
                let store =
                    Store::open(dir.path(), Role::Replica(Shard::WHOLE), &mut |_, _| Ok(()))
                        .unwrap();
                let ahead = Bookmark::decode(store.position()).unwrap().ahead;
                drop(store);
                restarts_ahead += usize::from(ahead.is_some());
                replica = open_as(&dir, Role::Replica(Shard::WHOLE));
                sequence = replica.position().first().map_or(0, |&at| at.into());
                if rng.u8(..3) == 0 {
                    sequence = (sequence + rng.u64(1..4)).min(100);
                    restores_behind +=
                        usize::from(ahead.is_some_and(|it| it.last.sequence > sequence));
                    let mut file = replica.scratch_file().unwrap();
                    file.write_all(&expected[sequence as usize].1).unwrap();
                    file.rewind().unwrap();
                    replica.restore(file, vec![sequence as u8], sequence).await.unwrap();
                }
            }
        }
        replica.finish_taken().await;
        for _ in 0..2 {
            assert_eq!(
                contents(replica.freeze().wait().await.unwrap()),
                expected[100].0,
                "seed {seed}"
            );
            assert_eq!(replica.position(), [100]);
            drop(replica);
            replica = open_as(&dir, Role::Replica(Shard::WHOLE));
        }
    }
    let reached = [restarts_ahead, restores_behind, freezes_behind];
    assert!(reached.iter().all(|&count| count > 0), "{reached:?}");
}

#[tokio::test]
async fn deleting_a_collection_ends_an_agreed_write_that_takes_too_long() {
    let dir = tempdir().unwrap();
    let limits = Limits { write_time: Duration::from_millis(100), ..Limits::NONE };
    let settings = Settings { role: Role::Replica(Shard::WHOLE), limits, ..Settings::unlimited() };
    let replica = Database::open(dir.path(), settings).unwrap();
    let plain = |name, action| Command::from(Change::new(name, action));
    let create = |name| plain(name, Action::Create(schema(true)));
    follow(&replica, 1, [create("a"), create("b"), plain("a", many_points(schema(true), 500_000))])
        .await;

    let endless = delete_where("a", Time::now(), slow_filter(4000));
    let (reply, outcome) = replica.queue(&endless, Ticket::default()).unwrap();
    let place = Place { sequence: 2, index: 0 };
    replica
        .follow(
            vec![Agreed { place, command: endless, preparation: None, reply: Some(reply) }],
            vec![2],
            2,
        )
        .await
        .unwrap();
    let before = replica.freeze();
    follow(
        &replica,
        3,
        [plain("b", many_points(schema(true), 1)), plain("a", Action::Drop), create("a")],
    )
    .await;
    assert_eq!(outcome.await.unwrap(), Err(Error::Superseded));
    assert!(before.wait().await.is_none() && replica.outcome_of(4).await.is_none());
    let revisions = ["a", "b"].map(|name| replica.logged(name).unwrap().revision);
    assert_eq!((revisions, replica.position()), ([7, 5], vec![3]));
}

#[tokio::test]
async fn more_refusals_and_slow_collections_than_a_bookmark_holds_are_all_taken() {
    let dir = tempdir().unwrap();
    let replica = open_as(&dir, Role::Replica(Shard::WHOLE));
    let names: Vec<_> = (0..100).map(|at| format!("{at:0>128}")).collect();
    let commands = names.iter().flat_map(|name| {
        let create = || Action::Create(schema(true));
        [create(), create(), many_points(schema(true), 500)].map(|it| Change::new(name, it).into())
    });
    follow(&replica, 1, commands).await;
    assert_eq!((replica.revision(), replica.point_count()), (200, 50_000));
}
