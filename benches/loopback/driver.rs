//! A light load generator: one thread, raw sockets and prepared requests, the same for every server.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// One connection's side of a wire protocol.
pub trait Protocol {
    /// What is sent before any request.
    fn greet(&mut self, _out: &mut Vec<u8>) {}
    /// Appends request number `index`. The connection's requests are numbered from 0 in `turn`.
    fn request(&mut self, turn: usize, index: usize, out: &mut Vec<u8>);
    /// Takes one unit off the front of `input` if it is all there, and reports any response that
    /// it completes by its turn and bytes.
    fn parse(
        &mut self,
        input: &mut &[u8],
        out: &mut Vec<u8>,
        done: &mut dyn FnMut(usize, &[u8]),
    ) -> Option<()>;
    /// The ids in a response.
    fn ids(&self, response: &[u8]) -> Vec<String>;
}

pub type Connect<'a> = Box<dyn Fn() -> Box<dyn Protocol + 'a> + Send + 'a>;

#[derive(Clone, Copy)]
pub struct Load {
    pub connections: usize,
    /// Requests in flight on each connection.
    pub depth: usize,
    /// The time between requests, if they are not to go as fast as they are answered.
    pub pace: Duration,
    pub duration: Duration,
    pub most: usize,
}

impl Load {
    pub fn new(connections: usize, in_flight: usize) -> Self {
        let duration = Duration::from_secs(1);
        Self {
            connections,
            depth: in_flight / connections,
            pace: Duration::ZERO,
            duration,
            most: usize::MAX,
        }
    }
}

pub struct Outcome {
    pub seconds: f64,
    /// Microseconds, ascending.
    pub latencies: Vec<f64>,
}

impl Outcome {
    pub fn rate(&self) -> f64 {
        self.latencies.len() as f64 / self.seconds
    }

    pub fn percentile(&self, percent: usize) -> f64 {
        self.latencies[self.latencies.len() * percent / 100]
    }
}

struct Connection<'a> {
    socket: TcpStream,
    protocol: Box<dyn Protocol + 'a>,
    input: Vec<u8>,
    output: Vec<u8>,
    turns: usize,
    /// By turn: the request's index and when it was sent.
    in_flight: HashMap<usize, (usize, Instant), foldhash::fast::RandomState>,
}

/// Runs a load against a port of this machine, and shows `each` response with its request's index.
pub fn drive(
    port: u16,
    connect: &Connect,
    load: Load,
    mut each: impl FnMut(usize, &[u8]),
) -> Outcome {
    let open = |_| {
        let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
        let mut protocol = connect();
        socket.set_nodelay(true).unwrap();
        let (mut output, input, turns, in_flight) = <(Vec<u8>, _, _, _)>::default();
        protocol.greet(&mut output);
        socket.write_all(&std::mem::take(&mut output)).unwrap();
        Connection { socket, protocol, input, output, turns, in_flight }
    };
    let mut connections: Vec<_> = (0..load.connections).map(open).collect();
    // So that setting up connections is not timed.
    std::thread::sleep(Duration::from_millis(10) * load.connections as u32);

    let started = Instant::now();
    let mut sent = 0;
    let mut latencies = Vec::new();
    let mut buffer = vec![0; 1 << 18];
    loop {
        let now = Instant::now();
        let is_open = |sent| sent < load.most && now < started + load.duration;
        let due = |sent: usize| started + load.pace * sent as u32;
        for Connection { socket, protocol, output, turns, in_flight, .. } in &mut connections {
            while in_flight.len() < load.depth && is_open(sent) && due(sent) <= now {
                protocol.request(*turns, sent, output);
                in_flight.insert(*turns, (sent, now));
                *turns += 1;
                sent += 1;
            }
            socket.write_all(output).unwrap();
            output.clear();
        }
        if !is_open(sent) && latencies.len() == sent {
            latencies.sort_by(f64::total_cmp);
            return Outcome { seconds: started.elapsed().as_secs_f64(), latencies };
        }

        assert!(
            now < started + load.duration + Duration::from_secs(60),
            "the server stopped answering"
        );
        let wait = due(sent).checked_duration_since(now).unwrap_or(Duration::from_millis(100));
        let mut sockets: Vec<_> =
            connections.iter().map(|c| PollFd::new(&c.socket, PollFlags::IN)).collect();
        poll(&mut sockets, Some(&Timespec::try_from(wait).unwrap())).unwrap();
        let ready: Vec<_> = sockets.iter().map(|socket| !socket.revents().is_empty()).collect();
        for (connection, _) in connections.iter_mut().zip(ready).filter(|(_, ready)| *ready) {
            let Connection { socket, protocol, input, output, in_flight, .. } = connection;
            let len = socket.read(&mut buffer).unwrap();
            assert!(len > 0, "the server closed the connection");
            input.extend_from_slice(&buffer[..len]);
            let mut rest = &input[..];
            let arrived = Instant::now();
            let mut done = |turn, response: &[u8]| {
                let (index, sent) = in_flight.remove(&turn).unwrap();
                latencies.push((arrived - sent).as_secs_f64() * 1e6);
                each(index, response);
            };
            while protocol.parse(&mut rest, output, &mut done).is_some() {}
            input.drain(..input.len() - rest.len());
        }
    }
}
