//! Batches in which one query's answer can be too long for a message: those of whole points, and
//! those with no k.
//!
//! Without a k, a round finds only the start of each answer. The rest of a longer one is found a page at a
//! time when its turn comes. So memory does not grow with the answers.

use std::sync::Arc;

use tonic::Status;

use super::rounds::Rounds;
use crate::collection::{Answers, Knn, KnnCursor, LastSeen, NeighborRun, View};
use crate::kdtree::Neighbor;
use crate::server::wire::batch::{ColumnWriter, Naming};
use crate::server::wire::codec::Encoded;

/// The least and the most neighbors that a round finds for a query with no k.
const MIN_ROUND_K: usize = 64;
const MAX_ROUND_K: usize = 4096;

/// Yields one message at a time, and makes each only when it is wanted.
pub struct LongAnswers {
    rounds: Rounds,
    writer: ColumnWriter,
    /// Of the last round, which found at most `round_k` neighbors for each query.
    answers: Option<Answers<NeighborRun>>,
    round_k: usize,
    /// The most neighbors that a query of that round has had.
    longest: usize,
    /// The queries of all the rounds before it.
    earlier_queries: usize,
    /// The first query of the round that is not all written, and how many of its neighbors are.
    query: usize,
    written: usize,
    /// Those of its neighbors that the round did not reach.
    rest: Option<KnnCursor<Arc<View>>>,
}

impl LongAnswers {
    pub fn new(rounds: Rounds, naming: Naming) -> Self {
        Self {
            rounds,
            writer: ColumnWriter::new(naming),
            answers: None,
            round_k: 0,
            longest: 0,
            earlier_queries: 0,
            query: 0,
            written: 0,
            rest: None,
        }
    }

    fn next_round(&mut self) -> Option<()> {
        self.answers = None;
        self.rounds.release();
        self.earlier_queries += std::mem::take(&mut self.query);
        self.round_k = match self.rounds.queries.k {
            usize::MAX => (2 * std::mem::take(&mut self.longest)).clamp(MIN_ROUND_K, MAX_ROUND_K),
            k => k,
        };
        // The search for an answer takes several times what the answer does.
        let query_bytes = 4 * size_of::<Neighbor>() * self.round_k;
        self.answers = Some(self.rounds.next(self.round_k, query_bytes, NeighborRun::push)?);
        Some(())
    }

    /// Writes until the message is full or the round ends. False if the client has gone.
    fn fill_message(&mut self) -> Result<bool, Status> {
        let Self { rounds, writer, answers, written, .. } = self;
        let snapshot = rounds.view.snapshot();
        writer.keep_within(&rounds.limits);
        while !writer.is_full()
            && let Some(found) = answers.as_ref().and_then(|all| all.neighbors(self.query))
        {
            if let Some(neighbor) = found.get(*written) {
                writer.push(snapshot.row(neighbor.address), neighbor.distance)?;
                *written += 1;
                continue;
            }
            if found.len() == self.round_k && self.round_k < rounds.queries.k {
                let index = self.earlier_queries + self.query;
                let rest =
                    self.rest.get_or_insert_with(|| after(rounds, index, found[found.len() - 1]));
                if rest.fill_within(|most| rounds.limits.reserve_step(most)).is_none()
                    || rounds.view.is_stopped()
                {
                    return Ok(false);
                }
                let mut outcome = Ok(());
                rest.take_while(|row, distance| {
                    let has_room = outcome.is_ok() && !writer.is_full();
                    if has_room {
                        outcome = writer.push(row, distance);
                        *written += 1;
                    }
                    has_room
                });
                outcome?;
                if !rest.is_finished() {
                    continue;
                }
            }
            self.longest = self.longest.max(*written);
            writer.end_query(std::mem::take(written));
            self.rest = None;
            self.query += 1;
        }
        Ok(true)
    }
}

/// The neighbors of the query at `index` that come after `last`.
fn after(rounds: &Rounds, index: usize, last: Neighbor) -> KnnCursor<Arc<View>> {
    let snapshot = rounds.view.snapshot();
    let dimensions = snapshot.schema.dimensions();
    let Knn { ref coordinates, k, max_distance, .. } = rounds.queries;
    let coordinates = coordinates[index * dimensions..][..dimensions].to_vec();
    let id = snapshot.row(last.address).id().to_vec();
    let after = Some(LastSeen { distance: last.distance, id });
    KnnCursor::new(Arc::clone(&rounds.view), Knn { coordinates, k, max_distance, after })
}

impl Iterator for LongAnswers {
    type Item = Result<Vec<Encoded>, Status>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.answers.as_ref().is_none_or(|answers| self.query == answers.len()) {
            self.next_round()?;
        }
        let revision = self.rounds.view.snapshot().revision;
        let filled = self.fill_message();
        filled.map(|is_wanted| is_wanted.then(|| vec![self.writer.finish(revision)])).transpose()
    }
}
