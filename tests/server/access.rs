//! Keys, TLS, and listening beyond loopback.

use std::path::Path;

use prost::Message;
use prost_types::FileDescriptorSet;
use rustix::process::Signal;
use tempfile::tempdir;
use tonic::{Code, Request};

use crate::support::*;

/// The status of a call with an empty request. A refusal must be the same in gRPC-Web and in JSON.
async fn attempt(server: &Server, path: &str, authorization: Option<&str>) -> Code {
    let code = attempt_grpc(server, path, authorization).await;
    if !path.starts_with('/') {
        return code;
    }
    let post = format!("POST {path}");
    let key = format!("Authorization: {}", authorization.unwrap_or_default());
    let is_refusal = [Code::Unauthenticated, Code::PermissionDenied].contains(&code);
    let web = server.http(&post, &[&key, "Content-Type: application/grpc-web"], [0; 5]);
    let web_code = web.header("grpc-status").map(|code| Code::from_bytes(code.as_bytes()));
    assert!(web_code == Some(code) || web_code.is_none() && !is_refusal, "{path}: {web_code:?}");
    if path.starts_with("/nigh.") {
        let expected = match code {
            Code::Ok => 200,
            Code::Unauthenticated => 401,
            Code::PermissionDenied => 403,
            _ => 400,
        };
        assert_eq!(
            server.http(&post, &[&key, crate::support::http::JSON], "{}").code,
            expected,
            "{path}"
        );
    }
    code
}

async fn attempt_grpc(server: &Server, path: &str, authorization: Option<&str>) -> Code {
    let mut request = Request::new(());
    if let Some(value) = authorization {
        request.metadata_mut().insert("authorization", value.parse().unwrap());
    }
    call(server.channel(), path, request).await.err().map_or(Code::Ok, |status| status.code())
}

#[tokio::test]
async fn every_call_in_the_descriptors_is_guarded() {
    const WRITES: [&str; 9] = [
        "CreateCollection",
        "DeleteCollection",
        "Upsert",
        "UpsertBatch",
        "Update",
        "Delete",
        "DeleteWhere",
        "UpsertZones",
        "DeleteZones",
    ];
    let dir = tempdir().unwrap();
    let full = write_file(&dir, "full", "\u{feff}old-secret\r\n\r\n  new-secret  ");
    let read = write_file(&dir, "read", "read-secret\n");
    let server = Server::start_with(&[
        "--api-key-file",
        &full,
        "--read-only-api-key-file",
        &read,
        "--log-level",
        "trace,sled=off",
    ]);

    let mut paths = Vec::new();
    for descriptors in [
        include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin")),
        tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET,
        tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET,
    ] {
        for file in FileDescriptorSet::decode(descriptors).unwrap().file {
            for service in &file.service {
                paths.extend(service.method.iter().map(|method| {
                    format!("/{}.{}/{}", file.package(), service.name(), method.name())
                }));
            }
        }
    }
    assert!(paths.len() >= 16);
    for path in &paths {
        for wrong in [
            None,
            Some("Bearer "),
            Some("Bearer old-secre"),
            Some("Bearer old-secrets"),
            Some("old-secret"),
            Some("Basic old-secret"),
        ] {
            assert_eq!(attempt(&server, path, wrong).await, Code::Unauthenticated, "{path}");
        }
        let is_write = WRITES.contains(&path.rsplit('/').next().unwrap());
        for (key, is_denied) in [
            ("Bearer read-secret", is_write),
            ("Bearer old-secret", false),
            ("bearer new-secret", false),
        ] {
            let code = attempt(&server, path, Some(key)).await;
            assert!(
                (code == Code::PermissionDenied) == is_denied && code != Code::Unauthenticated,
                "{path}: {code:?}"
            );
        }
    }
    assert_eq!(
        attempt(&server, "NotYetWritten", Some("Bearer read-secret")).await,
        Code::PermissionDenied
    );
    for (page, without_key) in [("/openapi.json", 401), ("/healthz", 200), ("/", 200)] {
        let get = |headers| server.http(&format!("GET {page}"), headers, "").code;
        assert_eq!([get(&[]), get(&["Authorization: Bearer read-secret"])], [without_key, 200]);
    }
    assert_eq!(attempt(&server, "health", None).await, Code::Unauthenticated);
    assert_eq!(run(&[&"health", &"--server", &server.url()]).unwrap(), "SERVING\n");

    let backup = dir.path().join("backup");
    assert!(
        run(&[&"backup", &backup, &"--server", &server.url()])
            .unwrap_err()
            .contains("--api-key-file")
    );
    run(&[&"backup", &backup, &"--server", &server.url(), &"--api-key-file", &read]).unwrap();
    assert!(!server.log().contains("-secret"));
}

#[tokio::test]
async fn keys_rotate_on_sighup_and_a_bad_file_opens_nothing() {
    let dir = tempdir().unwrap();
    let server = Server::start_with(&["--api-key-file", &write_file(&dir, "keys", "one")]);
    let works = async |key| attempt(&server, "ListCollections", Some(key)).await == Code::Ok;
    write_file(&dir, "keys", "two");
    server.signal(Signal::HUP);
    eventually("the new key works", async || works("Bearer two").await).await;
    assert!(!works("Bearer one").await);

    for (text, problem) in [
        ("", "holds no key"),
        (" \n\n", "holds no key"),
        ("fine\n# a secret comment", "line 2 is not a key"),
    ] {
        let log = Server::try_spawn(
            serve(&dir.path().join("data"))
                .args(["--api-key-file", &write_file(&dir, "keys", text)]),
        )
        .err()
        .unwrap();
        assert!(log.contains(problem) && !log.contains("secret"), "{log}");
    }
    server.signal(Signal::HUP);
    eventually("the file is refused", async || server.log().contains("keeping the keys")).await;
    assert!(works("Bearer two").await && !works("Bearer fine").await);
}

#[test]
fn listening_beyond_loopback_needs_a_guard_or_a_flag() {
    let dir = tempdir().unwrap();
    // A file in place of the data directory stops the server just after the check.
    let blocked = write_file(&dir, "blocked", "");
    let start = |flags: &[&str]| {
        Server::try_spawn(
            nigh().args(["serve", "--listen", "0.0.0.0:0", "--data-dir", &blocked]).args(flags),
        )
        .err()
        .unwrap()
    };
    assert!(start(&[]).contains("--allow-anonymous"));
    for flags in
        [&["--allow-anonymous"][..], &["--read-only-api-key-file", &write_file(&dir, "keys", "k")]]
    {
        assert!(start(flags).contains("cannot open"));
    }
}

#[test]
fn tls_and_mutual_tls_let_in_only_whom_they_should() {
    let dir = tempdir().unwrap();
    let [[ca, cert, key], [client_ca, client_cert, client_key]] =
        ["server", "client"].map(|name| certificates(&dir, name));
    let reaches = |server: &Server, scheme: &str, flags: &[&str]| {
        let url = format!("{scheme}://{}", server.address);
        nigh().args(["health", "--server", &url]).args(flags).output().unwrap().status.success()
    };
    let server = Server::start_with(&["--tls-cert", &cert, "--tls-key", &key]);
    assert!(
        !reaches(&server, "http", &[]) && !reaches(&server, "https", &["--tls-ca", &client_ca])
    );
    assert!(reaches(&server, "https", &["--tls-ca", &ca]));

    let server = Server::start_with(&[
        "--tls-cert",
        &cert,
        "--tls-key",
        &key,
        "--tls-client-ca",
        &client_ca,
    ]);
    let with = |cert, key| {
        reaches(
            &server,
            "https",
            &["--tls-ca", &ca, "--tls-client-cert", cert, "--tls-client-key", key],
        )
    };
    assert!(!reaches(&server, "https", &["--tls-ca", &ca]) && !with(&cert, &key));
    assert!(with(&client_cert, &client_key));

    let empty = write_file(&dir, "empty", "");
    for [cert, key, client_ca] in
        [[&cert, &client_key, &ca], [&empty, &key, &ca], [&cert, &key, &empty]]
    {
        let flags = ["--tls-cert", cert, "--tls-key", key, "--tls-client-ca", client_ca];
        let log = Server::try_spawn(serve(&Path::new(&empty).with_extension("data")).args(flags))
            .err()
            .unwrap();
        assert!(log.contains("cannot use --tls-cert"), "{log}");
    }
}
