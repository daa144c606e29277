//! Logging in to NATS, and its permissions.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use nkeys::KeyPair;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::group::{converge, replica};
use crate::support::nats::Nats;
use crate::support::proto::Metric;
use crate::support::{Server, serve};

async fn works(flags: &[&str]) {
    let server = Server::start_with(&[flags, &["--log-level", "trace"]].concat());
    server.create(&format!("c{}", fastrand::u64(..)), 1, Metric::Euclidean).await;
    assert!(!server.log().contains("s3cret"));
}

fn is_refused(flags: &[&str], cause: &str) {
    let log = Server::try_spawn(serve(tempdir().unwrap().path()).args(flags)).err().unwrap();
    assert!(log.contains(cause) && !log.contains("s3cret"), "{log}");
}

#[tokio::test]
async fn a_password_or_a_token() {
    let nats = Nats::start_with(1, "authorization { user: me, password: \"s3cret@/\" }");
    works(&["--nats", &nats.urls(), "--nats-user", "me", "--nats-password", "s3cret@/"]).await;
    works(&["--nats", &format!("nats://me:s3cret%40%2F@{}", nats.addresses[0])]).await;
    is_refused(&["--nats", &format!("nats://me:s3cret@{}", nats.addresses[0])], "NATS refused");
    is_refused(&["--nats", "nats://me:s3cret@"], "expected URLs");

    let nats = Nats::start_with(1, "authorization { token: s3cret }");
    works(&["--nats", &nats.urls(), "--nats-token", "s3cret"]).await;
    is_refused(&["--nats", &nats.urls()], "--nats-token");
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, claims: Value) -> String {
    let body =
        json!({"iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "nats": claims});
    let parts = [json!({"typ": "JWT", "alg": "ed25519-nkey"}), body];
    let signed = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[tokio::test]
async fn a_credentials_file() {
    let operator = KeyPair::new_operator();
    let user = KeyPair::new_user();
    let system = KeyPair::new_account();
    let account = KeyPair::new_account();
    let limits = json!({"subs": -1, "data": -1, "payload": -1, "conn": -1, "imports": -1, "exports": -1, "disk_storage": -1, "mem_storage": -1, "streams": -1, "consumer": -1});
    let config = format!(
        "operator: {:?}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload {{ {1}: {:?}, {}: {:?} }}",
        jwt(&operator, &operator, json!({"type": "operator", "version": 2})),
        system.public_key(),
        jwt(&operator, &system, json!({"type": "account", "version": 2})),
        account.public_key(),
        jwt(&operator, &account, json!({"type": "account", "version": 2, "limits": limits})),
    );
    let nats = Nats::start_with(1, &config);
    let dir = tempdir().unwrap();
    let token = jwt(
        &account,
        &user,
        json!({"type": "user", "version": 2, "subs": -1, "data": -1, "payload": -1}),
    );
    let block = |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n");
    let path = dir.path().join("user.creds");
    std::fs::write(
        &path,
        block("NATS USER JWT", token) + &block("USER NKEY SEED", user.seed().unwrap()),
    )
    .unwrap();
    works(&["--nats", &nats.urls(), "--nats-credentials", path.to_str().unwrap()]).await;
    is_refused(&["--nats", &nats.urls()], "--nats-credentials");
    is_refused(
        &["--nats", &nats.urls(), "--nats-credentials", "absent.creds"],
        "cannot use absent.creds",
    );
}

#[tokio::test]
async fn mutual_tls() {
    let dir = tempdir().unwrap();
    let key = rcgen::KeyPair::generate().unwrap();
    let write = |name: &str, text: String| {
        std::fs::write(dir.path().join(name), text).unwrap();
        dir.path().join(name).to_str().unwrap().to_owned()
    };
    let authority = || {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(rcgen::DnType::CommonName, "authority");
        CertifiedIssuer::self_signed(params, rcgen::KeyPair::generate().unwrap()).unwrap()
    };
    let issuer = authority();
    let host = crate::support::own_loopback();
    let certificate =
        CertificateParams::new([host.clone()]).unwrap().signed_by(&key, &issuer).unwrap();
    let ca = write("ca", issuer.pem());
    let cert = write("cert", certificate.pem());
    let key = write("key", key.serialize_pem());
    let nats = Nats::start_on(
        &host,
        1,
        &format!("tls {{ cert_file: {cert:?}, key_file: {key:?}, ca_file: {ca:?}, verify: true }}"),
    );
    let flags =
        ["--nats", &nats.urls(), "--nats-tls-cert", &cert, "--nats-tls-key", &key, "--nats-tls-ca"];
    works(&[&flags[..], &[&ca]].concat()).await;

    let stranger = write("stranger", authority().pem());
    let waiting = Server::launch(&dir.path().join("data"), &[&flags[..], &[&stranger]].concat());
    waiting.until_it_logs("invalid peer certificate").await;
}

/// The user `nigh`, with the permissions that the documentation gives, less one subject.
fn permissions_without(subject: &str) -> String {
    let page = include_str!("../../docs/replication.md");
    let (_, rest) = page.split_once("```text\npermissions").unwrap();
    let permissions =
        rest.split_once("```").unwrap().0.replace(&format!("\"{subject}\""), "\"other\"");
    format!(
        "authorization {{ users: [{{ user: nigh, password: s3cret, permissions {permissions} }}] }}"
    )
}

fn login(nats: &Nats) -> String {
    format!("nats://nigh:s3cret@{}", nats.addresses[0])
}

#[tokio::test]
async fn the_documented_permissions_are_enough_to_trim_and_to_restore() {
    let nats = Nats::start_with(1, &permissions_without("nothing"));
    let first = replica(&login(&nats));
    first.create_grid("c", 200_000).await.delete(0..100_000).await.unwrap();
    first.until_it_logs("trimmed the stream").await;
    let second = replica(&login(&nats));
    converge(&[&first, &second]).await;
    assert!(second.log().contains("restored a snapshot"));
    assert!(!(first.log() + &second.log()).contains("does not permit"));
}

#[tokio::test]
async fn a_missing_permission_is_reported_as_one() {
    for subject in ["$JS.API.>", "_INBOX.>"] {
        let nats = Nats::start_with(1, &permissions_without(subject));
        is_refused(&["--nats", &login(&nats)], "NATS does not permit");
    }
    let nats = Nats::start_with(1, &permissions_without("$O.>"));
    let server = replica(&login(&nats));
    server.create_grid("c", 200_000).await.delete(0..100_000).await.unwrap();
    server.until_it_logs("the stream was not trimmed error=NATS does not permit").await;
    assert!(server.log().contains("Violation for Publish to \"$O."));
}
