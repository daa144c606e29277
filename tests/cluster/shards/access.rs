//! Calls between nodes pass the same keys and TLS as clients' calls.

use tempfile::tempdir;
use tonic::{Code, Request};

use super::shards;
use crate::support::nats::Nats;
use crate::support::proto::CreateCollectionRequest;
use crate::support::*;

#[tokio::test]
async fn a_part_needs_a_key_that_its_node_knows() {
    let nats = Nats::start(1);
    let dir = tempdir().unwrap();
    let start = |range: &str, readers| {
        let full = write_file(&dir, "full", "full-secret");
        let read = write_file(&dir, &range[..1], readers);
        let keys = ["--api-key-file", &full, "--read-only-api-key-file", &read];
        Server::start_with(
            &[
                &["--nats", &nats.urls(), "--shard", range, "--log-level", "trace,sled=off"],
                &keys[..],
            ]
            .concat(),
        )
    };
    let servers = [start("1/2", "both-secret\nfirst-secret"), start("2/2", "both-secret")];
    let attempt = async |at: usize, path, key: &str, part: Option<&str>| {
        let mut request =
            Request::new(CreateCollectionRequest { name: "c".into(), ..Default::default() });
        request.metadata_mut().insert("authorization", format!("Bearer {key}").parse().unwrap());
        part.map(|part| request.metadata_mut().insert("nigh-part", part.parse().unwrap()));
        call(servers[at].channel(), path, request).await
    };
    let nigh_with = |key, words: &str| {
        let mut command = nigh();
        command
            .args(words.split(' '))
            .args(["--server", &servers[0].url()])
            .env("NIGH_API_KEY", key);
        assert!(command.output().unwrap().status.success(), "{words}");
    };
    nigh_with("full-secret", "collections create c --dimensions 1");
    nigh_with("full-secret", "delete c a b c d e f");
    nigh_with("both-secret", &format!("backup {}", dir.path().join("backup").display()));
    attempt(0, "Count", "both-secret", None).await.unwrap();
    let refused = attempt(0, "Count", "first-secret", None).await;
    assert_fails(refused, Code::Unauthenticated, &["the node of the range 2/2", "not known"]);

    // Short queries share a stream, but only with those that have the same key.
    let knn = async |key: &str| {
        let mut request = Request::new(servers[0].collection("c").query(&[0.0], 1));
        request.metadata_mut().insert("authorization", format!("Bearer {key}").parse().unwrap());
        call(servers[0].channel(), "Knn", request).await
    };
    knn("both-secret").await.unwrap();
    assert_fails(knn("first-secret").await, Code::Unauthenticated, &["the node of the range 2/2"]);

    let subject = nats.stream("nigh").await.cached_info().config.subjects[0].clone();
    let part = format!("{} 2/2 0 -", subject.rsplit('.').next().unwrap());
    attempt(1, "Count", "both-secret", Some(&part)).await.unwrap();
    for method in ["QuickKnn", "GetOutcome", "CheckFilter", "Watch", "Backup"] {
        let path = format!("/nigh.peer.v1.PeerService/{method}").leak();
        assert_fails(attempt(1, path, "wrong", Some(&part)).await, Code::Unauthenticated, &[]);
    }
    assert_fails(attempt(1, "Count", "wrong", Some(&part)).await, Code::Unauthenticated, &[]);
    // The header does not turn a write into a read.
    assert_fails(
        attempt(1, "DeleteCollection", "both-secret", Some(&part)).await,
        Code::PermissionDenied,
        &[],
    );
    assert_fails(
        attempt(1, "Count", "both-secret", Some("junk")).await,
        Code::Unavailable,
        &["not of that group"],
    );
    assert!(servers.iter().all(|server| !server.log().contains("-secret")));
}

#[test]
fn nodes_know_each_other_by_their_certificates() {
    let nats = Nats::start(1);
    let dir = tempdir().unwrap();
    // No authority is shared, and the clients' has signed no node's certificate.
    let [first, second, third, [client_ca, client_cert, client_key]] =
        ["first", "second", "third", "client"].map(|name| certificates(&dir, name));
    let start = |range, [_, cert, key]: &[String; 3], more: &[&str]| {
        let flags =
            ["--nats", &nats.urls(), "--shard", range, "--tls-cert", cert, "--tls-key", key];
        Server::start_with(&[&flags[..], &["--tls-client-ca", &client_ca], more].concat())
    };
    let front = start("1/2", &first, &[]);
    let url = format!("https://{}", front.address);
    let call_as = |cert: &str, key: &str, words: &str| {
        let tls = [
            "--server",
            &url,
            "--tls-ca",
            &first[0],
            "--tls-client-cert",
            cert,
            "--tls-client-key",
            key,
        ];
        let output = nigh().args(words.split(' ')).args(tls).output().unwrap();
        if output.status.success() {
            Ok(())
        } else {
            Err(String::from_utf8(output.stderr).unwrap())
        }
    };
    let list = || call_as(&client_cert, &client_key, "collections list");

    let stop = |mut server: Server| {
        server.signal(rustix::process::Signal::TERM);
        server.wait();
    };
    let plain = shards(&nats.urls(), "2/2").remove(0);
    assert!(list().unwrap_err().contains("only one of the two nodes has --tls-cert"));
    stop(plain);
    let misled = start("2/2", &third, &["--advertise", &front.address]);
    assert!(list().unwrap_err().contains("not the one that the node announced"));
    stop(misled);

    let _back = start("2/2", &second, &[]);
    list().unwrap();
    assert!(
        call_as(&third[1], &third[2], "collections list").is_err(),
        "a node that has left is still let in"
    );
}
