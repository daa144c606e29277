//! Deciding which batches take effect, and in what order.
//!
//! The decision depends only on the stream's messages and their stored times, so every replica
//! makes the same one, also when it starts again from a [`Position`].

use std::collections::BTreeMap;

use bytes::Bytes;

use super::fragment::{BatchId, Fragment};
use super::position::Position;

/// A fragment is rejected if it was stored this many nanoseconds before or after it was sent. That ends
/// the wait for a dead sender's batch, keeps a write that failed from landing much later, and keeps
/// a clock that is far ahead from expiring everything.
pub const MAX_DELAY: u64 = 60_000_000_000;

/// What one message means for its batch.
pub enum Decision {
    /// Nothing takes effect at this message.
    Wait,
    /// It was stored too long before or after it was sent.
    Reject,
    /// The batch is complete, and these are its parts.
    Apply(Vec<Bytes>),
}

struct Partial {
    first_sequence: u64,
    parts: BTreeMap<u32, Bytes>,
}

/// Joins fragments into batches. The follower owns it.
pub struct Assembler {
    pub position: Position,
    partial: BTreeMap<BatchId, Partial>,
}

impl Assembler {
    /// It must be given every message from `position.resume` on.
    pub fn new(position: Position) -> Self {
        Self { position, partial: BTreeMap::new() }
    }

    /// A batch takes effect at the fragment that completes it, unless it or a later one of its
    /// sender's already has.
    pub fn take(&mut self, sequence: u64, time: i64, fragment: Option<Fragment>) -> Decision {
        let is_new = sequence > self.position.applied;
        let mut decision = Decision::Wait;
        if let Some(Fragment { batch_id, index, count, data }) =
            fragment.filter(|fragment| fragment.index < fragment.count)
        {
            if time.abs_diff(batch_id.sent) > MAX_DELAY {
                decision = Decision::Reject;
            } else if !self.position.has_passed(batch_id.sender, batch_id.number) {
                let new = || Partial { first_sequence: sequence, parts: BTreeMap::new() };
                let partial = self.partial.entry(batch_id).or_insert_with(new);
                partial.parts.insert(index, data);
                if partial.parts.len() == count as usize
                    && let Some(whole) = self.partial.remove(&batch_id).filter(|_| is_new)
                {
                    self.position.pass(batch_id.sender, batch_id.number);
                    decision = Decision::Apply(whole.parts.into_values().collect());
                }
            }
        }
        self.partial.retain(|batch_id, _| {
            time <= batch_id.sent.saturating_add_unsigned(MAX_DELAY)
                && !self.position.has_passed(batch_id.sender, batch_id.number)
        });
        if is_new {
            let oldest = self.partial.values().map(|partial| partial.first_sequence).min();
            self.position.applied = sequence;
            self.position.time = time;
            self.position.resume = oldest.unwrap_or(sequence + 1);
        }
        decision
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::super::fragment::{pack, unpack};
    use super::super::position::LastBatch;
    use super::super::tests::decode;
    use super::*;
    use crate::database::{Action, Change, Command};

    const SECOND: i64 = 1_000_000_000;

    fn batch(sender: u64, number: u64, sent: i64, fragment_bytes: usize) -> Vec<Bytes> {
        let change = Change::new(format!("{sender}-{number}"), Action::Drop);
        pack(BatchId { sender, number, sent }, &[change.into()], fragment_bytes)
    }

    fn first_change(parts: &[Bytes]) -> Change {
        let Command::Plain(change) = unpack(parts, decode).unwrap().remove(0) else { panic!() };
        change
    }

    /// The names of the changes that take effect, and the position after each message.
    fn run(from: Position, stream: &[(i64, Bytes)]) -> Vec<(Option<String>, Position)> {
        let mut assembler = Assembler::new(from.clone());
        let applied = from.applied;
        let messages = (1..).zip(stream).skip(from.resume as usize - 1);
        let steps = messages.filter_map(|(sequence, (time, bytes))| {
            let name = match assembler.take(sequence, *time, Fragment::read(bytes.clone()).unwrap())
            {
                Decision::Apply(parts) => Some(first_change(&parts).collection),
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
    fn a_batch_applies_once_and_only_when_it_is_whole_and_timely() {
        let long = batch(1, 1, 0, 10);
        let short = batch(2, 1, 0, 99);
        let at = |time, fragments: &[&Bytes]| {
            fragments.iter().map(|&fragment| (time, fragment.clone())).collect::<Vec<_>>()
        };
        assert_eq!(
            names(&at(0, &[&long[2], &short[0], &long[0], &long[0], &long[1]])),
            ["2-1", "1-1"]
        );
        assert_eq!(
            names(&at(0, &[&long[0], &long[1], &short[0], &short[0], &"junk".into()])),
            ["2-1"]
        );
        assert_eq!(names(&at(0, &[&batch(2, 2, 0, 99)[0], &short[0]])), ["2-2"]);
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
                in_flight.extend(batch(rng.u64(..3), number, now, rng.usize(8..40)));
                while !in_flight.is_empty() && rng.u8(..5) > 0 {
                    // Packets overtake each other, are lost and are repeated, and clocks go back.
                    let fragment = in_flight.remove(rng.usize(..in_flight.len().min(3)));
                    in_flight.extend((rng.u8(..6) == 0).then(|| fragment.clone()));
                    now += rng.i64(-4..10) * SECOND;
                    stream.extend((rng.u8(..12) > 0).then_some((now, fragment)));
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
    fn a_fragment_of_version_1_still_reads() {
        let bytes = Bytes::from_static(include_bytes!("../../tests/data/format-2/packet"));
        let Fragment { batch_id, index, count, data } = Fragment::read(bytes).unwrap().unwrap();
        assert_eq!((batch_id.number, index, count), (2, 0, 1));
        let Action::Upsert(points) = first_change(&[data]).action else { panic!() };
        assert_eq!((points.ids.get(0), points.coordinates(0)), (&b"a"[..], &[1.0, 2.0][..]));
    }

    #[test]
    fn fuzz_fragments_and_positions() {
        let fragment = batch(1, 1, 0, 99).remove(0);
        let position = Position {
            senders: vec![LastBatch { sender: 1, number: 2 }],
            ..Position::start("s", 1)
        }
        .encode();
        crate::testing::fuzz(
            &[fragment.to_vec(), fragment[37..fragment.len() - 4].to_vec(), position],
            |bytes| {
                let bytes = Bytes::copy_from_slice(bytes);
                let is_fragment = matches!(Fragment::read(bytes.clone()), Ok(Some(_)));
                assert_eq!(is_fragment, bytes == fragment);
                is_fragment | Position::decode(&bytes).is_ok() | unpack(&[bytes], decode).is_ok()
            },
        );
    }
}
