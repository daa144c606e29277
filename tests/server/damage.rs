//! Flipped bytes and truncated files. `NIGH_TEST_DAMAGES` sets how many of each.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use tempfile::tempdir;

use crate::backup::serve_backup;
use crate::support::proto::*;
use crate::support::*;

type Files = BTreeMap<PathBuf, Vec<u8>>;
type Contents = Vec<(Collection, Vec<Point>)>;

/// A store that has been compacted and restarted, and has lost a collection.
async fn lived_in() -> (Files, Contents) {
    let mut server = Server::start();
    for name in ["a", "gone", "b"] {
        server.create(name, 2, Metric::Euclidean).await;
    }
    for round in 0..12 {
        if round == 8 {
            server.collection("gone").remove().await.unwrap();
            server.restart();
        }
        server
            .collection("a")
            .load((0..4000).map(|id| point(id, &[id.into(), round.into()])))
            .await;
        server
            .collection("b")
            .load((0..500).map(|id| point(500 * round + id, &[id.into(), 0.0])))
            .await;
    }
    let contents = server.contents().await;
    server.kill();
    (files(&server.data_dir()), contents)
}

/// What a salvage and a restore make of a directory, and the salvage's complaint if it had one.
async fn salvaged(dir: &Path) -> (Contents, Option<String>) {
    let scratch = tempdir().unwrap();
    let file = scratch.path().join("salvaged");
    let complaint = run(&[&"salvage", &file, &"--data-dir", &dir]).err();
    (serve_backup(&file).contents().await, complaint)
}

#[tokio::test]
async fn a_damaged_store_is_served_whole_or_refused_untouched() {
    let (sound, contents) = lived_in().await;
    let rng = &mut Rng::with_seed(0);
    let mut refusals = 0;
    for round in 0..2 * setting("NIGH_TEST_DAMAGES", 20) {
        let mut damaged = sound.clone();
        let path =
            if rng.bool() { Path::new("sled/db") } else { rng.choice(sound.keys()).unwrap() };
        let bytes = damaged.get_mut(path).unwrap();
        // sled's segments start with a header, which is a small target with a large effect.
        let at = rng.usize(..bytes.len());
        let at = if rng.u8(..4) == 0 {
            (bytes.len() - 1).min((at >> 19 << 19) + rng.usize(..20))
        } else {
            at
        };
        match round % 2 {
            0 => bytes[at] ^= rng.u8(1..),
            _ => bytes.truncate(at),
        }
        println!("round {round}: {} at {at}", path.display());

        let dir = directory_of(&damaged);
        match Server::try_spawn(&mut serve(dir.path())) {
            Ok(server) => assert!(server.contents().await == contents),
            Err(log) => {
                assert!(
                    ["the store is damaged: ", "format version"]
                        .iter()
                        .any(|cause| log.contains(cause)),
                    "{log}"
                );
                assert!(!log.contains("panicked"), "{log}");
                assert!(files(dir.path()) == damaged);
                refusals += 1;
                if log.contains("damaged") {
                    let (saved, complaint) = salvaged(dir.path()).await;
                    assert!(
                        complaint.is_some() || saved == contents,
                        "a salvage lost data silently"
                    );
                }
            }
        }
    }
    assert!(refusals > 5);
}

#[tokio::test]
async fn a_missing_file_is_never_taken_for_an_empty_store() {
    let (sound, contents) = lived_in().await;
    for path in sound.keys() {
        let dir = directory_of(&sound);
        std::fs::remove_file(dir.path().join(path)).unwrap();
        match Server::try_spawn(&mut serve(dir.path())) {
            Ok(server) => assert!(server.contents().await == contents),
            Err(log) => assert!(log.contains("the store is damaged: "), "{log}"),
        }
    }
}

#[tokio::test]
async fn a_salvage_keeps_all_but_the_records_that_the_damage_touches() {
    let (mut store, contents) = lived_in().await;
    assert!(salvaged(directory_of(&store).path()).await == (contents.clone(), None));

    // Every copy of the page that holds these ids, which only "b" has.
    let db = store.get_mut(Path::new("sled/db")).unwrap();
    for at in memchr::memmem::find_iter(&db.clone(), b"425042514252") {
        db[at] ^= 1;
    }
    let dir = directory_of(&store);
    assert!(Server::try_spawn(&mut serve(dir.path())).err().unwrap().contains("nigh salvage"));
    let (saved, complaint) = salvaged(dir.path()).await;
    assert!(
        complaint.unwrap().contains("\"b\": 1 of") && saved[0] == contents[0] && saved.len() == 2
    );
    assert!(
        (5000..6000).contains(&saved[1].1.len())
            && saved[1].1.iter().all(|point| contents[1].1.contains(point))
    );
    assert!(files(dir.path()) == store);
}
