//! A long mixed load, checked against a model. `NIGH_SOAK_SECONDS` sets its length. Linux only.

mod support;

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use fastrand::Rng;
use serde_json::json;
use support::proto::*;
use support::*;

const OWNED: u32 = 50_000;

/// Moves, deletes and queries its own points in the collection that all share, and returns them.
async fn work(set: Handle, owner: u32, until: Instant) -> (BTreeMap<u32, [f64; 2]>, usize) {
    let rng = &mut Rng::with_seed(owner.into());
    let mut model = BTreeMap::new();
    let mut checks = 0;
    let spot = |rng: &mut Rng| [f64::from(rng.u16(..2000)), f64::from(rng.u16(..2000))];
    let own = Some(expression(format!("owner = {owner}")));
    while Instant::now() < until {
        let count =
            if model.len() < 30_000 { 5000 } else { *rng.choice(&[1, 1, 1, 20, 1000]).unwrap() };
        let chosen: Vec<_> = (0..count).map(|_| owner * OWNED + rng.u32(..OWNED)).collect();
        if rng.u8(..5) == 0 {
            let known = chosen.iter().filter(|id| model.remove(*id).is_some()).count();
            assert_eq!(set.delete(chosen).await.unwrap().deleted_count, known as i64);
        } else {
            model.extend(chosen.iter().map(|&id| (id, spot(rng))));
            let points: Vec<_> = chosen
                .iter()
                .map(|id| with(point(id, &model[id]), json!({"owner": owner})))
                .collect();
            set.load(points).await;
        }

        let from = spot(rng);
        let mut expected: Vec<_> = model
            .iter()
            .map(|(&id, at)| (((at[0] - from[0]).abs() + (at[1] - from[1]).abs()) as u32, id))
            .collect();
        let k = expected.len().min(10);
        if k > 0 {
            expected.select_nth_unstable(k - 1);
            expected[..k].sort();
        }
        let found =
            set.knn(KnnRequest { filter: own.clone(), ..set.query(&from, 10) }).await.unwrap();
        assert!(
            found
                .iter()
                .map(|found| (found.distance as u32, id(found).parse().unwrap()))
                .eq(expected[..k].iter().copied())
        );
        assert_eq!(set.count(own.clone().unwrap()).await.unwrap(), model.len());
        checks += 1;
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
    (model, checks)
}

/// Comes and goes: collections, expiring points, watchers, batches, abandoned streams and backups.
async fn bustle(server: &Server, until: Instant) {
    let set = server.collection("c");
    let fleeting = server.create("fleeting", 2, Metric::Haversine).await;
    for round in (0u32..).take_while(|_| Instant::now() < until) {
        let brief = server.create("brief", 8, Metric::Euclidean).await;
        brief.load((0..5000).map(|id| point(id, &[id.into(); 8]))).await;
        let expire_time = Some((SystemTime::now() + Duration::from_secs(2)).into());
        fleeting
            .load((0..2000).map(|id| Point {
                expire_time,
                ..point(format!("{round}-{id}"), &[f64::from(id) / 20.0, 0.0])
            }))
            .await;
        let mut watch = set
            .watch(WatchRequest {
                filter: Some(ball(&[900.0, 900.0], 200.0)),
                ..Default::default()
            })
            .await
            .unwrap();
        watch.message().await.unwrap();
        assert_eq!(
            set.knn_batch(set.batch_query(vec![f64::from(round % 2000); 2000], 10))
                .await
                .unwrap()
                .len(),
            1000
        );
        drop(server.client().knn(set.query(&[0.0, 0.0], i32::MAX)).await.unwrap());
        if round % 20 == 0 {
            call(server.channel(), "Backup", tonic::Request::new(())).await.unwrap();
        }
        brief.remove().await.unwrap();
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn answers_stay_right_and_memory_and_disk_stay_level() {
    let length = Duration::from_secs(setting("NIGH_SOAK_SECONDS", 1800));
    let mut server = Server::start();
    let until = Instant::now() + length;
    server.create("c", 2, Metric::Manhattan).await;
    let workers =
        [0, 1, 2, 3].map(|owner| tokio::spawn(work(server.collection("c"), owner, until)));
    let measure = async {
        let mut peaks = [[0.0f64; 2]; 6];
        for (sixth, [resident, disk]) in peaks.iter_mut().enumerate() {
            for _ in 0..100 {
                tokio::time::sleep(length / 600).await;
                *resident = resident.max(memory(server.pid(), "VmRSS") / 1e6);
                *disk = disk.max(disk_usage(&server.data_dir()) as f64 / 1e6);
            }
            println!(
                "sixth {}: at most {resident:.0} MB of memory and {disk:.0} MB of disk",
                sixth + 1
            );
        }
        peaks
    };
    let (peaks, ()) = tokio::join!(measure, bustle(&server, until));
    let outcomes = futures_util::future::try_join_all(workers).await.unwrap();
    println!(
        "{} writes were each followed by a checked query",
        outcomes.iter().map(|(_, checks)| checks).sum::<usize>()
    );

    server.restart();
    let stored = server.collection("c").all().await;
    let stored: BTreeMap<u32, _> = stored
        .iter()
        .map(|p| (p.id.parse().unwrap(), [p.coordinates[0], p.coordinates[1]]))
        .collect();
    assert!(stored.into_iter().eq(outcomes.into_iter().flat_map(|(model, _)| model)));
    assert!(
        (0..2).all(|kind| peaks[5][kind] < 1.3 * peaks[1][kind].max(peaks[2][kind])),
        "{peaks:?}"
    );
}
