use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::tempdir;

use super::directory::LockedDirectory;
use super::*;
use crate::collection::events::{Cause, Event, EventBlock, EventPoint, Kind, Position};
use crate::collection::{Points, Time, Zone, ZoneBatch};
use crate::geometry::{Source, Written, read};
use crate::kdtree::{Metric, Schema};
use crate::testing::fuzz;

fn schema() -> Schema {
    Schema::new(2, Metric::Manhattan).unwrap()
}

fn create(name: &str) -> Change {
    Change::new(name, Action::Create(schema()))
}

fn upsert(name: &str, count: usize) -> Change {
    let mut points = Points::new(schema());
    for id in 0..count {
        let attributes: &[u8] =
            if id % 3 == 0 { b"\x0a\x07\x0a\x01k\x12\x02\x20\x01" } else { b"" };
        let expiry = if id == 1 { Time(77) } else { Time::NEVER };
        points.push(id.to_string().as_bytes(), [id as f64, -0.5], attributes, expiry);
    }
    Change::new(name, Action::Upsert(points))
}

fn open(path: &Path) -> Result<(Store, Vec<Change>)> {
    let mut replayed = Vec::new();
    let store = Store::open(path, Role::Standalone, &mut |_, change| {
        replayed.push(change);
        Ok(())
    })?;
    Ok((store, replayed))
}

fn commit(store: &mut Store, changes: &[Change]) {
    for change in changes {
        store.append(store.revision() + 1, change).unwrap();
    }
    store.commit().unwrap();
}

/// A closed store with one collection, written in several commits.
fn filled(path: &Path) -> Vec<Change> {
    let changes =
        vec![create("a"), upsert("a", 2000), upsert("a", 3), upsert("a", 30_000), upsert("a", 1)];
    let (mut store, _) = open(path).unwrap();
    changes.chunks(1).for_each(|change| commit(&mut store, change));
    changes
}

fn files(path: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    if path.is_file() {
        return [(path.into(), fs::read(path).unwrap())].into();
    }
    fs::read_dir(path).unwrap().flat_map(|entry| files(&entry.unwrap().path())).collect()
}

fn refusal(path: &Path) -> String {
    // sled's threads may still be writing for a store that was just dropped.
    std::thread::sleep(std::time::Duration::from_millis(100));
    let before = files(path);
    let error = open(path).err().expect("the store should be refused");
    assert!(files(path) == before, "the refusal changed the files");
    error.to_string()
}

#[test]
fn committed_changes_come_back_and_uncommitted_ones_do_not() {
    let dir = tempdir().unwrap();
    let mut changes = filled(dir.path());
    let (mut store, replayed) = open(dir.path()).unwrap();
    assert_eq!(replayed, changes);
    store.append(100, &upsert("a", 5000)).unwrap();
    drop(store);

    let (mut store, replayed) = open(dir.path()).unwrap();
    assert_eq!(replayed, changes);
    changes.push(Change::new("a", Action::Delete(["1", "22"].into_iter().collect())));
    commit(&mut store, &changes[5..]);
    drop(store);
    assert_eq!(open(dir.path()).unwrap().1, changes);
}

#[test]
fn values_are_packed_small_and_never_become_blobs() {
    let dir = tempdir().unwrap();
    let (mut store, _) = open(dir.path()).unwrap();
    commit(&mut store, &[create("a"), upsert("a", 100_000)]);
    let keys = store.pages.0.len();
    (0..200).for_each(|_| commit(&mut store, &[upsert("a", 1)]));
    assert!(keys < 1000 && store.pages.0.len() < keys + 10);
    let values = store.pages.0.iter().values().chain(store.catalog.iter().values());
    assert!(values.map(|value| value.unwrap().len()).all(|len| len <= 4096));
    assert_eq!(fs::read_dir(dir.path().join("sled/blobs")).unwrap().count(), 0);
}

#[test]
fn a_long_stream_takes_little_more_than_its_bytes_on_disk() {
    let dir = tempdir().unwrap();
    let (mut store, _) = open(dir.path()).unwrap();
    commit(&mut store, &[create("a")]);
    (0..8).for_each(|_| commit(&mut store, &[upsert("a", 100_000)]));
    let used = store.disk().used().unwrap();
    let stored = store.stored_len("a");
    assert!(used < stored * 3 / 2, "{used} bytes hold {stored}");
}

#[test]
fn compaction_keeps_the_writes_made_during_it_wherever_it_is_interrupted() {
    for steps in [1, 3, 1000] {
        let dir = tempdir().unwrap();
        let mut history = filled(dir.path());
        let (mut store, _) = open(dir.path()).unwrap();
        let mut base = vec![create("a"), upsert("a", 900), upsert("a", 901), upsert("a", 902)];
        store.compact("a", base.clone().into_iter());
        let late = [upsert("a", 500)];
        commit(&mut store, &late);
        (0..steps).for_each(|_| store.run_maintenance(20_000).unwrap());
        let expected = if store.is_compacting() { &mut history } else { &mut base };
        assert_eq!(store.is_compacting(), steps < 1000);
        expected.extend(late);
        drop(store);

        let (store, replayed) = open(dir.path()).unwrap();
        assert_eq!(&replayed, expected);
        assert!(store.pages.0.len() as u64 <= store.stored_len("a") / 4000 + 2);
    }
}

#[test]
fn the_first_compaction_of_a_short_log_leaves_its_later_pages() {
    let dir = tempdir().unwrap();
    let (mut store, _) = open(dir.path()).unwrap();
    let changes = [create("a"), upsert("a", 2000)];
    commit(&mut store, &changes[..1]);
    store.compact("a", changes.clone().into_iter().take(1));
    commit(&mut store, &changes[1..]);
    while store.needs_maintenance() {
        store.run_maintenance(100_000).unwrap();
    }
    drop(store);
    assert_eq!(open(dir.path()).unwrap().1, changes);
}

#[test]
fn a_dropped_collection_leaves_no_pages_and_its_revision_is_not_reused() {
    let dir = tempdir().unwrap();
    filled(dir.path());
    let (mut store, _) = open(dir.path()).unwrap();
    store.compact("a", [create("a"), upsert("a", 9000), upsert("a", 9000)].into_iter());
    store.run_maintenance(20_000).unwrap();
    commit(&mut store, &[upsert("a", 900), Change::new("a", Action::Drop)]);
    while store.needs_maintenance() {
        store.run_maintenance(100_000).unwrap();
    }
    assert_eq!(store.pages.0.len(), 0);
    drop(store);
    let (store, replayed) = open(dir.path()).unwrap();
    assert_eq!((store.revision(), replayed), (7, vec![]));
}

#[test]
fn a_directory_in_use_is_refused() {
    let dir = tempdir().unwrap();
    let _first = open(dir.path()).unwrap();
    assert!(refusal(dir.path()).contains("in use"));
}

#[test]
fn a_store_whose_files_are_locked_is_refused_though_its_directory_is_not() {
    use std::os::unix::fs::MetadataExt;

    for (locked, format) in
        [("sled/db", "FORMAT"), ("sled/db", "FORMAT.unfinished"), ("acknowledged", "FORMAT")]
    {
        let dir = tempdir().unwrap();
        filled(dir.path());
        fs::rename(dir.path().join("FORMAT"), dir.path().join(format)).unwrap();
        let held = fs::File::open(dir.path().join(locked)).unwrap();
        held.lock().unwrap();
        assert!(refusal(dir.path()).contains("in use"));
        // A copy with the same bytes would leave the other process writing to a deleted file.
        assert_eq!(held.metadata().unwrap().nlink(), 1);
    }
}

#[test]
fn a_foreign_directory_is_refused() {
    for name in ["notes.txt", "FORMAT", "sled"] {
        let dir = tempdir().unwrap();
        fs::write(dir.path().join(name), "mine").unwrap();
        assert!(refusal(dir.path()).contains("not a nigh data directory"));
    }
}

#[test]
fn an_unknown_version_is_refused() {
    let dir = tempdir().unwrap();
    filled(dir.path());
    fs::write(dir.path().join("FORMAT"), "nigh data directory, format 99\n").unwrap();
    assert!(refusal(dir.path()).contains("format version 99"));
}

#[test]
fn a_page_that_is_altered_or_missing_is_refused() {
    for (expected, remove) in [("fails its checksum", false), ("is missing", true)] {
        let dir = tempdir().unwrap();
        filled(dir.path());
        let (store, _) = open(dir.path()).unwrap();
        let (key, mut value) = store.pages.0.iter().nth(3).unwrap().unwrap();
        value[100] ^= 1;
        store.pages.0.update_and_fetch(key, |_| (!remove).then(|| value.clone())).unwrap();
        drop(store);
        assert!(refusal(dir.path()).contains(&format!("page 3 {expected}")));
    }
}

#[test]
fn damage_that_only_the_removal_of_uncommitted_pages_meets_is_refused_untouched() {
    let dir = tempdir().unwrap();
    filled(dir.path());
    let (mut store, _) = open(dir.path()).unwrap();
    let mut points = Points::new(schema());
    for id in 0..20_000 {
        points.push(format!("uncommitted {id}.").as_bytes(), [0.0, 0.0], &[], Time::NEVER);
    }
    store.append(100, &Change::new("a", Action::Upsert(points))).unwrap();
    drop(store);
    // Once sled's snapshot covers these pages, it reads them only when it is asked to.
    drop(LockedDirectory::take(dir.path(), Role::Standalone).unwrap());
    let sled = sled::open(dir.path().join("sled")).unwrap();
    sled.insert("more to recover", "").unwrap();
    drop(sled);

    let db = dir.path().join("sled/db");
    let mut bytes = fs::read(&db).unwrap();
    let places: Vec<_> = memchr::memmem::find_iter(&bytes, "uncommitted 10000.").collect();
    places.into_iter().for_each(|at| bytes[at] ^= 1);
    fs::write(&db, bytes).unwrap();
    assert!(refusal(dir.path()).contains("damaged"));
}

#[test]
fn a_tail_that_sled_drops_silently_is_refused() {
    let dir = tempdir().unwrap();
    filled(dir.path());
    let db = dir.path().join("sled/db");
    let bytes = fs::read(&db).unwrap();
    fs::write(&db, &bytes[..bytes.len() / 2]).unwrap();
    assert!(refusal(dir.path()).contains("damaged"));
}

#[test]
fn what_a_crash_during_a_start_leaves_is_cleared() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("FORMAT.unfinished"), "").unwrap();
    fs::create_dir(dir.path().join("sled")).unwrap();
    fs::write(dir.path().join("sled/conf"), "torn").unwrap();
    let changes = filled(dir.path());

    fs::write(dir.path().join("sled/snap.00000000000000FF.generating"), "torn").unwrap();
    fs::create_dir(dir.path().join("sled.undo")).unwrap();
    assert_eq!(open(dir.path()).unwrap().1, changes);
    assert!(!dir.path().join("sled.undo").exists());
}

fn samples() -> [Change; 7] {
    let delete = Change::new("a", Action::Delete(["1", "22"].into_iter().collect()));
    let source = Source {
        geometry: Written::Wkt("POINT (1 2)".into()),
        buffer: 0.0,
        edges: Default::default(),
    };
    let shape = read::shape(&source, schema(), read::ShapeLimits::NONE).unwrap().into();
    let zone = Zone { id: b"z"[..].into(), source, attributes: [].into(), shape };
    let zones = Change::new("a", Action::UpsertZones(ZoneBatch::new(schema(), vec![zone.into()])));
    let no_zones = Change::new("a", Action::DeleteZones(["z"].into_iter().collect()));
    [
        create("a"),
        upsert("a", 7),
        delete,
        Change::new("a", Action::Expire),
        zones,
        no_zones,
        events(3),
    ]
}

/// One event each of so many points.
fn events(count: u32) -> Change {
    let mut block = EventBlock::default();
    for id in (0..count).map(|id| id.to_string()) {
        let point = EventPoint {
            id: id.as_bytes(),
            coordinates: [1.0, 2.0],
            attributes: &[],
            expiry: Time(7),
        };
        block.push(
            &Event { kind: Kind::Exit, cause: Cause::Deleted, zone: b"z", point, count: 1 },
            true,
        );
    }
    Change::new("a", Action::Events(block))
}

#[test]
fn skipped_and_trimmed_events_leave_no_pages_and_the_rest_can_be_found() {
    let dir = tempdir().unwrap();
    let (mut store, _) = open(dir.path()).unwrap();
    commit(&mut store, &[create("a")]);
    store.start_events("a").unwrap();
    (0..90).for_each(|_| store.append(1, &events(2000)).unwrap());
    store.skip_events(1, &events(1), 7).unwrap();
    assert_eq!(store.events["a"].summary.dropped, 180_007);
    (2..42).for_each(|revision| store.append(revision, &events(1000)).unwrap());
    store.commit().unwrap();
    while store.trim_events(Time(0), 1 << 20, 50_000).unwrap() > 0 {}
    store.commit().unwrap();
    store.free_event_pages();
    store.run_maintenance(usize::MAX / 2).unwrap();
    assert!(store.pages.0.len() < 310);

    drop(store);
    let (mut store, _) = open(dir.path()).unwrap();
    let (_, log) = store.take_event_logs().remove(0);
    assert!((1_000_000..=1 << 20).contains(&log.summary.bytes()));
    assert_eq!(log.summary.count, 1000 * (41 - log.summary.horizon.revision));
    let records: Vec<_> = log.clone().all_records().map(Result::unwrap).collect();
    for record in &records {
        assert_eq!(log.seek(&record.last()).unwrap(), (record.end, true));
        let of_another_history = Position { stamp: 1, ..record.last() };
        assert!(!log.seek(&of_another_history).unwrap().1);
    }
}

#[test]
fn fuzz_records() {
    let encoded = |change: &Change| {
        let mut bytes = Vec::new();
        change.encode(&mut bytes);
        bytes
    };
    fuzz(&samples().each_ref().map(encoded), |bytes| {
        let decoded = Change::decode(bytes);
        decoded
            .inspect(|change| assert_eq!(&Change::decode(&encoded(change)).unwrap(), change))
            .is_ok()
    });
}

#[test]
fn fuzz_backups() {
    let whole = backup::encode((1..).zip(samples()).map(Ok), 9, super::Features::Extended)
        .flat_map(Result::unwrap)
        .collect::<Vec<_>>();
    fuzz(std::slice::from_ref(&whole), |bytes| {
        let is_accepted = backup::decode(bytes, |_, _| Ok(())).is_ok();
        assert_eq!(is_accepted, bytes == whole);
        true
    });
}
