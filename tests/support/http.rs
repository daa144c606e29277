//! Plain HTTP/1.0, in which an answer ends with its connection.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::Server;

pub const JSON: &str = "Content-Type: application/json";

pub struct HttpAnswer {
    pub code: u16,
    /// In lower case.
    pub head: String,
    pub body: Vec<u8>,
}

impl HttpAnswer {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}

impl Server {
    /// `request` is a method and a path. Its `Host` is the server's address, unless it is among the headers.
    pub fn http(&self, request: &str, headers: &[&str], body: impl AsRef<[u8]>) -> HttpAnswer {
        let body = body.as_ref();
        let mut head = format!("{request} HTTP/1.0\r\nContent-Length: {}\r\n", body.len());
        if !headers.iter().any(|header| header.starts_with("Host:")) {
            head += &format!("Host: {}\r\n", self.address);
        }
        head.extend(headers.iter().flat_map(|header| [header, "\r\n"]));
        let mut socket = TcpStream::connect(&self.address).unwrap();
        socket.write_all(&[head.as_bytes(), b"\r\n", body].concat()).unwrap();
        let mut all = Vec::new();
        socket.read_to_end(&mut all).unwrap();
        let end = all.windows(4).position(|bytes| bytes == b"\r\n\r\n").expect("an HTTP answer");
        let head = String::from_utf8_lossy(&all[..end]).to_lowercase();
        HttpAnswer { code: head[9..12].parse().unwrap(), head, body: all[end + 4..].into() }
    }

    /// Calls a method of the service in JSON.
    pub fn json(&self, method: &str, headers: &[&str], body: &str) -> HttpAnswer {
        let request = format!("POST /nigh.v1.SpatialIndexService/{method}");
        self.http(&request, &[headers, &[JSON]].concat(), body)
    }
}
