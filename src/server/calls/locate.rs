//! The Locate call.

use futures_util::stream;
use prost::encoding::encode_varint;
use rayon::prelude::*;
use tonic::Status;

use super::streaming::{INLINE_BYTES, Responses, inline_unless, produce};
use super::{Call, ServerState};
use crate::collection::{Zone, Zones};
use crate::geometry::{Vertex, check_dimensions};
use crate::server::wire::codec::Encoded;
use crate::server::wire::encode::MESSAGE_BYTES;
use crate::server::wire::fields::locate_response::{COUNTS, REVISION, ZONES};
use crate::server::wire::memory::{StreamLimits, charge_message};
use crate::server::wire::proto;
use crate::support::invalid::Invalid;
use crate::support::priority::{self, Work, background_cores, note_short_query};
use crate::support::protobuf::{delimited_len, put_bytes, put_varint};
use crate::support::quota::Reservation;

/// Up to this many positions are answered on the runtime, if they are in few zones.
const INLINE_POSITIONS: usize = 4;
const INLINE_ZONES: usize = 64;
/// The positions that one thread takes at a time. Their counts take at most 5 bytes each.
const RUN: usize = 8192;
const COUNTS_BYTES: usize = 5 * RUN;

pub async fn locate(
    state: &ServerState,
    call: &Call,
    request: Encoded,
) -> Result<Responses, Status> {
    let is_long = request.0.len() > INLINE_BYTES;
    let request: proto::LocateRequest = inline_unless(is_long, || request.decode()).await??;
    let snapshot = state.snapshot(call, &request.collection, request.min_revision).await?;
    let schema = snapshot.schema;
    let queries = request.queries;
    let check = move || {
        check_dimensions(schema).and_then(|()| schema.check_points(&queries))?;
        Ok(queries)
    };
    let queries: Result<_, Invalid> = inline_unless(is_long, check).await?;
    let queries = queries.map_err(|invalid| invalid.within("queries"))?;
    let limits = state.stream_limits.clone();
    let mut answer = Answer {
        zones: snapshot.zones.clone(),
        revision: snapshot.revision,
        _memory: charge_message(size_of_val(&queries[..]))?,
        queries,
        next: Next::default(),
        is_started: false,
        limits: limits.clone(),
    };
    if answer.is_short() {
        note_short_query();
        return Ok(Box::pin(stream::iter(answer.by_ref().flatten().map(Ok).collect::<Vec<_>>())));
    }
    Ok(produce(answer, None, limits))
}

/// How far an answer has come.
#[derive(Clone, Copy, Default, PartialEq)]
struct Next {
    position: usize,
    /// How many zones of that position have been sent. If any have, so has its count.
    zones: usize,
}

/// The messages of one call, made a few at a time.
struct Answer {
    zones: Zones,
    revision: u64,
    queries: Vec<f64>,
    next: Next,
    is_started: bool,
    limits: StreamLimits,
    _memory: Option<Reservation>,
}

impl Answer {
    fn positions(&self) -> &[Vertex] {
        self.queries.as_chunks().0
    }

    fn is_short(&self) -> bool {
        self.positions().len() <= INLINE_POSITIONS
            && self.positions().iter().all(|&point| self.zones.has_at_most(INLINE_ZONES, point))
    }

    /// One message of at most `most` bytes, from `next` up to the position `end` if that fits.
    fn message(&self, mut next: Next, end: usize, most: usize) -> (Encoded, Next) {
        let mut counts = Vec::new();
        let mut out = Vec::new();
        let mut found = Vec::new();
        'positions: while next.position < end {
            self.zones.locate(self.positions()[next.position], &mut found);
            let size = |zones: &[&Zone]| -> usize {
                zones.iter().map(|zone| delimited_len(zone.id.len())).sum()
            };
            // A position is split among messages only if it fits in none.
            if !out.is_empty() && out.len() + size(&found) > most - COUNTS_BYTES {
                break;
            }
            if next.zones == 0 {
                encode_varint(found.len() as u64, &mut counts);
            }
            for zone in &found[next.zones..] {
                if out.len() + delimited_len(zone.id.len()) > most - COUNTS_BYTES {
                    break 'positions;
                }
                put_bytes(&mut out, ZONES, &zone.id);
                next.zones += 1;
            }
            next = Next { position: next.position + 1, zones: 0 };
        }
        put_bytes(&mut out, COUNTS, &counts);
        put_varint(&mut out, REVISION, self.revision);
        (out.into(), next)
    }
}

impl Iterator for Answer {
    type Item = Vec<Encoded>;

    /// Makes a message on each core. Those after one that did not hold its whole run are dropped.
    fn next(&mut self) -> Option<Vec<Encoded>> {
        let len = self.positions().len();
        if std::mem::replace(&mut self.is_started, true) && self.next.position == len {
            return None;
        }
        let most = self.limits.step_bytes(MESSAGE_BYTES).max(2 * COUNTS_BYTES);
        let runs = (len - self.next.position).div_ceil(RUN).clamp(1, 2 * background_cores());
        let make = |run: usize| {
            let position = self.next.position + run * RUN;
            let start = if run == 0 { self.next } else { Next { position, zones: 0 } };
            (start, self.message(start, len.min(position + RUN), most))
        };
        let made: Vec<_> = if runs == 1 {
            vec![make(0)]
        } else {
            let in_background = |run| {
                priority::set(Work::Background);
                make(run)
            };
            (0..runs).into_par_iter().map(in_background).collect()
        };
        let mut messages = Vec::new();
        for (start, (message, next)) in made {
            if start != self.next {
                break;
            }
            messages.push(message);
            self.next = next;
        }
        Some(messages)
    }
}
