//! The `nigh-warning` headers of a response.

use std::sync::Mutex;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use tonic::codegen::http::{HeaderMap, HeaderValue};

use crate::support::mutex::lock;

pub const HEADER: &str = "nigh-warning";

/// As in `grpc-message`: all but printable ASCII, and the percent sign.
const ENCODED: &AsciiSet = &CONTROLS.add(b'%');

/// Proxies refuse headers of more than a few kilobytes.
const MAX_BYTES_EACH: usize = 600;
const MAX_BYTES: usize = 1800;

/// The distinct warnings of one call, until they are sent.
#[derive(Default)]
pub struct Warnings(Mutex<Vec<HeaderValue>>);

impl Warnings {
    /// Those that do not fit are dropped.
    pub fn add(&self, warnings: impl IntoIterator<Item = String>) {
        for value in warnings.into_iter().filter_map(|warning| encode(&warning)) {
            let mut values = lock(&self.0);
            let bytes: usize = values.iter().map(HeaderValue::len).sum();
            if bytes + value.len() <= MAX_BYTES && !values.contains(&value) {
                values.push(value);
            }
        }
    }

    pub fn move_to(&self, headers: &mut HeaderMap) {
        for value in lock(&self.0).drain(..) {
            headers.append(HEADER, value);
        }
    }
}

fn encode(warning: &str) -> Option<HeaderValue> {
    let mut encoded = String::new();
    for letter in warning.chars() {
        if encoded.len() >= MAX_BYTES_EACH {
            encoded.push_str("...");
            break;
        }
        encoded.extend(utf8_percent_encode(letter.encode_utf8(&mut [0; 4]), ENCODED));
    }
    encoded.try_into().ok()
}
