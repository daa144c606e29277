//! The writer's side of a replica: taking agreed commands, and storing how far it has come.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use tokio::sync::{oneshot, watch};

use super::bookmark::Bookmark;
use super::committer::Committer;
use super::freezing::Freezes;
use super::lanes::{Answers, Lane, Lanes, State, Write};
use super::messages::{Agreed, Content, Step};
use super::order::{Order, Verdict};
use super::published::{Behind, Reached};
use super::{Action, Error, Frozen, Stage, StoreError};
use crate::store::backup;

/// What a replica's writer has besides a standalone one's.
pub struct Following {
    order: Order,
    /// The first may be partly taken.
    steps: VecDeque<Step>,
    has_begun_step: bool,
    /// A command whose turn it is. It is kept here, so that a failure does not drop it early.
    current: Option<Write>,
    /// For the steps that are all taken, once those are committed.
    replies: Vec<oneshot::Sender<Result<(), Error>>>,
}

/// The lanes that have agreed writes, each with the revision of its first.
fn waiting(lanes: &Lanes) -> impl Iterator<Item = (&str, u64)> {
    lanes.iter().filter_map(|(name, lane)| Some((&name[..], lane.first_revision()?)))
}

impl Following {
    pub fn new(committer: &Committer) -> Result<Self, StoreError> {
        let bookmark = Bookmark::decode(committer.store.position())
            .map_err(|_| StoreError::Damaged("its position in the stream is malformed".into()))?;
        let order = Order::new(bookmark, committer.revision);
        committer.published.outcomes.forget_through(order.revision());
        let steps = VecDeque::new();
        Ok(Self { order, steps, has_begun_step: false, current: None, replies: Vec::new() })
    }

    pub fn receive(&mut self, step: Step) {
        self.steps.push_back(step);
    }

    /// Whether it has a step, and need not wait for the lanes before it takes more of that.
    pub fn can_advance(&self, committer: &Committer, lanes: &Lanes) -> bool {
        match self.steps.front().map(|step| &step.content) {
            None => false,
            Some(Content::Backup(_)) => lanes.is_empty(),
            Some(Content::Commands(_)) => {
                let bytes: usize = lanes.values().map(Lane::bytes_behind).sum();
                lanes.is_empty()
                    || self.has_room(lanes) && bytes <= committer.published.limits.queued_bytes
            }
        }
    }

    fn has_room(&self, lanes: &Lanes) -> bool {
        self.order.has_room(waiting(lanes).map(|(name, _)| name))
    }

    /// Takes as much of the steps as it can. Returns whether it took any.
    pub fn advance(
        &mut self,
        committer: &mut Committer,
        lanes: &mut Lanes,
        answers: &mut Answers,
    ) -> Result<bool, StoreError> {
        let mut has_advanced = false;
        while self.can_advance(committer, lanes)
            && let Some(step) = self.steps.front_mut()
        {
            // A replica has no right to refuse a step, so only a full disk stops it.
            if !self.has_begun_step && bytes_of(step) > committer.room.to_free {
                let refusal = Error::DiskTooFullToFollow { free: committer.room.free };
                self.steps.pop_front().map(|step| step.reply.send(Err(refusal)));
                continue;
            }
            self.has_begun_step = true;
            has_advanced = true;
            match &mut step.content {
                Content::Commands(commands) => {
                    if let Some(agreed) = commands.pop_front() {
                        self.take(agreed, committer, lanes, answers)?;
                        continue;
                    }
                }
                Content::Backup(file) => {
                    // After a restart, some collections can be further than the backup.
                    let revision = backup::revision_of(file)?;
                    committer.restore(file, |name| self.order.lacks(name, revision))?;
                    committer.published.outcomes.forget_through(revision);
                    self.order.jump_to(revision);
                }
            }
            if let Some(Step { position, sequence, reply, .. }) = self.steps.pop_front() {
                self.order.reach(position, sequence);
                self.replies.push(reply);
            }
            self.has_begun_step = false;
        }
        Ok(has_advanced)
    }

    fn take(
        &mut self,
        Agreed { place, command, preparation, reply }: Agreed,
        committer: &mut Committer,
        lanes: &mut Lanes,
        answers: &mut Answers,
    ) -> Result<(), StoreError> {
        // No bookmark could say that this waits, so the step has to end before the next commit.
        let cannot_wait = !self.has_room(lanes);
        let write = self.current.insert(Write::new(command, reply));
        let command = Arc::clone(&write.turn.command);
        let name = command.collection();
        let editor = committer.catalog.editor(name);
        let schema = editor.map(|editor| editor.schema());
        let lane = lanes.get(name);
        let check = || match lane {
            Some(lane) if lane.first().is_some() => lane.check_suits(&command, editor),
            _ => command
                .check_suits(schema, |id| editor.is_some_and(|it| it.zones().get(id).is_some())),
        };
        let revision = match self.order.take(place, name, check) {
            Verdict::Apply(revision) => revision,
            Verdict::Refuse(refusal) => {
                answers.extend(self.current.take().map(|write| (write, Err(refusal))));
                return Ok(());
            }
            Verdict::Skip => {
                self.current = None;
                return Ok(());
            }
        };
        write.turn.revision = Some(revision);
        write.turn.preparation = preparation;
        let outcome = match lane {
            Some(lane) if lane.first().is_some() || !lane.has_editor() => None,
            _ if cannot_wait => committer.apply_at_any_cost(&write.turn)?,
            _ => committer.apply_if_quick(&write.turn)?,
        };
        let Some(mut write) = self.current.take() else { return Ok(()) };
        match outcome {
            Some(outcome) => answers.push((write, outcome)),
            None => {
                write.enter(Stage::Behind);
                write.checkpoint = Some(Arc::clone(&self.order.checkpoint));
                committer.published.outcomes.expect(revision);
                lanes
                    .entry(name.into())
                    .or_insert_with(|| Lane::new(State::NeedsJob))
                    .push_agreed(write, schema);
            }
        }
        Ok(())
    }

    /// Commits and publishes a round together with its bookmark. Returns the collections that changed.
    pub fn commit(
        &mut self,
        committer: &mut Committer,
        lanes: &Lanes,
        answers: &Answers,
    ) -> Result<BTreeSet<String>, StoreError> {
        // To go on without an agreed write would make this replica differ from the others.
        for (write, outcome) in answers {
            if let (Some(revision), Err(error)) = (write.turn.revision, outcome) {
                let cause = std::io::Error::other(error.clone());
                return Err(StoreError::Io { action: format!("apply revision {revision}"), cause });
            }
        }
        let mut first_revisions: BTreeMap<_, _> =
            waiting(lanes).map(|(name, revision)| (name.to_owned(), revision)).collect();
        self.order.add_replayed(&mut first_revisions);
        let oldest = lanes.values().filter_map(Lane::first).min_by_key(|write| write.turn.revision);
        let from = oldest.and_then(|write| write.checkpoint.clone());
        let from = from.unwrap_or_else(|| Arc::clone(&self.order.checkpoint));
        let bookmark = self.order.bookmark(&from, &first_revisions, committer.revision);
        let is_past_position = bookmark.ahead.is_some();
        if is_past_position {
            committer.store.allow_writes_past_position()?;
        }
        committer.store.set_position(&bookmark.encode());
        committer.store.commit()?;

        let behind = first_revisions.into_iter().map(|(name, first_revision)| {
            let behind = lanes.get(&name).map(|lane| lane.behind(first_revision));
            (name, behind.unwrap_or(Behind { first_revision, ..Behind::default() }))
        });
        let revision = self.order.revision();
        let reached = Reached { revision, behind: behind.collect(), is_past_position };
        let touched = committer.publish(reached, &from.position);
        let applied = answers.iter().filter_map(|(_, outcome)| outcome.as_ref().ok());
        committer.published.outcomes.add(revision, applied);
        for reply in self.replies.drain(..) {
            let _ = reply.send(Ok(()));
        }
        Ok(touched)
    }

    /// Starts a freeze at the last command that was taken. All must be published.
    pub fn freeze(
        &self,
        committer: &Committer,
        sender: watch::Sender<Option<Frozen>>,
        freezes: &mut Freezes,
    ) {
        let published = &committer.published;
        if self.order.is_replaying() {
            // The writes that it lacks may never come, as when NATS is lost. So it gives what it has.
            sender.send_replace(Some(Frozen::of(published, Vec::new())));
            return;
        }
        let position =
            if self.has_begun_step { Vec::new() } else { self.order.checkpoint.position.clone() };
        let behind = published.reached.borrow().behind.keys().cloned().collect();
        freezes.add(Frozen::of(published, position), behind, sender);
    }

    /// Lets the deletion of a collection overtake an agreed write that takes longer than any may, or that
    /// the disk has no room for. Nothing else could ever end such a write.
    pub fn drop_if_overdue(
        &self,
        committer: &Committer,
        name: &str,
        lane: &mut Lane,
        freezes: &mut Freezes,
    ) {
        let published = &committer.published;
        let is_overdue = match &lane.state {
            State::Working(_) => lane.since.elapsed() > published.limits.write_time,
            State::Storing(storing) => storing.is_blocked && !storing.has_begun,
            State::Ready | State::NeedsJob => false,
        };
        if !is_overdue {
            return;
        }
        let is_drop = |write: &&Write| matches!(write.turn.command.action(), Some(Action::Drop));
        let Some(dropped_at) = lane.writes().find(is_drop).and_then(|write| write.turn.revision)
        else {
            return;
        };
        // The lane then applies the deletion in this same round.
        lane.state = State::Ready;
        freezes.fail_before(name, dropped_at);
        while let Some(revision) = lane.first_revision().filter(|&revision| revision < dropped_at) {
            published.outcomes.give_up(revision);
            if let Some(write) = lane.pop() {
                write.refuse(Error::Superseded);
            }
        }
    }
}

/// What a step takes on the disk at least.
fn bytes_of(step: &Step) -> u64 {
    match &step.content {
        Content::Commands(commands) => {
            commands.iter().map(|it| it.command.encoded_bytes() as u64).sum()
        }
        Content::Backup(file) => file.metadata().map_or(0, |file| file.len()),
    }
}
