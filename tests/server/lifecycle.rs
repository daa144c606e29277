//! Starting, describing itself, and stopping.

use std::io::Read;

use futures_util::stream;
use rustix::process::Signal;
use tempfile::tempdir;
use tonic::Code;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::support::proto::*;
use crate::support::*;

const SERVICE: &str = "nigh.v1.SpatialIndexService";

#[tokio::test]
async fn the_demo_loads_once_and_credits_its_source() {
    let mut server = Server::start_with(&["--demo"]);
    let cities = server.collection("cities");
    assert_eq!(cities.describe().await.unwrap().point_count, 6204);
    let paris = cities.k_nearest(&[2.3488, 48.85341], 1).await.remove(0);
    let attributes = paris.point.clone().unwrap().attributes.unwrap();
    assert_eq!((attributes.fields["name"].clone(), paris.distance), ("Paris".into(), 0.0));
    let revision = cities.delete([id(&paris)]).await.unwrap().revision;

    server.restart();
    let cities = server.collection("cities").describe().await.unwrap();
    assert_eq!((cities.point_count, cities.revision), (6203, revision));
    server.signal(Signal::TERM);
    let mut invitation = String::new();
    server.stdout.read_to_string(&mut invitation).unwrap();
    assert!(["GeoNames", "grpcurl", &server.address].iter().all(|part| invitation.contains(part)));
}

#[tokio::test]
async fn flags_come_from_the_environment_and_logs_can_be_json() {
    let dir = tempdir().unwrap();
    let mut command = nigh();
    command.arg("serve").env("NIGH_DATA_DIR", dir.path().join("new/data"));
    command.envs([("NIGH_LISTEN", "127.0.0.1:0"), ("NIGH_LOG_FORMAT", "json"), ("NIGH_DEMO", "1")]);
    let server = Server::spawn(&mut command);
    server.collection("cities").describe().await.unwrap();
    assert!(dir.path().join("new/data/FORMAT").exists());
    let log = server.log();
    let lines: Vec<serde_json::Value> =
        log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["address"] == server.address));

    let help = String::from_utf8(nigh().args(["serve", "-h"]).output().unwrap().stdout).unwrap();
    let flags = help.lines().filter(|line| line.starts_with("      --")).count();
    assert!(flags >= 5 && help.matches("NIGH_").count() == flags, "{help}");
}

#[test]
fn a_directory_or_port_in_use_is_refused() {
    let server = Server::start();
    let other = tempdir().unwrap();
    assert!(
        Server::try_spawn(&mut serve(&server.data_dir()))
            .err()
            .unwrap()
            .contains("in use by another")
    );
    let mut command = nigh();
    command.args(["serve", "--listen", &server.address, "--data-dir"]).arg(other.path());
    assert!(Server::try_spawn(&mut command).err().unwrap().contains("cannot listen on"));
}

#[tokio::test]
async fn both_versions_of_reflection_list_the_services() {
    let server = Server::start();
    macro_rules! listed_by {
        ($version:ident) => {{
            use tonic_reflection::pb::$version::*;
            let message_request =
                Some(server_reflection_request::MessageRequest::ListServices("".into()));
            let requests =
                stream::iter([ServerReflectionRequest { host: "".into(), message_request }]);
            let mut client =
                server_reflection_client::ServerReflectionClient::new(server.channel());
            format!("{:?}", messages(client.server_reflection_info(requests).await).await.unwrap())
        }};
    }
    for listing in [listed_by!(v1), listed_by!(v1alpha)] {
        assert!(
            listing.contains(SERVICE) && listing.contains("grpc.health.v1.Health"),
            "{listing}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signal_ends_open_streams_and_exits_cleanly() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut server = Server::start();
        let mut set = server.create("c", 1, Metric::Euclidean).await;
        set.load((0..200_000).map(|id| point(id, &[id.into()]))).await;

        let request = HealthCheckRequest { service: SERVICE.into() };
        let mut health =
            HealthClient::new(server.channel()).watch(request).await.unwrap().into_inner();
        assert_eq!(health.message().await.unwrap().unwrap().status(), ServingStatus::Serving);
        let mut idle = set.client.nearest(stream::pending()).await.unwrap().into_inner();
        let _never_read = server.client().knn(set.query(&[0.0], i32::MAX)).await.unwrap();

        server.signal(signal);
        assert_eq!(health.message().await.unwrap().unwrap().status(), ServingStatus::NotServing);
        assert_fails(idle.message().await, Code::Unavailable, &["stopping"]);
        assert!(server.wait().success());
        server.restart();
        assert_eq!(server.collection("c").describe().await.unwrap().point_count, 200_000);
    }
}

#[tokio::test]
async fn a_deleted_collections_space_is_reused() {
    let server = Server::start();
    let mut usage = Vec::new();
    for _ in 0..20 {
        let set = server.create("c", 64, Metric::Euclidean).await;
        set.load((0..10_000).map(|id| point(id, &[id.into(); 64]))).await;
        usage.push(disk_usage(&server.data_dir()) >> 20);
        set.remove().await.unwrap();
    }
    assert!(usage[19] < 50, "after each 5 MiB collection the store took {usage:?} MiB");
}
