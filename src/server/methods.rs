//! What the server knows of each call before it reads the request.

use super::access::Need;

pub struct Method {
    pub name: &'static str,
    pub need: Need,
    /// Whether it is meant to stay open, so that its duration says nothing of speed.
    pub is_lasting: bool,
}

const fn call(name: &'static str, need: Need) -> Method {
    Method { name, need, is_lasting: false }
}

const fn lasting(name: &'static str, need: Need) -> Method {
    Method { name, need, is_lasting: true }
}

/// The last stands for every path that is not listed, so a new call starts out as a write.
pub const METHODS: [Method; 17] = [
    call("Knn", Need::Read),
    lasting("Nearest", Need::Read),
    call("Upsert", Need::Write),
    call("Delete", Need::Write),
    call("Get", Need::Read),
    call("KnnBatch", Need::Read),
    call("Scan", Need::Read),
    call("Count", Need::Read),
    lasting("Watch", Need::Read),
    call("CreateCollection", Need::Write),
    call("GetCollection", Need::Read),
    call("ListCollections", Need::Read),
    call("DeleteCollection", Need::Write),
    lasting("Backup", Need::Read),
    lasting("health", Need::Nothing),
    lasting("reflection", Need::Read),
    call("unknown", Need::Write),
];

pub const SERVICE_PREFIX: &str = "/nigh.v1.SpatialIndexService/";

pub const HEALTH_WATCH: &str = "/grpc.health.v1.Health/Watch";

/// The index in [`METHODS`] of the call at a path.
pub fn find(path: &str) -> usize {
    let name = match path.strip_prefix(SERVICE_PREFIX) {
        Some(name) if name.starts_with(char::is_uppercase) => name,
        None if path.starts_with("/grpc.health.v1.Health/") => "health",
        None if path.starts_with("/grpc.reflection.") => "reflection",
        _ => "unknown",
    };
    METHODS.iter().position(|method| method.name == name).unwrap_or(METHODS.len() - 1)
}
