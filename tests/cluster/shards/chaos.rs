//! Three NATS nodes, and two shards that become three of two replicas each, with every kind of failure under
//! concurrent writes. A standalone server then takes the same writes, and must agree on everything.
//!
//! Each write also moves a *witness* of its own into or out of a zone. So if it fails, the witness's event
//! tells whether it took effect all the same, and at which revision.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;
use tokio::time::{sleep, timeout};

use super::compare::{Outcome, Write, assert_alike, timeless};
use super::followers::Mirror;
use super::snapshots::standalone_from;
use super::{shard, shards};
use crate::mishaps::Mishap;
use crate::proxy::Proxy;
use crate::support::nats::Nats;
use crate::support::proto::events_request::Start;
use crate::support::proto::{Event, Filter, Metric, WatchRequest};
use crate::support::zones::{rectangle, zone};
use crate::support::*;

const WRITERS: u64 = 3;
const RANGES: [&str; 6] = ["1/3", "2/3", "3/3", "1/3", "2/3", "3/3"];
/// Far from the other points.
const HOME: [f64; 2] = [1000.0, 1000.0];

#[derive(Default)]
struct Ledger {
    /// The nodes that clients are sent to.
    sets: Mutex<Vec<Handle>>,
    /// Each write by its witness, with its outcome if it was acknowledged.
    writes: Mutex<BTreeMap<String, (Write, Option<Outcome>)>>,
    witnesses: AtomicU32,
    acknowledged: AtomicU32,
    /// As one reader has had them, across all its connections.
    events: Mutex<Vec<Event>>,
    is_over: AtomicBool,
}

impl Ledger {
    fn any_set(&self) -> Handle {
        fastrand::choice(self.sets.lock().unwrap().clone()).unwrap()
    }

    /// Returns whether it was acknowledged.
    async fn make(&self, witness: &str, write: Write) -> bool {
        let outcome = timeout(Duration::from_secs(3), write.clone().make(&self.any_set())).await;
        let outcome = outcome.ok().and_then(Result::ok);
        let is_acknowledged = outcome.is_some();
        self.acknowledged.fetch_add(is_acknowledged.into(), Relaxed);
        self.writes.lock().unwrap().insert(witness.into(), (write, outcome));
        is_acknowledged
    }

    async fn writes_go_on(&self) {
        let before = self.acknowledged.load(Relaxed);
        eventually("writes went on", async || self.acknowledged.load(Relaxed) > before + 20).await;
    }
}

/// What names the write that caused an event, if that is a witness's.
fn witness_of(event: &Event) -> Option<String> {
    let id = &event.point.as_ref().unwrap().id;
    match &*event.zone {
        "home" => Some(format!("{id} {:?}", event.kind())),
        _ => (id == "anchor").then(|| event.zone.clone()),
    }
}

async fn write(ledger: Arc<Ledger>, mut rng: Rng) {
    // Those that are in the zone, for a deletion to take out.
    let mut at_home: Vec<String> = Vec::new();
    while !ledger.is_over.load(Relaxed) {
        let new = format!("w{}", ledger.witnesses.fetch_add(1, Relaxed));
        let arrival = with(point(&new, &HOME), serde_json::json!({"n": 0}));
        let mut write = Write::random(&mut rng);
        let witness = match &mut write {
            Write::Upsert(points) => {
                points.push(arrival);
                format!("{new} Enter")
            }
            Write::Update(update) => {
                update.points.push(arrival);
                update.create_missing = true;
                format!("{new} Enter")
            }
            Write::UpsertZones(zones) => {
                zones.push(zone(&new, "POINT (2000 2000)", 1.0));
                new.clone()
            }
            Write::Delete(ids) if !at_home.is_empty() => {
                ids.extend(at_home.pop());
                format!("{} Exit", ids.last().unwrap())
            }
            Write::DeleteWhere(filter) if !at_home.is_empty() => {
                let old = at_home.pop().unwrap();
                filter.expression += &format!(" AND id() NOT LIKE 'w%' OR id() = '{old}'");
                format!("{old} Exit")
            }
            _ => continue,
        };
        if ledger.make(&witness, write).await && witness.ends_with("Enter") {
            at_home.push(new);
        }
        sleep(Duration::from_millis(60)).await;
    }
}

/// Resumes at any node whenever its stream ends or is silent.
async fn read_events(ledger: Arc<Ledger>) {
    let mut start = Start::FromOldest(true);
    loop {
        let patience = Duration::from_secs(4);
        if let Ok(Ok(mut stream)) =
            timeout(patience, ledger.any_set().events(Some(start.clone()))).await
        {
            while let Ok(message) = timeout(patience, stream.message()).await {
                match message {
                    Ok(Some(message)) => {
                        ledger.events.lock().unwrap().extend(message.events);
                        start = Start::Cursor(message.cursor);
                    }
                    Err(status) if status.code() == tonic::Code::OutOfRange => panic!("{status}"),
                    _ => break,
                }
            }
        }
        sleep(Duration::from_millis(100)).await;
    }
}

/// No answer may lack a range. These points are in all of them, and are never touched.
async fn read_pillars(ledger: Arc<Ledger>) {
    loop {
        let set = ledger.any_set();
        let pillars = ball(&[3000.0, 0.0], 99.0);
        let reads =
            async { (set.count(pillars).await, set.knn(set.query(&[3000.0, 0.0], 30)).await) };
        if let Ok((count, nearest)) = timeout(Duration::from_secs(2), reads).await {
            assert!(count.is_err() || count.unwrap() == 30);
            assert!(
                nearest
                    .iter()
                    .all(|all| all.iter().map(|it| it.distance).eq((0..30).map(f64::from)))
            );
        }
        sleep(Duration::from_millis(50)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_acknowledged_is_lost_and_no_event_is_doubled_or_missed() {
    let seed = setting("NIGH_TEST_SEED", 1);
    let rng = &mut Rng::with_seed(seed);
    let mut nats = Nats::start(3);
    let proxies =
        RANGES.map(|_| nats.addresses.iter().map(|address| Proxy::to(address)).collect::<Vec<_>>());
    let urls = proxies
        .each_ref()
        .map(|its| its.iter().map(|proxy| &*proxy.url).collect::<Vec<_>>().join(","));
    let standalone = Server::start();
    let mut old = shards(&nats.urls(), "1/2 2/2");
    for server in [&standalone, &old[0]] {
        let set = server.create("c", 2, Metric::Euclidean).await;
        let pillars = (0..30).map(|at| point(format!("pillar{at}"), &[3000.0, at.into()]));
        set.upsert(pillars.chain([point("anchor", &[2000.0, 2000.0])])).await.unwrap();
        set.upsert_zones([rectangle("home", [999.0, 999.0, 1001.0, 1001.0])]).await.unwrap();
    }
    let ledger = Arc::new(Ledger::default());
    let send_clients_to = |servers: &[Server]| {
        *ledger.sets.lock().unwrap() =
            servers.iter().map(|server| server.collection("c")).collect();
    };
    send_clients_to(&old);
    let writers: Vec<_> =
        (0..WRITERS).map(|_| tokio::spawn(write(Arc::clone(&ledger), rng.fork()))).collect();
    let readers = [
        tokio::spawn(read_events(Arc::clone(&ledger))),
        tokio::spawn(read_pillars(Arc::clone(&ledger))),
    ];

    // Resharding. The first of the new nodes takes the watches, and is spared the failures.
    nats.until_trimmed_past(1).await;
    let mut servers: Vec<_> =
        RANGES.iter().zip(&urls).map(|(range, urls)| shard(urls, range)).collect();
    assert!(servers.iter().all(|server| server.log().contains("restored a snapshot")));
    send_clients_to(&servers);
    let nearest = WatchRequest { query: vec![9.0, 9.0], k: 50, ..Default::default() };
    let fence = WatchRequest {
        filter: Some(Filter { expression: "n < 5".into(), ..ball(&[9.0, 9.0], 5.0) }),
        ..Default::default()
    };
    let watched = servers[0].collection("c");
    let mut mirrors = [Mirror::new(&watched, nearest).await, Mirror::new(&watched, fence).await];
    for server in &mut old {
        server.signal(Signal::TERM);
        assert!(server.wait().success());
    }
    ledger.writes_go_on().await;

    let chaos = async {
        for _ in 0..setting("NIGH_TEST_CHAOS_ROUNDS", 1) {
            for mishap in Mishap::all_shuffled(rng) {
                let at = rng.usize(1..servers.len());
                mishap.inflict(rng, &mut nats, &mut servers[at], &proxies[at]).await;
                if mishap == Mishap::Wipe {
                    servers[at] = shard(&urls[at], RANGES[at]);
                    assert!(servers[at].log().contains("restored a snapshot"));
                }
                send_clients_to(&servers);
                ledger.writes_go_on().await;
            }
        }
        ledger.is_over.store(true, Relaxed);
        for writer in writers {
            writer.await.unwrap();
        }
    };
    // A watch may end if both nodes of a range are behind at once. Otherwise it has to go on.
    let follow = futures_util::future::join_all(mirrors.iter_mut().map(async |mirror| {
        while !ledger.is_over.load(Relaxed) {
            mirror.follow(&watched).await;
        }
    }));
    tokio::join!(chaos, follow);

    // No earlier write of a node's can follow its last.
    let mut revision = 0;
    for server in &servers {
        let set = server.collection("c");
        eventually("the node took a write", async || {
            let new = format!("w{}", ledger.witnesses.fetch_add(1, Relaxed));
            *ledger.sets.lock().unwrap() = vec![set.clone()];
            ledger.make(&format!("{new} Enter"), Write::Upsert(vec![point(&new, &HOME)])).await
        })
        .await;
        revision = set.describe().await.unwrap().revision;
    }
    let events = servers[5].collection("c").all_events().await;
    let mut writes = ledger.writes.lock().unwrap().clone();
    let attempts = writes.len();
    let model = standalone.collection("c");
    for (witness, event) in events.iter().filter_map(|event| Some((witness_of(event)?, event))) {
        let (write, acknowledged) = writes.remove(&witness).expect("an event is doubled");
        let outcome = write.make(&model).await.unwrap();
        assert_eq!(outcome.revision, event.revision, "a write has no event");
        assert!(acknowledged.is_none_or(|acknowledged| acknowledged == outcome), "{witness}");
    }
    assert!(writes.values().all(|(_, outcome)| outcome.is_none()), "an acknowledged write is lost");
    assert!(timeless(&events) == timeless(&model.all_events().await));

    eventually("the reader had every event", async || {
        ledger.events.lock().unwrap().len() >= events.len()
    })
    .await;
    assert!(*ledger.events.lock().unwrap() == events);
    assert!(readers.iter().all(|reader| !reader.is_finished()));
    readers.iter().for_each(|reader| reader.abort());
    for mirror in &mut mirrors {
        let present = mirror.present_answer(&model).await;
        eventually("the watch had the answer", async || {
            mirror.follow(&watched).await;
            mirror.answer == present
        })
        .await;
    }
    let scratch = tempfile::tempdir().unwrap();
    let restored = standalone_from(&servers[1], scratch.path());
    assert!(restored.collection("c").all_events().await == events);
    for (server, at) in servers.iter().chain([&restored]).zip(0..) {
        assert_alike(&server.collection("c"), &model, revision, 30 * at..30 * (at + 1)).await;
    }
    println!(
        "{} of {attempts} writes acknowledged, {} applied; {} events; watches restarted {:?} times",
        ledger.acknowledged.load(Relaxed),
        attempts - writes.len(),
        events.len(),
        mirrors.map(|mirror| mirror.restarts)
    );
}
