//! nigh against Tile38: nearest, regions, moves and fences, and the memory of a new server.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;

use crate::common::{City, median, rounds, table, whole};
use crate::driver::{Load, drive};
use crate::peers::{self, Peer};
use crate::protocols::{grpc, grpc_request, resp, resp_request};
use crate::reads::{Contender, distances, in_flight, measure};
use crate::support::proto::{EventKind, KnnRequest, Metric, ScanRequest, UpsertRequest};
use crate::support::zones::rectangle;
use crate::support::{Handle, Server, bounds, expression, memory, point};
use crate::{Bench, port_of};

const QUERIES: usize = 20_000;
/// The points that move, and the fences among them.
const MOVERS: usize = 10_000;
const MOVES: usize = 50_000;
const FENCES_A_SIDE: usize = 100;

pub fn compare(bench: &Bench) {
    let Some(tile38) = peers::tile38() else { return };
    let set = |City { id, at: [lon, lat], population }: &City| {
        resp_request(&format!("SET c {id} FIELD population {population} POINT {lat} {lon}"))
    };
    tile38.send(&bench.cities.iter().map(set).collect::<Vec<_>>());
    table(
        "Against Tile38",
        "Work | nigh, a second | Tile38, a second | nigh's CPU, µs | Tile38's CPU, µs | Against Tile38",
    );
    nearest(bench, &tile38);
    regions(bench, &tile38);
    for has_fences in [false, true] {
        moves(bench, has_fences);
    }
}

fn row(work: &str, contenders: &[Contender; 2]) {
    let [ours, theirs] = &measure(contenders)[..] else { unreachable!() };
    let rates = [ours.rate, theirs.rate].map(whole).join(" | ");
    let ratio = ours.rate / theirs.rate;
    println!("| {work} | {rates} | {:.1} | {:.1} | {ratio:.2}× |", ours.cpu, theirs.cpu);
}

fn nearest(bench: &Bench, tile38: &Peer) {
    let places = &bench.places[..QUERIES];
    for (work, ids_only, is_filtered) in [
        ("Ten nearest, ids", true, false),
        ("Ten nearest, whole points", false, false),
        ("Ten nearest of 100,000 people or more", true, true),
    ] {
        let request = |at: &[f64; 2]| {
            let filter = is_filtered.then(|| expression("population >= 100000"));
            grpc_request(&KnnRequest { ids_only, filter, ..bench.set.query(at, 10) })
        };
        let condition = if is_filtered { " WHERE population 100000 +inf" } else { "" };
        let commands = |output| -> Vec<_> {
            let command = |[lon, lat]: &[f64; 2]| {
                resp_request(&format!("NEARBY c{condition} LIMIT 10 {output} POINT {lat} {lon}"))
            };
            places.iter().map(command).collect()
        };
        let requests: Vec<_> = places.iter().map(request).collect();
        let for_ids = commands("IDS");
        let timed = commands(if ids_only { "IDS" } else { "POINTS" });
        let ours = bench.nigh("nigh", grpc("Knn", &requests, false), in_flight(32));

        let peer = Contender::peer("Tile38", tile38, resp(&for_ids));
        let [expected, found] =
            [&ours, &peer].map(|it| distances(it, &bench.cities, places).concat());
        assert!(expected.len() == found.len());
        assert!(expected.iter().zip(found).all(|(ours, theirs)| (ours - theirs).abs() < 2.0));

        row(work, &[ours, Contender::peer("Tile38", tile38, resp(&timed))]);
    }
}

/// The ids in each of the first answers.
fn id_sets(contender: &Contender) -> Vec<BTreeSet<String>> {
    let mut sets = Vec::new();
    let reader = (contender.connect)();
    let load = Load { most: 200, duration: Duration::from_secs(60), ..Load::new(1, 1) };
    drive(contender.port, &contender.connect, load, |_, response| {
        sets.push(reader.ids(response).into_iter().collect());
    });
    sets
}

fn regions(bench: &Bench, tile38: &Peer) {
    for (size, reach) in [("small", 0.070_003), ("large", 2.000_003)] {
        let mut requests = Vec::new();
        let mut commands = Vec::new();
        for &[lon, lat] in bench.places[..QUERIES].iter().filter(|at| at[0].abs() < 177.0) {
            let [west, south, east, north] = [lon - reach, lat - reach, lon + reach, lat + reach];
            let filter = Some(bounds(&[west, south], &[east, north]));
            let collection = bench.set.name.clone();
            requests.push(grpc_request(&ScanRequest {
                collection,
                filter,
                ids_only: true,
                min_revision: 0,
            }));
            commands.push(resp_request(&format!(
                "WITHIN c LIMIT 1000000 IDS BOUNDS {south} {west} {north} {east}"
            )));
        }
        let contenders = [
            bench.nigh("nigh", grpc("Scan", &requests, false), in_flight(32)),
            Contender::peer("Tile38", tile38, resp(&commands)),
        ];
        let [ours, theirs] = contenders.each_ref().map(id_sets);
        assert!(ours == theirs);
        let mean = ours.iter().map(BTreeSet::len).sum::<usize>() as f64 / ours.len() as f64;
        row(&format!("Ids in a {size} box: {} on average", whole(mean)), &contenders);
    }
}

/// Squares over half of the degree in which the points move, as west, south, east and north.
fn fences() -> impl Iterator<Item = [f64; 4]> {
    let edge = |step: usize| step as f64 / FENCES_A_SIDE as f64;
    let side = 0.5f64.sqrt() * edge(1);
    (0..FENCES_A_SIDE * FENCES_A_SIDE).map(move |number| {
        let [west, south] = [number % FENCES_A_SIDE, number / FENCES_A_SIDE].map(edge);
        [west, south, west + side, south + side]
    })
}

/// Each move is one call, of up to 200 m. A reader takes the events, if there are fences.
fn moves(bench: &Bench, has_fences: bool) {
    let Some(tile38) = peers::tile38() else { return };
    let server = Server::start();
    let set = bench.runtime.block_on(server.create("c", 2, Metric::Haversine));
    let mut rng = Rng::with_seed(2);
    let mut places: Vec<_> = (0..MOVERS).map(|_| [rng.f64(), rng.f64()]).collect();
    let mut requests = Vec::new();
    let mut commands = Vec::new();
    for id in (0..MOVERS).cycle().take(MOVES) {
        places[id] = places[id].map(|value| value + 0.002 * (2.0 * rng.f64() - 1.0));
        let [lon, lat] = places[id];
        let points = vec![point(id, &places[id])];
        requests.push(grpc_request(&UpsertRequest { collection: "c".into(), points, ttl: None }));
        commands.push(resp_request(&format!("SET c {id} POINT {lat} {lon}")));
    }
    let loads = in_flight(64);
    let connect = grpc("Upsert", &requests, false);
    let contenders = [
        Contender {
            name: "nigh",
            port: port_of(&server),
            pid: server.pid(),
            connect,
            loads: loads.clone(),
        },
        Contender { loads, ..Contender::peer("Tile38", &tile38, resp(&commands)) },
    ];
    if !has_fences {
        return row("Moves, which only nigh syncs", &contenders);
    }

    let zones = fences().enumerate().map(|(number, edges)| rectangle(number, edges));
    bench.runtime.block_on(set.upsert_zones(zones)).unwrap();
    let channel = |(number, [west, south, east, north]): (usize, [f64; 4])| {
        resp_request(&format!(
            "SETCHAN {number} WITHIN c FENCE DETECT enter,exit BOUNDS {south} {west} {north} {east}"
        ))
    };
    tile38.send(&fences().enumerate().map(channel).collect::<Vec<_>>());
    let (socket, heard) = subscribe(&tile38);
    for Contender { port, connect, .. } in &contenders {
        let once = Load { most: MOVES, duration: Duration::from_secs(600), ..Load::new(1, 64) };
        drive(*port, connect, once, |_, _| {});
    }
    std::thread::sleep(Duration::from_secs(1));
    let mut events = bench.runtime.block_on(set.all_events());
    events.retain(|event| event.kind() != EventKind::Cross);
    assert_eq!(events.len(), heard.load(Relaxed));

    follow_events(&server);
    row("Moves among 10,000 fences, with a reader", &contenders);
    socket.shutdown(Shutdown::Both).unwrap();
}

/// Counts the messages of all of Tile38's channels, until the socket is shut down.
fn subscribe(tile38: &Peer) -> (TcpStream, Arc<AtomicUsize>) {
    let mut socket = TcpStream::connect(("127.0.0.1", tile38.port)).unwrap();
    socket.write_all(&resp_request("PSUBSCRIBE *")).unwrap();
    let mut buffer = vec![0; 1 << 16];
    assert!(socket.read(&mut buffer).unwrap() > 0);
    let heard = Arc::new(AtomicUsize::new(0));
    let (mut reader, count) = (socket.try_clone().unwrap(), Arc::clone(&heard));
    std::thread::spawn(move || {
        while let Ok(len @ 1..) = reader.read(&mut buffer) {
            // Each message has one list of coordinates, and no other bracket.
            count.fetch_add(buffer[..len].iter().filter(|&&byte| byte == b'[').count(), Relaxed);
        }
    });
    (socket, heard)
}

/// Reads nigh's events until its server stops.
fn follow_events(server: &Server) {
    let url = server.url();
    std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let client = crate::support::Client::connect(url).await.unwrap();
            let set = Handle { client, name: "c".into() };
            let mut events = set.events(None).await.unwrap();
            while let Ok(Some(_)) = events.message().await {}
        });
    });
}

pub fn demo_memory(_: &Bench) {
    let mut ours = Vec::new();
    let mut theirs = Vec::new();
    for _ in 0..rounds().min(3) {
        let Some(tile38) = peers::tile38() else { return };
        let server = Server::start_with(&["--demo"]);
        std::thread::sleep(Duration::from_secs(3));
        ours.push(memory(server.pid(), "VmRSS") / 1e6);
        theirs.push(memory(tile38.pid(), "VmRSS") / 1e6);
    }
    let [ours, theirs] = [ours, theirs].map(median);
    table("Resident memory at rest", "`nigh serve --demo`, MB | An empty Tile38, MB | Ratio");
    println!("| {ours:.0} | {theirs:.0} | {:.2}× |", ours / theirs);
}
