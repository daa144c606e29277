//! A connection to NATS that a test can cut, or hold up in one direction.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;

#[derive(Default)]
struct State {
    is_cut: AtomicBool,
    is_slow: AtomicBool,
    /// The bytes that may still pass towards NATS, and from it. The rest are held.
    allowances: [AtomicI64; 2],
    sockets: Mutex<Vec<TcpStream>>,
    /// For each connection so far, the bytes that have come from NATS.
    received: Mutex<Vec<Arc<AtomicI64>>>,
}

pub struct Proxy {
    pub url: String,
    state: Arc<State>,
}

impl Proxy {
    pub fn to(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            url: format!("nats://{}", listener.local_addr().unwrap()),
            state: Arc::default(),
        };
        proxy.restore();
        let state = Arc::clone(&proxy.state);
        let target = target.to_owned();
        thread::spawn(move || {
            for client in listener.incoming().flatten().filter(|_| !state.is_cut.load(Relaxed)) {
                let Ok(server) = TcpStream::connect(&target) else { continue };
                let passed: [Arc<AtomicI64>; 2] = Default::default();
                state.received.lock().unwrap().push(Arc::clone(&passed[1]));
                for (direction, ends) in
                    [[&client, &server], [&server, &client]].into_iter().enumerate()
                {
                    let [from, to] = ends.map(|end| end.try_clone().unwrap());
                    let state = Arc::clone(&state);
                    let passed = Arc::clone(&passed[direction]);
                    to.set_nodelay(true).unwrap();
                    thread::spawn(move || relay(from, to, &state, direction, &passed));
                }
                state.sockets.lock().unwrap().extend([client, server]);
            }
        });
        proxy
    }

    /// The bytes that NATS has sent over each connection so far.
    pub fn received(&self) -> Vec<i64> {
        self.state.received.lock().unwrap().iter().map(|bytes| bytes.load(Relaxed)).collect()
    }

    pub fn cut(&self) {
        self.state.is_cut.store(true, Relaxed);
        self.state
            .sockets
            .lock()
            .unwrap()
            .drain(..)
            .for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    }

    /// To about 20 MB a second.
    pub fn slow_down(&self) {
        self.state.is_slow.store(true, Relaxed);
    }

    pub fn hold_sends_after(&self, bytes: i64) {
        self.state.allowances[0].store(bytes, Relaxed);
    }

    pub fn hold_answers(&self) {
        self.state.allowances[1].store(0, Relaxed);
    }

    pub fn restore(&self) {
        self.state.is_cut.store(false, Relaxed);
        self.state.allowances.iter().for_each(|allowance| allowance.store(i64::MAX, Relaxed));
    }
}

fn relay(
    mut from: TcpStream,
    mut to: TcpStream,
    state: &State,
    direction: usize,
    passed: &AtomicI64,
) {
    let mut buffer = vec![0; 64 << 10];
    let allowance = &state.allowances[direction];
    while let Ok(len @ 1..) = from.read(&mut buffer) {
        while allowance.load(Relaxed) <= 0 && !state.is_cut.load(Relaxed) {
            thread::sleep(std::time::Duration::from_millis(5));
        }
        if state.is_slow.load(Relaxed) {
            thread::sleep(std::time::Duration::from_nanos(50 * len as u64));
        }
        allowance.fetch_sub(len as i64, Relaxed);
        passed.fetch_add(len as i64, Relaxed);
        if to.write_all(&buffer[..len]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.cut();
    }
}
