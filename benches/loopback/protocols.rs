//! Just enough of gRPC, RESP and PostgreSQL's protocol to send prepared requests.

use std::collections::HashMap;

use prost::Message;

use crate::driver::{Connect, Protocol};
use crate::support::id;
use crate::support::proto::{KnnResponse, ScanResponse};

struct Grpc<'a> {
    method: &'a str,
    requests: &'a [Vec<u8>],
    /// Whether all requests go on one stream, and not in a call each.
    pipelined: bool,
    bodies: HashMap<u32, Vec<u8>, foldhash::fast::RandomState>,
    answered: usize,
}

pub fn grpc_request(message: &impl Message) -> Vec<u8> {
    [&[0][..], &(message.encoded_len() as u32).to_be_bytes(), &message.encode_to_vec()].concat()
}

pub fn grpc<'a>(method: &'a str, requests: &'a [Vec<u8>], pipelined: bool) -> Connect<'a> {
    Box::new(move || {
        Box::new(Grpc { method, requests, pipelined, bodies: HashMap::default(), answered: 0 })
    })
}

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
const WINDOW_UPDATE: u8 = 8;
const END_STREAM: u8 = 1;
const ACK: u8 = 1;
const END_HEADERS: u8 = 4;

fn frame(out: &mut Vec<u8>, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
    out.extend(&(payload.len() as u32).to_be_bytes()[1..]);
    out.extend([kind, flags]);
    out.extend(stream.to_be_bytes());
    out.extend(payload);
}

impl Protocol for Grpc<'_> {
    /// Opens windows of 2 GB, more than any run receives.
    fn greet(&mut self, out: &mut Vec<u8>) {
        out.extend(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
        frame(out, SETTINGS, 0, 0, &[0, 4, 0x7f, 0xff, 0, 0]);
        frame(out, WINDOW_UPDATE, 0, 0, &[0x7f, 0, 0, 0]);
    }

    fn request(&mut self, turn: usize, index: usize, out: &mut Vec<u8>) {
        let stream = if self.pipelined { 1 } else { 2 * turn as u32 + 1 };
        // The first call enters its headers in the HPACK table, and later ones refer to them.
        if turn == 0 {
            let path = format!("/nigh.v1.SpatialIndexService/{}", self.method);
            let mut block = vec![0x83, 0x86];
            for (name, value) in [
                (":path", &path[..]),
                (":authority", "localhost"),
                ("content-type", "application/grpc"),
                ("te", "trailers"),
            ] {
                block.extend(
                    [
                        &[0x40, name.len() as u8],
                        name.as_bytes(),
                        &[value.len() as u8],
                        value.as_bytes(),
                    ]
                    .concat(),
                );
            }
            frame(out, HEADERS, END_HEADERS, stream, &block);
        } else if !self.pipelined {
            frame(out, HEADERS, END_HEADERS, stream, &[0x83, 0x86, 0xc1, 0xc0, 0xbf, 0xbe]);
        }
        let flags = if self.pipelined { 0 } else { END_STREAM };
        frame(out, DATA, flags, stream, &self.requests[index % self.requests.len()]);
    }

    fn parse(
        &mut self,
        input: &mut &[u8],
        out: &mut Vec<u8>,
        done: &mut dyn FnMut(usize, &[u8]),
    ) -> Option<()> {
        let (&[a, b, c, kind, flags, s0, s1, s2, s3], rest) = input.split_first_chunk()?;
        let (payload, rest) = rest.split_at_checked(u32::from_be_bytes([0, a, b, c]) as usize)?;
        let stream = u32::from_be_bytes([s0, s1, s2, s3]);
        *input = rest;
        match kind {
            DATA => {
                let body = self.bodies.entry(stream).or_default();
                body.extend(payload);
                let mut unread = &body[..];
                while self.pipelined
                    && let Some((&[_, a, b, c, d], rest)) = unread.split_first_chunk()
                    && let Some((message, rest)) =
                        rest.split_at_checked(u32::from_be_bytes([a, b, c, d]) as usize)
                {
                    done(self.answered, message);
                    unread = rest;
                    self.answered += 1;
                }
                body.drain(..body.len() - unread.len());
            }
            HEADERS if flags & END_STREAM != 0 => {
                let body = self.bodies.remove(&stream).filter(|_| !self.pipelined);
                done(stream as usize / 2, &body.expect("a call failed")[5..]);
            }
            SETTINGS if flags & ACK == 0 => frame(out, SETTINGS, ACK, 0, &[]),
            PING if flags & ACK == 0 => frame(out, PING, ACK, 0, payload),
            HEADERS | SETTINGS | PING | WINDOW_UPDATE => {}
            _ => panic!("unexpected frame {kind}: {payload:?}"),
        }
        Some(())
    }

    fn ids(&self, response: &[u8]) -> Vec<String> {
        if self.method == "Scan" {
            return ScanResponse::decode(response)
                .unwrap()
                .points
                .into_iter()
                .map(|point| point.id)
                .collect();
        }
        let neighbors = KnnResponse::decode(response).unwrap().neighbors;
        neighbors.iter().map(|found| id(found).into()).collect()
    }
}

struct Resp<'a> {
    requests: &'a [Vec<u8>],
    answered: usize,
}

/// The words of `command`, which hold no spaces themselves.
pub fn resp_request(command: &str) -> Vec<u8> {
    let words: Vec<_> =
        command.split(' ').map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
    format!("*{}\r\n{}", words.len(), words.concat()).into_bytes()
}

pub fn resp(requests: &[Vec<u8>]) -> Connect<'_> {
    Box::new(move || Box::new(Resp { requests, answered: 0 }))
}

/// Skips one value, and shows its strings to `each`.
fn resp_value<'a>(input: &'a [u8], each: &mut dyn FnMut(&[u8])) -> Option<&'a [u8]> {
    let (line, rest) = input.split_at(input.iter().position(|&byte| byte == b'\n')? + 1);
    let number = || {
        line[1..line.len() - 2].iter().fold(0, |sum, digit| 10 * sum + usize::from(digit - b'0'))
    };
    match line[0] {
        b'+' | b':' => Some(rest),
        b'*' => (0..number()).try_fold(rest, |rest, _| resp_value(rest, each)),
        b'$' => rest.get(number() + 2..).inspect(|_| each(&rest[..number()])),
        _ => panic!("{}", String::from_utf8_lossy(line)),
    }
}

impl Protocol for Resp<'_> {
    fn request(&mut self, _: usize, index: usize, out: &mut Vec<u8>) {
        out.extend(&self.requests[index % self.requests.len()]);
    }

    fn parse(
        &mut self,
        input: &mut &[u8],
        _: &mut Vec<u8>,
        done: &mut dyn FnMut(usize, &[u8]),
    ) -> Option<()> {
        let rest = resp_value(input, &mut |_| {})?;
        done(self.answered, &input[..input.len() - rest.len()]);
        *input = rest;
        self.answered += 1;
        Some(())
    }

    fn ids(&self, response: &[u8]) -> Vec<String> {
        let mut ids = Vec::new();
        resp_value(response, &mut |id| ids.push(String::from_utf8_lossy(id).into()));
        ids
    }
}

/// Runs one prepared statement, which takes a longitude and a latitude and returns ids.
struct Postgres<'a> {
    statement: &'a str,
    places: &'a [[f64; 2]],
    rows: Vec<u8>,
    answered: usize,
}

pub fn postgres<'a>(statement: &'a str, places: &'a [[f64; 2]]) -> Connect<'a> {
    Box::new(move || Box::new(Postgres { statement, places, rows: Vec::new(), answered: 0 }))
}

fn message(out: &mut Vec<u8>, kind: &[u8], parts: &[&[u8]]) {
    out.extend(kind);
    out.extend((4 + parts.iter().map(|part| part.len() as u32).sum::<u32>()).to_be_bytes());
    parts.iter().for_each(|part| out.extend(*part));
}

impl Protocol for Postgres<'_> {
    fn greet(&mut self, out: &mut Vec<u8>) {
        message(out, b"", &[&[0, 3, 0, 0], b"user\0postgres\0\0"]);
        message(out, b"P", &[b"near\0", self.statement.as_bytes(), &[0; 3]]);
    }

    fn request(&mut self, _: usize, index: usize, out: &mut Vec<u8>) {
        let [lon, lat] = self.places[index % self.places.len()].map(f64::to_be_bytes);
        let two_binary_values = [0, 1, 0, 1, 0, 2];
        let eight = 8u32.to_be_bytes();
        message(out, b"B", &[b"\0near\0", &two_binary_values, &eight, &lon, &eight, &lat, &[0; 2]]);
        message(out, b"E", &[&[0; 5]]);
        message(out, b"S", &[]);
    }

    fn parse(
        &mut self,
        input: &mut &[u8],
        _: &mut Vec<u8>,
        done: &mut dyn FnMut(usize, &[u8]),
    ) -> Option<()> {
        let (&[kind, a, b, c, d], rest) = input.split_first_chunk()?;
        let (payload, rest) =
            rest.split_at_checked(u32::from_be_bytes([a, b, c, d]) as usize - 4)?;
        *input = rest;
        match kind {
            b'D' => self.rows.extend(payload[6..].iter().chain(b" ")),
            b'C' => {
                done(self.answered, &self.rows);
                self.rows.clear();
                self.answered += 1;
            }
            b'E' => panic!("{}", String::from_utf8_lossy(payload)),
            _ => {}
        }
        Some(())
    }

    fn ids(&self, response: &[u8]) -> Vec<String> {
        String::from_utf8_lossy(response).split_whitespace().map(String::from).collect()
    }
}
