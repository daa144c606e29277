//! The thread that owns the store. It works in *rounds*, each with at most one commit.
//!
//! All the writes that queue up during one round share the next one's sync. Rounds are kept
//! short: slow work goes to jobs, and large records are stored a step at a time.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::catalog::Catalog;
use super::committer::Committer;
use super::following::Following;
use super::freezing::Freezes;
use super::job::Job;
use super::lanes::{Answers, Lane, Lanes, Running, State, Storing, Write};
use super::maintenance::Maintenance;
use super::messages::{FinishedJob, FinishedMerge, Message};
use super::published::Reached;
use super::{Error, Frozen, Role, Settings, Stage, StoreError, Tuning};
use crate::store::Store;
use crate::support::mutex::lock;
use crate::support::panics;
use crate::support::priority::{self, Work};
use crate::support::timing::Observer;

/// How often collections are checked for work that time alone makes due.
const TICK: Duration = Duration::from_millis(50);
/// At most this many jobs run at once.
const MAX_JOBS: usize = 64;
/// Marking this many rows of a merge's result dead takes about a millisecond.
const QUICK_ROWS: usize = 10_000;

/// The state of the writer's thread, which makes every change to the store and to the collections.
pub struct Writer {
    committer: Committer,
    maintenance: Maintenance,
    /// Only on a replica.
    following: Option<Following>,
    tuning: Tuning,
    observer: Observer,
    inbox: mpsc::Sender<Message>,
    /// The writes of this round that have not been looked at yet.
    arrived: VecDeque<Write>,
    lanes: Lanes,
    answers: Answers,
    jobs: usize,
    freezes: Freezes,
    /// A freeze that is to start once this round is published.
    wanted_freeze: Option<watch::Sender<Option<Frozen>>>,
    /// Whether this round has anything to commit besides its answers.
    needs_commit: bool,
    last_tick: Instant,
    last_quick_write: Instant,
}

impl Writer {
    pub fn spawn(
        catalog: Catalog,
        store: Store,
        Settings { role, tuning, observer, explain, .. }: Settings,
    ) -> Result<(mpsc::Sender<Message>, JoinHandle<()>), StoreError> {
        let no_thread = |cause| StoreError::Io { action: "start a thread".into(), cause };
        let (inbox, messages) = mpsc::channel();
        let committer = Committer::new(catalog, store, tuning, observer.clone());
        committer.published.last_revision.store(committer.revision, Relaxed);
        let following = match role {
            Role::Standalone => None,
            Role::Replica(_) => Some(Following::new(&committer)?),
        };
        let mut writer = Self {
            maintenance: Maintenance::new(tuning, inbox.clone(), observer.clone())
                .map_err(no_thread)?,
            committer,
            following,
            tuning,
            observer,
            inbox: inbox.clone(),
            arrived: VecDeque::new(),
            lanes: Lanes::new(),
            answers: Vec::new(),
            jobs: 0,
            freezes: Freezes::default(),
            wanted_freeze: None,
            needs_commit: true,
            last_tick: Instant::now(),
            last_quick_write: Instant::now(),
        };
        writer.committer.begin_round()?;
        writer.commit()?;
        let thread = thread::Builder::new().name("nigh-writer".into()).spawn(move || {
            let failure = match panics::catch(|| writer.run(&messages)) {
                Ok(Ok(())) => return,
                Ok(Err(error)) => explain(&error),
                Err(_) => "the writer panicked".into(),
            };
            writer.fail(failure, &messages);
        });
        Ok((inbox, thread.map_err(no_thread)?))
    }

    /// The directory stays locked, and sled is not asked to flush again.
    fn fail(self, error: String, messages: &mpsc::Receiver<Message>) {
        tracing::error!(error, "the store failed; writes are refused until a restart");
        let Self { committer, following, arrived, lanes, answers, freezes, wanted_freeze, .. } =
            self;
        // A write that is dropped unanswered reports this failure, so it is set first.
        let _ = committer.published.failure.set(error);
        drop((following, arrived, lanes, answers, freezes, wanted_freeze));
        messages.iter().find(|message| matches!(message, Message::Stop));
        std::mem::forget(committer);
    }

    fn run(&mut self, messages: &mpsc::Receiver<Message>) -> Result<(), StoreError> {
        let mut is_stopping = false;
        while !is_stopping {
            let mut next = self.wait(messages);
            *lock(&self.committer.published.round_began) = Some(Instant::now());
            while let Some(message) = next {
                is_stopping = matches!(message, Message::Stop);
                self.receive(message);
                if is_stopping || self.wanted_freeze.is_some() {
                    break;
                }
                next = messages.try_recv().ok();
            }
            self.round()?;
            *lock(&self.committer.published.round_began) = None;
        }
        Ok(())
    }

    /// Waits for a message, but only for as long as there is nothing else to do.
    fn wait(&self, messages: &mpsc::Receiver<Message>) -> Option<Message> {
        let can_advance = |lane: &Lane| match &lane.state {
            State::Ready => true,
            State::Storing(storing) => !storing.is_blocked,
            State::NeedsJob | State::Working(_) => false,
        };
        let can_follow =
            |following: &Following| following.can_advance(&self.committer, &self.lanes);
        if self.maintenance.has_work(&self.committer)
            || self.lanes.values().any(can_advance)
            || self.following.as_ref().is_some_and(can_follow)
        {
            return messages.try_recv().ok();
        }
        // It is about to sleep, and a small write may be what wakes it.
        priority::set(Work::Foreground);
        if self.lanes.is_empty() && self.maintenance.is_settled(&self.committer) {
            messages.recv().ok()
        } else {
            messages.recv_timeout(TICK).ok()
        }
    }

    fn receive(&mut self, message: Message) {
        match message {
            Message::Write(command, reply) => {
                self.arrived.push_back(Write::new(command, Some(reply)))
            }
            Message::Follow(step) => {
                if let Some(following) = &mut self.following {
                    following.receive(step);
                }
            }
            Message::Freeze(sender) => self.wanted_freeze = Some(sender),
            Message::Merged(merge) => {
                let lane = self.lanes.entry(merge.name.clone());
                lane.or_insert_with(|| Lane::new(State::Ready)).merges.push(merge);
            }
            Message::Worked(finished) => self.take_back(finished),
            // Queued again, so that the thread still finds it if the last commit fails.
            Message::Stop => _ = self.inbox.send(Message::Stop),
        }
    }

    fn round(&mut self) -> Result<(), StoreError> {
        self.committer.begin_round()?;
        let is_tick = self.last_tick.elapsed() >= TICK;
        if is_tick {
            self.tick();
        }
        if let Some(following) = &mut self.following {
            self.needs_commit |=
                following.advance(&mut self.committer, &mut self.lanes, &mut self.answers)?;
        }
        self.take_arrived()?;
        // Callers wait for small writes as they do for queries. All else can wait.
        if !self.answers.is_empty() {
            self.last_quick_write = Instant::now();
        }
        let is_awaited = self.last_quick_write.elapsed() < TICK;
        priority::set(if is_awaited { Work::Foreground } else { Work::Background });

        self.advance_lanes()?;
        self.needs_commit |= self.maintenance.trim_events(&mut self.committer)?;
        self.commit()?;
        self.start_jobs();
        if is_tick {
            self.maintenance.tick(&mut self.committer, &self.lanes);
        }
        self.maintenance.step(&mut self.committer)
    }

    fn tick(&mut self) {
        self.last_tick = Instant::now();
        let due = self.maintenance.due_expiries(&self.committer, &self.lanes);
        if self.following.is_some() {
            self.committer.published.due_expiries.send_if_modified(|last| {
                *last = due;
                !last.is_empty()
            });
        } else {
            self.arrived.extend(due.into_iter().map(|change| Write::new(change.into(), None)));
        }
        for (name, lane) in &mut self.lanes {
            lane.remove_withdrawn();
            // It found no thread. What took long a moment ago may be quick now.
            if let State::NeedsJob = lane.state {
                lane.state = State::Ready;
            }
            if let Some(following) = &self.following {
                following.drop_if_overdue(&self.committer, name, lane, &mut self.freezes);
            }
        }
    }

    /// Applies the quick writes that have arrived, and puts the others in their lanes.
    fn take_arrived(&mut self) -> Result<(), StoreError> {
        // Each stays in the queue until its turn is over, so that a failure does not drop it early.
        while let Some(write) = self.arrived.front() {
            let name = write.turn.command.collection();
            let outcome = match (self.lanes.get(name), &write.reply) {
                (None, _) => self.committer.apply_if_quick(&write.turn)?,
                (Some(lane), Some(reply)) if lane.first().is_some() => {
                    reply.wait_behind().err().map(Err)
                }
                (Some(_), _) => None,
            };
            let Some(write) = self.arrived.pop_front() else { break };
            match outcome {
                Some(outcome) => self.answers.push((write, outcome)),
                None => {
                    let lane = self.lanes.entry(write.turn.command.collection().into());
                    lane.or_insert_with(|| Lane::new(State::NeedsJob)).push(write);
                }
            }
        }
        Ok(())
    }

    /// Does a step for each lane that is not waiting for a job.
    fn advance_lanes(&mut self) -> Result<(), StoreError> {
        let Self { committer, maintenance, lanes, answers, freezes, tuning, .. } = self;
        let storing = lanes.values().filter(|lane| matches!(lane.state, State::Storing(_))).count();
        let step = tuning.maintenance_bytes / storing.clamp(1, 16);
        for (name, lane) in lanes {
            if let State::Storing(storing) = &mut lane.state {
                let is_large = storing.bytes() > tuning.quick_bytes;
                if is_large && !storing.has_begun && maintenance.is_owed(committer) {
                    continue;
                }
                maintenance.owe(storing.step(committer, name, step)?);
                if !storing.is_finished() {
                    continue;
                }
                if let State::Storing(Storing { done, .. }) = std::mem::take(&mut lane.state) {
                    for outcome in committer.adopt(name, *done) {
                        answers.extend(lane.pop().map(|write| (write, outcome)));
                    }
                }
                self.needs_commit = true;
            }
            let last_revision = freezes.last_revision_for(name);
            while let (State::Ready, Some(write)) = (&lane.state, lane.first())
                && write.turn.revision.is_none_or(|revision| revision <= last_revision)
            {
                match committer.apply_if_quick(&write.turn)? {
                    Some(outcome) => answers.extend(lane.pop().map(|write| (write, outcome))),
                    None => lane.state = State::NeedsJob,
                }
            }
        }
        Ok(())
    }

    /// Commits and publishes what this round has applied, and answers the writes.
    fn commit(&mut self) -> Result<(), StoreError> {
        let Self { committer, lanes, answers, .. } = self;
        let mut touched = Default::default();
        if std::mem::take(&mut self.needs_commit) || !answers.is_empty() {
            touched = match &mut self.following {
                Some(following) => following.commit(committer, lanes, answers)?,
                None => {
                    committer.store.commit()?;
                    let reached = Reached { revision: committer.revision, ..Reached::default() };
                    committer.publish(reached, &[])
                }
            };
            self.maintenance.note_commit();
        }
        for (write, outcome) in answers.drain(..) {
            if let Some(reply) = write.reply {
                reply.send(outcome);
            }
        }
        if let (Some(sender), Some(following)) = (self.wanted_freeze.take(), &self.following) {
            following.freeze(committer, sender, &mut self.freezes);
        }
        self.freezes.catch_up(&committer.published);
        for name in touched {
            self.install_quick_merges(&name);
            self.maintenance.schedule(&mut self.committer, &name);
        }
        Ok(())
    }

    /// Installs the merges that wait in a lane, unless that takes long. All must be published.
    fn install_quick_merges(&mut self, name: &str) -> bool {
        let Some(lane) = self.lanes.get_mut(name).filter(|lane| lane.has_editor()) else {
            return false;
        };
        let mut has_installed = false;
        for merge in std::mem::take(&mut lane.merges) {
            // The name may belong to another collection by now.
            let entry = self.committer.catalog.entries.get_mut(name);
            let Some(entry) =
                entry.filter(|it| Arc::as_ptr(&it.collection) == merge.collection.as_ptr())
            else {
                continue;
            };
            if entry.editor.rows_to_mark(&merge.merged) > QUICK_ROWS {
                lane.merges.push(merge);
                lane.state = State::NeedsJob;
                continue;
            }
            entry.editor.install(merge.merged);
            self.committer.catalog.publish_one(name);
            has_installed = true;
        }
        has_installed
    }

    /// Starts the jobs that lanes need, and closes the lanes that are empty. All must be published.
    fn start_jobs(&mut self) {
        let idle = self.lanes.iter().filter(|(_, lane)| lane.has_editor());
        let names: Vec<_> = idle.map(|(name, _)| name.clone()).collect();
        for name in names {
            if self.install_quick_merges(&name) {
                self.maintenance.schedule(&mut self.committer, &name);
            }
            let Some(lane) = self.lanes.get_mut(&name) else { continue };
            if lane.first().is_none() && lane.merges.is_empty() {
                self.lanes.remove(&name);
                self.maintenance.keep_watching(name);
            } else if let State::NeedsJob = lane.state {
                self.start_job(name);
            }
        }
    }

    /// If no job can start now, the lane is tried again in a later round.
    fn start_job(&mut self, name: String) {
        let Some(lane) = self.lanes.get_mut(&name) else { return };
        let published = Arc::clone(&self.committer.published);
        if published.is_stopping() {
            // What a group has agreed on is applied after the restart.
            while lane.first_revision().is_none()
                && let Some(write) = lane.pop()
            {
                write.refuse(Error::Stopping);
            }
            return;
        }
        if self.jobs == MAX_JOBS {
            return;
        }
        // The thread comes first, since the editor must not be lost if there is none.
        let (hand_over, handed) = mpsc::channel::<Job>();
        let inbox = self.inbox.clone();
        let collection = name.clone();
        let started = thread::Builder::new().name("nigh-job".into()).spawn(move || {
            priority::set(Work::Background);
            let Ok(job) = handed.recv() else { return };
            let is_abandoned = Arc::clone(&job.is_abandoned);
            let done = panics::catch(|| Box::new(job.run()));
            let _ =
                inbox.send(Message::Worked(FinishedJob { name: collection, is_abandoned, done }));
        });
        let Some(editor) = started.ok().and_then(|_| self.committer.catalog.lend_editor(&name))
        else {
            return;
        };
        let turns = lane.turns_for_job(self.freezes.last_revision_for(&name));
        let is_abandoned = Arc::new(AtomicBool::new(false));
        lane.state =
            State::Working(Running { is_abandoned: Arc::clone(&is_abandoned), turns: turns.len() });
        lane.since = Instant::now();
        let merges = lane.merges.drain(..);
        let merges = merges.map(|FinishedMerge { merged, reservation, .. }| (merged, reservation));
        let observer = self.observer.clone();
        self.jobs += 1;
        let _ = hand_over.send(Job {
            editor,
            merges: merges.collect(),
            turns,
            is_abandoned,
            published,
            observer,
        });
    }

    /// Takes a job's result, unless the job has been abandoned.
    fn take_back(&mut self, FinishedJob { name, is_abandoned, done }: FinishedJob) {
        self.jobs -= 1;
        let Some(lane) = self.lanes.get_mut(&name) else { return };
        let State::Working(running) = &lane.state else { return };
        if !Arc::ptr_eq(&running.is_abandoned, &is_abandoned) {
            return;
        }
        // The collection's editor is lost, so this fails the writer as a panic of its own would.
        let done = done.unwrap_or_else(|message| std::panic::resume_unwind(Box::new(message)));
        for (at, write) in lane.writes().take(done.outcomes.len() + 1).enumerate() {
            write.enter(if at < done.outcomes.len() { Stage::Storing } else { Stage::Behind });
        }
        lane.state = State::Storing(Storing::new(done));
    }
}
