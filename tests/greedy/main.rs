//! Legal but costly requests of every call, under a small memory cap and on a small disk.
//!
//! Each tenant has a collection and a model of it, and checks every answer. A bystander reads and writes
//! throughout. `NIGH_GREEDY_SECONDS` lengthens each run, and `NIGH_TEST_SEED` seeds it.

#[path = "../support/mod.rs"]
mod support;

mod model;
mod reads;
mod tenant;
mod writes;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use prost::Message;
use support::costly::reason;
use support::disk::SmallDisk;
use support::nats::Nats;
use support::proto::Metric;
use support::*;
use tenant::Tenant;

const TENANTS: u64 = 3;
const MEMORY: u64 = 512 << 20;
const DISK_MEBIBYTES: u64 = 192;
const FLAGS: [&str; 6] =
    ["--max-memory", "512MiB", "--max-write-time", "1s", "--stall-timeout", "20s"];

/// From the descriptors, so that a new call fails this test until [`Tenant::call`] knows it.
fn all_calls() -> Vec<String> {
    let descriptors = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
    let files = prost_types::FileDescriptorSet::decode(&descriptors[..]).unwrap().file;
    let services =
        files.into_iter().filter(|file| file.package() == "nigh.v1").flat_map(|it| it.service);
    services.flat_map(|service| service.method).map(|method| method.name().into()).collect()
}

/// Gives what it has stored. Its reads must always work. New data can be refused, but only because the
/// tenants have filled the memory or the disk.
async fn stand_by(set: &Handle, is_over: &Cell<bool>) -> BTreeMap<u32, f64> {
    let mut stored = BTreeMap::new();
    let mut refusals = BTreeMap::<_, u32>::new();
    let mut longest = Duration::ZERO;
    let mut count = 0;
    while !is_over.get() {
        count += 1;
        let id = count % 100;
        let started = Instant::now();
        match set.upsert([point(id, &[count.into()])]).await {
            Ok(_) => _ = stored.insert(id, f64::from(count)),
            Err(status) => {
                let why = reason(&status);
                assert!(
                    ["DISK_FULL", "MAX_MEMORY", "MAX_POINT_MEMORY"].contains(&&*why),
                    "{status}"
                );
                *refusals.entry(why).or_default() += 1;
                set.delete([id]).await.unwrap();
                stored.remove(&id);
            }
        }
        longest = longest.max(started.elapsed());
        let expected = stored.get(&id).map(|&x| point(id, &[x]));
        assert_eq!(set.get([id]).await.unwrap().pop(), expected);
        let farthest_right =
            stored.iter().max_by(|a, b| a.1.total_cmp(b.1)).map(|it| it.0.to_string());
        assert_eq!(ids(&set.k_nearest(&[1e9], 1).await), Vec::from_iter(farthest_right.as_deref()));
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    println!(
        "the bystander made {count} writes, the longest in {longest:.1?}; refused: {refusals:?}"
    );
    stored
}

/// `groups` has each node's flags.
async fn run_on(groups: &[Vec<&str>]) {
    let seed = setting("NIGH_TEST_SEED", fastrand::u64(..1 << 32));
    println!("NIGH_TEST_SEED={seed}");
    let disks: Vec<_> = groups.iter().map(|_| SmallDisk::new(DISK_MEBIBYTES)).collect();
    let start = || -> Vec<_> {
        disks
            .iter()
            .zip(groups)
            .map(|(disk, own)| disk.serve(&[&FLAGS[..], own].concat()))
            .collect()
    };
    let servers = start();
    let bystander = servers[0].create("bystander", 1, Metric::Euclidean).await;

    let end = Instant::now() + Duration::from_secs(setting("NIGH_GREEDY_SECONDS", 15));
    let is_over = Cell::new(false);
    let tenants = join_all((0..TENANTS).map(async |number| {
        let server = &servers[number as usize % servers.len()];
        let mut tenant = Tenant::new(server, number, seed).await;
        // Between them, the tenants make every call however short the run is.
        let mut calls: Vec<_> =
            all_calls().into_iter().skip(number as usize).step_by(TENANTS as usize).collect();
        while !calls.is_empty() || Instant::now() < end {
            let call = calls.pop().unwrap_or_else(|| tenant.rng.choice(all_calls()).unwrap());
            tenant.call(&call).await;
        }
        tenant.finish().await
    }));
    let greed = async {
        let mut tally = BTreeMap::<_, u32>::new();
        for (what, count) in tenants.await.into_iter().flatten() {
            *tally.entry(what).or_default() += count;
        }
        println!("the tenants' calls: {tally:?}");
        is_over.set(true);
    };
    let (mut stored, ()) = tokio::join!(stand_by(&bystander, &is_over), greed);

    eventually("there was room again", async || bystander.upsert([point(0, &[0.0])]).await.is_ok())
        .await;
    stored.insert(0, 0.0);
    for server in &servers {
        server.until_idle().await;
        run(&[&"health", &"--server", &server.url()]).unwrap();
        for gauge in ["nigh_store_failed", "nigh_queued_writes", "nigh_stream_memory_bytes"] {
            assert_eq!(server.metric(gauge), Some(0.0), "{gauge}");
        }
        assert!(!server.log().contains("ERROR"));
        let peak = memory(server.pid(), "VmHWM") as u64;
        println!("the peak was {} MiB", peak >> 20);
        assert!(peak < MEMORY);
    }
    drop(servers);
    let servers = start();
    let contents = servers[servers.len() - 1].contents().await;
    let found = contents[0].1.iter().map(|it| (it.id.parse().unwrap(), it.coordinates[0]));
    assert_eq!((contents.len(), found.collect()), (1, stored));
}

#[tokio::test(flavor = "multi_thread")]
async fn standalone() {
    run_on(&[Vec::new()]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_shards() {
    let nats = Nats::start(1);
    let urls = nats.urls();
    run_on(
        &["1/2", "2/2"]
            .map(|range| vec!["--nats", &urls, "--shard", range, "--nats-log-size", "32MiB"]),
    )
    .await;
}
