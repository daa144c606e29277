//! NATS servers on loopback, configured as `docs/replication.md` advises.

use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use async_nats::jetstream::{self, stream::Stream};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{eventually, own_loopback};

pub struct Nats {
    dir: TempDir,
    pub addresses: Vec<String>,
    nodes: Vec<Option<Child>>,
}

impl Nats {
    pub fn start(nodes: usize) -> Self {
        Self::start_with(nodes, "")
    }

    pub fn start_with(nodes: usize, more: &str) -> Self {
        Self::start_on(&own_loopback(), nodes, more)
    }

    pub fn start_on(host: &str, nodes: usize, more: &str) -> Self {
        let dir = TempDir::new().unwrap();
        let addresses: Vec<_> = (0..nodes).map(|node| format!("{host}:{}", 4222 + node)).collect();
        let routes: Vec<_> =
            (0..nodes).map(|node| format!("\"nats://{host}:{}\"", 6222 + node)).collect();
        for (node, address) in addresses.iter().enumerate() {
            let store = dir.path().join(node.to_string());
            let mut config = format!(
                "server_name: n{node}\nlisten: \"{address}\"\njetstream {{ store_dir: {store:?}, sync_interval: always }}\n{more}\n"
            );
            if nodes > 1 {
                let port = 6222 + node;
                let routes = routes.join(",");
                config += &format!(
                    "cluster {{ name: c, listen: \"{host}:{port}\", no_advertise: true, routes: [{routes}] }}"
                );
            }
            std::fs::write(store.with_extension("conf"), config).unwrap();
        }
        let mut nats = Self { dir, addresses, nodes: (0..nodes).map(|_| None).collect() };
        (0..nodes).for_each(|node| nats.revive(node));
        nats
    }

    /// One node that stores at most `size`. Its clients cannot see that limit.
    pub fn start_limited(size: &str) -> Self {
        let mut nats = Self::start(1);
        nats.restart_limited(size);
        nats
    }

    pub fn restart_limited(&mut self, size: &str) {
        self.kill(0);
        let path = self.store(0).with_extension("conf");
        let config = std::fs::read_to_string(&path).unwrap();
        let (start, _) = config.split_once("sync_interval: always").unwrap();
        std::fs::write(path, format!("{start}sync_interval: always, max_file_store: {size} }}"))
            .unwrap();
        self.revive(0);
    }

    pub fn urls(&self) -> String {
        self.addresses
            .iter()
            .map(|address| format!("nats://{address}"))
            .collect::<Vec<_>>()
            .join(",")
    }

    pub fn store(&self, node: usize) -> std::path::PathBuf {
        self.dir.path().join(node.to_string())
    }

    pub fn revive(&mut self, node: usize) {
        let mut command = Command::new("nats-server");
        command.arg("-c").arg(self.store(node).with_extension("conf")).stderr(Stdio::null());
        self.nodes[node] = Some(command.spawn().expect("nats-server should be on the PATH"));
        let is_up = (0..3000).any(|_| {
            std::thread::sleep(Duration::from_millis(10));
            TcpStream::connect(&self.addresses[node]).is_ok()
        });
        assert!(is_up, "nats-server did not start");
    }

    pub fn kill(&mut self, node: usize) {
        if let Some(mut child) = self.nodes[node].take() {
            child.kill().and_then(|()| child.wait()).unwrap();
        }
    }

    pub fn pid(&self, node: usize) -> u32 {
        self.nodes[node].as_ref().unwrap().id()
    }

    pub fn signal(&self, node: usize, signal: Signal) {
        kill_process(Pid::from_child(self.nodes[node].as_ref().unwrap()), signal).unwrap();
    }

    pub async fn context(&self) -> jetstream::Context {
        jetstream::new(async_nats::connect(&self.addresses).await.unwrap())
    }

    /// As it is now, once it has a leader.
    pub async fn stream(&self, name: &str) -> Stream {
        for _ in 0..300 {
            if let Ok(stream) = self.context().await.get_stream(name).await
                && stream
                    .cached_info()
                    .cluster
                    .as_ref()
                    .is_none_or(|cluster| cluster.leader.is_some())
            {
                return stream;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        panic!("the stream {name} never had a leader")
    }

    /// The sequence of the oldest message that is kept.
    pub async fn first_message(&self) -> u64 {
        self.stream("nigh").await.cached_info().state.first_sequence
    }

    pub async fn until_trimmed_past(&self, sequence: u64) {
        eventually("the stream was trimmed", async || self.first_message().await > sequence).await;
    }

    /// The name of the stream that holds the snapshots.
    pub async fn bucket(&self) -> String {
        let subject = self.stream("nigh").await.cached_info().config.subjects[0].clone();
        format!("OBJ_nigh-{}", subject.rsplit('.').next().unwrap())
    }

    pub async fn leader(&self) -> usize {
        let cluster = self.stream("nigh").await.cached_info().cluster.clone();
        cluster.unwrap().leader.unwrap()[1..].parse().unwrap()
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        (0..self.nodes.len()).for_each(|node| self.kill(node));
    }
}
