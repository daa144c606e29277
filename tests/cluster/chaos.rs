//! Three NATS nodes and three replicas, with every kind of failure under concurrent writes.

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use tokio::time::{sleep, timeout};

use crate::group::{converge, points, replica, upsert_eventually};
use crate::mishaps::Mishap;
use crate::proxy::Proxy;
use crate::support::nats::Nats;
use crate::support::proto::Metric;
use crate::support::{Handle, eventually, point, setting};

const WRITERS: u32 = 4;
/// The points of one write, besides the shared one.
const WIDTH: u32 = 20;

#[derive(Default)]
struct Ledger {
    /// The replicas, as they are restarted.
    sets: Mutex<Vec<Handle>>,
    /// By revision, the number of each acknowledged write.
    acknowledged: Mutex<BTreeMap<i64, u32>>,
    attempts: AtomicUsize,
    is_over: AtomicBool,
}

/// Each write adds points of its own and rewrites a shared one. A second one rewrites a lot, to
/// grow the log.
async fn write(ledger: Arc<Ledger>) {
    while !ledger.is_over.load(Relaxed) {
        let set = fastrand::choice(ledger.sets.lock().unwrap().clone()).unwrap();
        let number = ledger.attempts.fetch_add(1, Relaxed) as u32;
        let mut own = points(number * WIDTH..(number + 1) * WIDTH, number);
        own.push(point("shared", &[0.0, number.into()]));
        if let Ok(Ok(revision)) = timeout(Duration::from_secs(2), set.upsert(own)).await {
            assert_eq!(ledger.acknowledged.lock().unwrap().insert(revision, number), None);
            let ballast = Handle { name: "ballast".into(), ..set };
            let _ = timeout(Duration::from_secs(2), ballast.upsert(points(0..300, number))).await;
        }
        sleep(Duration::from_millis(30)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_acknowledged_write_reaches_every_replica() {
    let seed = setting("NIGH_TEST_SEED", 1);
    let mut nats = Nats::start(3);
    let rng = &mut Rng::with_seed(seed);
    let ledger = Arc::new(Ledger::default());
    let proxies = [(); 3]
        .map(|()| nats.addresses.iter().map(|address| Proxy::to(address)).collect::<Vec<_>>());
    let urls = proxies
        .each_ref()
        .map(|its| its.iter().map(|proxy| &*proxy.url).collect::<Vec<_>>().join(","));
    let mut servers = urls.each_ref().map(|urls| replica(urls));
    for name in ["c", "ballast"] {
        servers[0].create(name, 2, Metric::Euclidean).await;
    }
    *ledger.sets.lock().unwrap() = servers.iter().map(|server| server.collection("c")).collect();
    let writers: Vec<_> = (0..WRITERS).map(|_| tokio::spawn(write(Arc::clone(&ledger)))).collect();

    let mut restores = 0;
    for _ in 0..setting("NIGH_TEST_CHAOS_ROUNDS", 1) {
        for mishap in Mishap::all_shuffled(rng) {
            let at = rng.usize(..3);
            mishap.inflict(rng, &mut nats, &mut servers[at], &proxies[at]).await;
            if mishap == Mishap::Wipe {
                servers[at] = replica(&urls[at]);
                restores += servers[at].log().matches("restored a snapshot").count();
            }
            ledger.sets.lock().unwrap()[at] = servers[at].collection("c");
            let before = ledger.acknowledged.lock().unwrap().len();
            eventually("writes resumed", async || {
                ledger.acknowledged.lock().unwrap().len() > before + 20
            })
            .await;
        }
    }
    ledger.is_over.store(true, Relaxed);
    for writer in writers {
        writer.await.unwrap();
    }
    for server in &servers {
        upsert_eventually(&server.collection("ballast"), Vec::new()).await;
    }
    converge(&servers.each_ref()).await;

    let acknowledged = ledger.acknowledged.lock().unwrap().clone();
    let mut sizes = BTreeMap::new();
    let (shared, own): (Vec<_>, _) =
        servers[0].collection("c").all().await.into_iter().partition(|point| point.id == "shared");
    own.iter().for_each(|point| *sizes.entry(point.coordinates[1] as u32).or_insert(0) += 1);
    assert!(sizes.values().all(|&size| size == WIDTH), "a write is partial");
    let numbers: HashSet<_> = acknowledged.values().collect();
    assert!(
        numbers.iter().all(|number| sizes.contains_key(number)),
        "an acknowledged write is lost"
    );
    let last = shared[0].coordinates[1] as u32;
    assert!(
        acknowledged.values().next_back() == Some(&last) || !numbers.contains(&last),
        "writes were reordered"
    );
    for _ in 0..50 {
        let at = [rng.f64() * 1e4, rng.f64() * 500.0];
        let answers = futures_util::future::join_all(
            servers.iter().map(async |server| server.collection("c").k_nearest(&at, 30).await),
        )
        .await;
        assert!(answers[0].len() == 30 && answers.iter().all(|answer| *answer == answers[0]));
    }
    assert!(restores > 0);
    println!(
        "{} of {} writes acknowledged, {} applied",
        numbers.len(),
        ledger.attempts.load(Relaxed),
        sizes.len()
    );
}
