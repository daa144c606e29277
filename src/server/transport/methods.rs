//! What the server knows of each call before it reads the request.

/// The kind of key that a call needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Nothing,
    Read,
    Write,
}

/// One call of the service, or all the requests of one kind: of other nodes, of health, of reflection, or
/// for the console's files.
pub struct Method {
    pub name: &'static str,
    pub access: Access,
    /// Whether it is meant to stay open, so that its duration says nothing of speed.
    pub is_lasting: bool,
}

const fn call(name: &'static str, access: Access) -> Method {
    Method { name, access, is_lasting: false }
}

const fn lasting(name: &'static str, access: Access) -> Method {
    Method { name, access, is_lasting: true }
}

/// The last stands for every path that is not listed, so a new call starts out as a write.
pub const METHODS: [Method; 29] = [
    call("Knn", Access::Read),
    lasting("Nearest", Access::Read),
    call("Upsert", Access::Write),
    call("UpsertBatch", Access::Write),
    call("Update", Access::Write),
    call("Delete", Access::Write),
    call("DeleteWhere", Access::Write),
    call("Get", Access::Read),
    call("KnnBatch", Access::Read),
    call("Scan", Access::Read),
    call("Count", Access::Read),
    call("Grid", Access::Read),
    lasting("Watch", Access::Read),
    call("Locate", Access::Read),
    lasting("Events", Access::Read),
    call("UpsertZones", Access::Write),
    call("DeleteZones", Access::Write),
    call("ListZones", Access::Read),
    call("CreateCollection", Access::Write),
    call("GetCollection", Access::Read),
    call("ListCollections", Access::Read),
    call("DeleteCollection", Access::Write),
    lasting("Backup", Access::Read),
    call("ListNodes", Access::Read),
    lasting("part", Access::Read),
    lasting("health", Access::Nothing),
    lasting("reflection", Access::Read),
    call("console", Access::Nothing),
    call("unknown", Access::Write),
];

pub const SERVICE_PREFIX: &str = "/nigh.v1.SpatialIndexService/";

pub const HEALTH_WATCH: &str = "/grpc.health.v1.Health/Watch";

/// The index in [`METHODS`] of the call at a path. `is_part` says that it asks for one node's part.
pub fn find(path: &str, is_part: bool) -> usize {
    let name = match path.strip_prefix(SERVICE_PREFIX) {
        Some(name) if name.starts_with(char::is_uppercase) => name,
        None if path.starts_with("/grpc.health.v1.Health/") => "health",
        None if path.starts_with("/grpc.reflection.") => "reflection",
        None if path.starts_with("/nigh.peer.v1.PeerService/") => "part",
        _ => "unknown",
    };
    let method = named(name);
    if is_part && METHODS[method].access == Access::Read { named("part") } else { method }
}

pub fn named(name: &str) -> usize {
    METHODS.iter().position(|method| method.name == name).unwrap_or(METHODS.len() - 1)
}
