//! Deciding which parcels take effect, and in what order.
//!
//! The decision depends only on the stream's messages and their stored times, so every replica
//! makes the same one, also when it starts again from a [`Position`].

use std::collections::BTreeMap;

use bytes::Bytes;

use super::packet::{Label, Packet};
use super::position::Position;

/// A packet is void if it was stored this many nanoseconds before or after it was sent. That ends
/// the wait for a dead sender's parcel, keeps a write that failed from landing much later, and keeps
/// a clock that is far ahead from expiring everything.
pub const MAX_DELAY: u64 = 60_000_000_000;

pub enum Verdict {
    Wait,
    Void,
    Apply(Vec<Bytes>),
}

struct Partial {
    first_sequence: u64,
    pieces: BTreeMap<u32, Bytes>,
}

pub struct Assembler {
    pub position: Position,
    partial: BTreeMap<Label, Partial>,
}

impl Assembler {
    /// It must be given every message from `position.resume` on.
    pub fn new(position: Position) -> Self {
        Self { position, partial: BTreeMap::new() }
    }

    /// A parcel takes effect at the packet that completes it, unless it or a later one of its
    /// sender's already has.
    pub fn take(&mut self, sequence: u64, time: i64, packet: Option<Packet>) -> Verdict {
        let is_new = sequence > self.position.applied;
        let mut verdict = Verdict::Wait;
        if let Some(Packet { label, index, count, piece }) =
            packet.filter(|packet| packet.index < packet.count)
        {
            if time.abs_diff(label.sent) > MAX_DELAY {
                verdict = Verdict::Void;
            } else if !self.position.has_passed(label.sender, label.number) {
                let new = || Partial { first_sequence: sequence, pieces: BTreeMap::new() };
                let partial = self.partial.entry(label).or_insert_with(new);
                partial.pieces.insert(index, piece);
                if partial.pieces.len() == count as usize
                    && let Some(whole) = self.partial.remove(&label).filter(|_| is_new)
                {
                    self.position.pass(label.sender, label.number);
                    verdict = Verdict::Apply(whole.pieces.into_values().collect());
                }
            }
        }
        self.partial.retain(|label, _| {
            time <= label.sent.saturating_add_unsigned(MAX_DELAY)
                && !self.position.has_passed(label.sender, label.number)
        });
        if is_new {
            let oldest = self.partial.values().map(|partial| partial.first_sequence).min();
            self.position.applied = sequence;
            self.position.time = time;
            self.position.resume = oldest.unwrap_or(sequence + 1);
        }
        verdict
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::super::packet::{pack, unpack};
    use super::*;
    use crate::database::{Action, Change};

    const SECOND: i64 = 1_000_000_000;

    fn parcel(sender: u64, number: u64, sent: i64, piece_bytes: usize) -> Vec<Bytes> {
        let change = Change::new(format!("{sender}-{number}"), Action::Drop);
        pack(Label { sender, number, sent }, &[change], piece_bytes)
    }

    /// The names of the changes that take effect, and the position after each message.
    fn run(from: Position, stream: &[(i64, Bytes)]) -> Vec<(Option<String>, Position)> {
        let mut assembler = Assembler::new(from.clone());
        let applied = from.applied;
        let messages = (1..).zip(stream).skip(from.resume as usize - 1);
        let steps = messages.filter_map(|(sequence, (time, bytes))| {
            let name = match assembler.take(sequence, *time, Packet::read(bytes.clone()).unwrap()) {
                Verdict::Apply(pieces) => Some(unpack(&pieces).unwrap().remove(0).collection),
                _ => None,
            };
            (sequence > applied || name.is_some()).then(|| (name, assembler.position.clone()))
        });
        steps.collect()
    }

    fn names(stream: &[(i64, Bytes)]) -> Vec<String> {
        run(Position::start("s", 1), stream).into_iter().filter_map(|(name, _)| name).collect()
    }

    #[test]
    fn a_parcel_applies_once_and_only_when_it_is_whole_and_timely() {
        let long = parcel(1, 1, 0, 10);
        let short = parcel(2, 1, 0, 99);
        let at = |time, packets: &[&Bytes]| {
            packets.iter().map(|&packet| (time, packet.clone())).collect::<Vec<_>>()
        };
        assert_eq!(
            names(&at(0, &[&long[2], &short[0], &long[0], &long[0], &long[1]])),
            ["2-1", "1-1"]
        );
        assert_eq!(
            names(&at(0, &[&long[0], &long[1], &short[0], &short[0], &"junk".into()])),
            ["2-1"]
        );
        assert_eq!(names(&at(0, &[&parcel(2, 2, 0, 99)[0], &short[0]])), ["2-2"]);
        assert!(
            names(&[at(61 * SECOND, &[&short[0]]), at(-61 * SECOND, &[&short[0]])].concat())
                .is_empty()
        );

        let abandoned = [at(0, &[&long[0], &short[0]]), at(61 * SECOND, &[&Bytes::new()])].concat();
        let resumes: Vec<_> = run(Position::start("s", 1), &abandoned)
            .iter()
            .map(|(_, position)| position.resume)
            .collect();
        assert_eq!(resumes, [1, 1, 4]);
    }

    #[test]
    fn starting_again_from_any_position_changes_nothing() {
        for seed in 0..60 {
            let rng = &mut Rng::with_seed(seed);
            let mut stream = Vec::new();
            let mut in_flight = Vec::new();
            let mut now = 0;
            for number in 0..40 {
                in_flight.extend(parcel(rng.u64(..3), number, now, rng.usize(8..40)));
                while !in_flight.is_empty() && rng.u8(..5) > 0 {
                    // Packets overtake each other, are lost and are repeated, and clocks go back.
                    let packet = in_flight.remove(rng.usize(..in_flight.len().min(3)));
                    in_flight.extend((rng.u8(..6) == 0).then(|| packet.clone()));
                    now += rng.i64(-4..10) * SECOND;
                    stream.extend((rng.u8(..12) > 0).then_some((now, packet)));
                }
            }
            let whole = run(Position::start("s", 1), &stream);
            assert!(whole.iter().any(|(name, _)| name.is_some()));
            for (done, (_, position)) in (1..).zip(&whole) {
                let stored = Position::decode(&position.encode()).unwrap().unwrap();
                assert_eq!(run(stored, &stream), whole[done..], "seed {seed}");
            }
        }
    }

    #[test]
    fn a_packet_of_version_1_still_reads() {
        let bytes = Bytes::from_static(include_bytes!("../../tests/data/format-2/packet"));
        let Packet { label, index, count, piece } = Packet::read(bytes).unwrap().unwrap();
        assert_eq!((label.number, index, count), (2, 0, 1));
        let Action::Upsert(points) = unpack(&[piece]).unwrap().remove(0).action else { panic!() };
        assert_eq!((points.ids.get(0), points.coordinates(0)), (&b"a"[..], &[1.0, 2.0][..]));
    }

    #[test]
    fn fuzz_packets_and_positions() {
        let packet = parcel(1, 1, 0, 99).remove(0);
        let position = Position { senders: vec![[1, 2]], ..Position::start("s", 1) }.encode();
        crate::testing::fuzz(
            &[packet.to_vec(), packet[37..packet.len() - 4].to_vec(), position],
            |bytes| {
                let bytes = Bytes::copy_from_slice(bytes);
                let is_packet = matches!(Packet::read(bytes.clone()), Ok(Some(_)));
                assert_eq!(is_packet, bytes == packet);
                is_packet | Position::decode(&bytes).is_ok() | unpack(&[bytes]).is_ok()
            },
        );
    }
}
