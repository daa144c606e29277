//! Planning and applying one collection's writes on a thread of their own.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::published::Published;
use super::turn::{Turn, Unstored, patient_limit, why_stopped};
use super::{Outcome, Stage};
use crate::collection::{Editor, Merged};
use crate::support::quota::Reservation;
use crate::support::stop;
use crate::support::timing::{Observer, Task};

/// A job takes no more writes once it has this many bytes.
pub const JOB_BYTES: usize = 16 << 20;
/// Writes that are waiting share a job's one rebuild. But the first should not have to wait long for the
/// others, so those get only this much time together.
const TIME_FOR_THE_REST: Duration = Duration::from_millis(50);

/// A collection's editor, which the writer lends out, and what is to be done with it.
pub struct Job {
    pub editor: Editor,
    /// Finished merges that take long to install.
    pub merges: Vec<(Merged, Reservation)>,
    /// None of them creates or deletes the collection.
    pub turns: Vec<Turn>,
    pub is_abandoned: Arc<AtomicBool>,
    pub published: Arc<Published>,
    pub observer: Observer,
}

/// What a job has done. None of it is stored or visible yet.
pub struct Done {
    /// Its trees have been built.
    pub editor: Editor,
    /// Of the first few of the job's turns. The others are still to do.
    pub outcomes: Vec<Outcome>,
    pub unstored: VecDeque<Unstored>,
    /// They cover the trees of the merges, until those are published.
    pub reservations: Vec<Reservation>,
}

impl Job {
    pub fn run(mut self) -> Done {
        let mut reservations = Vec::new();
        for (merged, reservation) in std::mem::take(&mut self.merges) {
            self.editor.install(merged);
            reservations.push(reservation);
        }
        let mut outcomes = Vec::new();
        let mut unstored = VecDeque::new();
        let mut bytes = 0;
        let mut rest_deadline = None;
        for turn in std::mem::take(&mut self.turns) {
            let Some(outcome) = self.take_turn(&turn, rest_deadline, &mut unstored) else { break };
            if outcome.is_ok() {
                bytes += unstored.back().map_or(0, Unstored::bytes);
            }
            outcomes.push(outcome);
            let deadline = *rest_deadline.get_or_insert_with(|| Instant::now() + TIME_FOR_THE_REST);
            if bytes >= JOB_BYTES || Instant::now() >= deadline {
                break;
            }
        }
        self.observer.time(Task::Rebuild, || self.editor.snapshot());
        Done { editor: self.editor, outcomes, unstored, reservations }
    }

    /// `None` if the write is left for later. `rest_deadline` is set for all but the job's first write.
    fn take_turn(
        &mut self,
        turn: &Turn,
        rest_deadline: Option<Instant>,
        unstored: &mut VecDeque<Unstored>,
    ) -> Option<Outcome> {
        let published = &self.published;
        if let Some(ticket) = &turn.ticket {
            ticket.enter(Stage::Working);
        }
        let turn = match turn.prepared() {
            Ok(turn) => turn,
            Err(error) => return Some(Err(error)),
        };
        let mut deadline = rest_deadline;
        if deadline.is_none() && !turn.has_no_time_limit() {
            deadline = Instant::now().checked_add(published.limits.write_time);
        }
        let is_abandoned = Arc::clone(&self.is_abandoned);
        let watched = turn.clone();
        let is_unwanted = move || is_abandoned.load(Relaxed) || watched.is_withdrawn();
        let planned =
            stop::within(patient_limit(&turn.command, published, deadline, is_unwanted), || {
                turn.planner(published, published.space.room(0)?)
                    .plan(&turn.command, &mut self.editor)
            });
        let Ok(plan) = planned else {
            if rest_deadline.is_some() || turn.revision.is_some() {
                return None;
            }
            return Some(Err(why_stopped(published)));
        };
        let applied = plan.and_then(|plan| turn.apply(plan, &mut self.editor, published));
        Some(applied.map(|(applied, records)| {
            unstored.push_back(records);
            applied
        }))
    }
}
