//! Working out what a write does and what that costs, before it has any effect.
//!
//! Planning changes no collection, and it [can be stopped](crate::support::stop). Every limit on a write is
//! checked here. A plan that passes them sets aside the memory and the disk space that it needs.

use std::borrow::Cow;

use super::published::Published;
use super::spool::Spool;
use super::{Action, Change, Command, Conditional, Error, Operation, Selection, Update};
use crate::collection::events::{Deriver, EventBlock};
use crate::collection::{
    Conditions, Editor, Footprint, Move, Pending, Resolved, Skipped, ZoneBatch, Zones,
};
use crate::store::Room;
use crate::support::quota::{Exhausted, Reservation, Resource};
use crate::support::stop;

/// Bounds the memory of one DeleteWhere.
const MAX_DELETED_BYTES: usize = 2 << 30;

/// Why a write is planned, which decides whether it can be refused.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// A standalone server is about to apply it.
    Standalone,
    /// A replica is about to propose it to its group. Other writes may come first, so the plan is that
    /// of the costliest case, in which every patch's conditions hold.
    Trial,
    /// A group has agreed on it. No node may refuse it, since each holds other points and so might
    /// decide otherwise.
    Agreed,
}

/// All that a write comes to, if it is the next one to its collection.
pub struct Plan<'a> {
    pub effect: Cow<'a, Change>,
    pub skipped: Skipped,
    pub events: Spool,
    pub claim: Claim,
}

/// What is set aside for a write, until this is dropped.
pub struct Claim {
    pub disk: Reservation,
    _memory: Option<[Reservation; 2]>,
    _collection: Option<Reservation>,
}

/// Plans one write.
pub struct Planner<'a> {
    published: &'a Published,
    purpose: Purpose,
    room: Room,
}

/// What a write has been found to cost so far.
struct Bill<'a> {
    planner: Planner<'a>,
    command: &'a Command,
    effect_bytes: usize,
    events: Spool,
    memory: Option<[Reservation; 2]>,
    collection: Option<Reservation>,
}

type Events<'a, 'b> = Option<&'a mut Deriver<'b, Error>>;

impl<'a> Planner<'a> {
    /// `room` was measured just now.
    pub fn new(published: &'a Published, purpose: Purpose, room: Room) -> Self {
        Self { published, purpose, room }
    }

    /// Checks a command whose cost is only its own record, as when it creates or deletes a collection.
    /// There are `collections` before it.
    pub fn admit(self, command: &'a Command, collections: usize) -> Result<Claim, Error> {
        let Self { published, purpose, .. } = self;
        let mut bill = Bill::new(self, command);
        if command.may_add() && purpose != Purpose::Agreed {
            let limit = published.limits.collections;
            if collections + published.proposed_collections.used() >= limit {
                let resource = Resource::Collections;
                return Err(Exhausted { resource, limit, can_retry: false }.into());
            }
            if purpose == Purpose::Trial {
                bill.collection = Some(published.proposed_collections.force_reserve(1));
            }
        }
        bill.add_effect(command.encoded_bytes())?;
        Ok(bill.claim()?.0)
    }

    /// Plans a command that neither creates nor deletes its collection, which `editor` has.
    pub fn plan<'c: 'a>(
        self,
        command: &'c Command,
        editor: &mut Editor,
    ) -> Result<Plan<'c>, Error> {
        command.check_suits(Some(editor.schema()), |id| editor.zones().get(id).is_some())?;
        let resolver = Resolver { published: self.published, purpose: self.purpose };
        let mut bill = Bill::new(self, command);
        let action = command.action();
        if let Command::Plain(change) = command {
            // This is known at once, and a refusal then spares all other work.
            bill.add_change(change, 0, editor.zones())?;
        }

        let has_zones =
            !editor.zones().is_empty() || matches!(action, Some(Action::UpsertZones(_)));
        if has_zones {
            editor.sort_fresh_expiries();
        }
        let pending = Pending { editor, time: command.time() };
        // An expiry is never refused, since no other write could take its place.
        let is_limited = resolver.is_limited() && !matches!(action, Some(Action::Expire));
        let mut add_events = |block| bill.add_events(block);
        let mut deriver = has_zones.then(|| Deriver::new(pending, is_limited, &mut add_events));
        let Resolution { effect, skipped, replaced_bytes } =
            resolver.resolve(command, pending, deriver.as_mut())?;
        if let Some(deriver) = deriver {
            deriver.finish()?;
        }
        // A loop that was stopped has left a wrong effect, which must set nothing aside.
        stop::check(0)?;

        if action.is_none() {
            bill.add_change(&effect, replaced_bytes, editor.zones())?;
        }
        let (claim, events) = bill.claim()?;
        Ok(Plan { effect, skipped, events, claim })
    }
}

/// Turns a command into the change that is stored, and tells the deriver of its events what happens.
struct Resolver<'a> {
    published: &'a Published,
    purpose: Purpose,
}

struct Resolution<'a> {
    effect: Cow<'a, Change>,
    skipped: Skipped,
    /// As in [`Resolved`].
    replaced_bytes: usize,
}

impl<'a> From<Cow<'a, Change>> for Resolution<'a> {
    fn from(effect: Cow<'a, Change>) -> Self {
        Self { effect, skipped: Skipped::default(), replaced_bytes: 0 }
    }
}

impl Resolver<'_> {
    fn is_limited(&self) -> bool {
        self.purpose != Purpose::Agreed
    }

    fn resolve<'c>(
        &self,
        command: &'c Command,
        pending: Pending,
        events: Events,
    ) -> Result<Resolution<'c>, Error> {
        let effect = match command {
            // It removes nothing, and must not make a store without zones unreadable to older releases.
            Command::Plain(change @ Change { action: Action::DeleteZones(_), .. })
                if events.is_none() =>
            {
                Cow::Owned(change.with(Action::Expire))
            }
            Command::Plain(change) => change.within(self.published.shard),
            Command::Conditional(conditional) => match &conditional.operation {
                Operation::Update(update) => {
                    return self.update(conditional, update, pending, events);
                }
                Operation::DeleteWhere(selection) => {
                    Cow::Owned(conditional.change(self.deletion(selection, pending)?))
                }
            },
        };
        if let Some(events) = events {
            match &effect.action {
                Action::Upsert(points) => events.upsert(points)?,
                Action::Delete(ids) => events.delete(ids)?,
                Action::UpsertZones(batch) => {
                    events.change_zones(batch.zones().iter().map(|it| &it.id[..]), batch.zones())?
                }
                Action::DeleteZones(ids) => events.change_zones(ids.iter(), &[])?,
                Action::Create(_) | Action::Drop | Action::Expire | Action::Events(_) => {}
            }
        }
        Ok(effect.into())
    }

    fn deletion(&self, selection: &Selection, pending: Pending) -> Result<Action, Error> {
        let ids = pending.ids_passing(&selection.filter.among(pending.editor.zones())?);
        // What follows takes time for each id, and not all of that can be stopped.
        stop::check(20 * ids.len())?;
        if self.is_limited() && ids.bytes().len() + ids.len() > MAX_DELETED_BYTES {
            return Err(Error::EffectTooLarge { limit: MAX_DELETED_BYTES });
        }
        Ok(Action::Delete(ids))
    }

    fn update<'c>(
        &self,
        conditional: &Conditional,
        update: &Update,
        pending: Pending,
        mut events: Events,
    ) -> Result<Resolution<'c>, Error> {
        let Update { patches, only_if, newer_by, creates_missing } = update;
        let Published { shard, memory, .. } = self.published;
        let is_trial = self.purpose == Purpose::Trial;
        let only_if =
            only_if.as_ref().map(|it| it.filter.among(pending.editor.zones())).transpose()?;
        // A shard's trial counts all of a write's points as its own, as it does for an upsert.
        let is_elsewhere = |id: &[u8]| !is_trial && !shard.holds(id);
        let conditions = Conditions {
            only_if: only_if.as_deref(),
            newer_by: newer_by.as_deref(),
            creates_missing: *creates_missing,
            is_elsewhere: Some(&is_elsewhere),
            assumes_they_hold: is_trial,
            is_unlimited: !self.is_limited(),
        };
        let mut counted = memory.start_plan();
        let on_move = |moved: Move| {
            let grown = counted.grow_to(moved.resolved_bytes);
            if self.is_limited() {
                grown?;
            }
            match &mut events {
                Some(events) if shard.holds(moved.id) => events.update(&moved),
                _ => Ok(()),
            }
        };
        let Resolved { points, skipped, replaced_bytes } =
            patches.resolve(conditions, pending, on_move)?;
        let effect = Cow::Owned(conditional.change(Action::Upsert(points)));
        Ok(Resolution { effect, skipped, replaced_bytes })
    }
}

impl<'a> Bill<'a> {
    fn new(planner: Planner<'a>, command: &'a Command) -> Self {
        let mut events = Spool::default();
        if planner.purpose == Purpose::Trial {
            events.start_skipping();
        }
        Self { planner, command, effect_bytes: 0, events, memory: None, collection: None }
    }

    /// A shard counts all of a write's points as its own. So once it is full, it also refuses those of the
    /// other ranges, which are about as full. Each version of a repeated id counts.
    fn add_change(
        &mut self,
        change: &Change,
        replaced_bytes: usize,
        zones: &Zones,
    ) -> Result<(), Error> {
        let Planner { published, purpose, .. } = self.planner;
        let footprint = match &change.action {
            _ if purpose == Purpose::Agreed => None,
            Action::Upsert(points) => Some(Footprint::of_points(points)),
            Action::UpsertZones(batch) => {
                check_zones(batch, zones, published.limits.zones)?;
                batch.stop_counting();
                Some(Footprint::of_zones(batch))
            }
            _ => None,
        };
        if let Some(mut footprint) = footprint {
            footprint.live += replaced_bytes;
            self.memory = Some(published.memory.admit(footprint)?);
        }
        self.add_effect(change.encoded_bytes())
    }

    fn add_effect(&mut self, bytes: usize) -> Result<(), Error> {
        self.effect_bytes = bytes;
        let room = self.planner.room;
        let most = match self.command.action() {
            Some(Action::Drop) => room.to_free,
            _ if self.command.may_add() => room.to_add,
            _ => room.to_remove,
        };
        // What a group has agreed on waits for room instead.
        if self.planner.purpose != Purpose::Agreed {
            self.check_fits(bytes, most)?;
        }
        self.fit_events()
    }

    fn add_events(&mut self, block: EventBlock) -> Result<(), Error> {
        self.events.push(block);
        self.fit_events()?;
        if !self.events.should_spill() {
            return Ok(());
        }
        let space = &self.planner.published.space;
        let spilled =
            self.events.spill(space).and_then(|()| space.measure(self.events.file_bytes()));
        match spilled {
            Ok(room) => self.planner.room = room,
            Err(error) if self.is_refused_for_events() => {
                return Err(Error::Internal(format!("cannot keep a write's events: {error}")));
            }
            Err(error) => {
                tracing::error!(%error, "cannot keep a write's events");
                self.events.start_skipping();
            }
        }
        Ok(())
    }

    /// Deletions, expiry and agreed writes go ahead even if there is no room for their events.
    fn is_refused_for_events(&self) -> bool {
        self.command.may_add() && self.planner.purpose != Purpose::Agreed
    }

    /// Checks that the disk has room for the events so far, beside the effect.
    fn fit_events(&mut self) -> Result<(), Error> {
        let room = self.planner.room;
        let bytes = self.effect_bytes + self.events.bytes();
        if self.is_refused_for_events() {
            return self.check_fits(bytes, room.to_add);
        }
        if self.events.bytes() > 0 && self.check_fits(bytes, room.for_events).is_err() {
            self.events.start_skipping();
        }
        Ok(())
    }

    /// Checks that this write's `bytes` fit in `room`, beside those of the writes that are planned already.
    fn check_fits(&self, bytes: usize, room: u64) -> Result<(), Error> {
        let space = &self.planner.published.space;
        if bytes as u64 > room {
            return Err(space.refusal(self.planner.room));
        }
        let mut others = space.planned.before(bytes);
        if self.planner.purpose == Purpose::Trial {
            // A proposed write that is being applied has a claim of each kind.
            others = others.max(space.proposed.before(bytes));
        }
        // Nothing may keep a collection from being deleted.
        let is_drop = matches!(self.command.action(), Some(Action::Drop));
        if !is_drop && (others + bytes) as u64 > room {
            return Err(Error::DiskClaimed);
        }
        Ok(())
    }

    /// Sets the disk space aside. Only a whole plan does, so that one which is refused takes none from others.
    fn claim(mut self) -> Result<(Claim, Spool), Error> {
        self.fit_events()?;
        let Planner { published, purpose, .. } = self.planner;
        let mut bytes = self.effect_bytes;
        if self.is_refused_for_events() || !self.events.is_skipping() {
            bytes += self.events.bytes();
        }
        let space = &published.space;
        let claims = if purpose == Purpose::Trial { &space.proposed } else { &space.planned };
        let Self { memory: _memory, collection: _collection, events, .. } = self;
        Ok((Claim { disk: claims.add(bytes), _memory, _collection }, events))
    }
}

fn check_zones(batch: &ZoneBatch, zones: &Zones, limit: usize) -> Result<(), Exhausted> {
    let new = batch.zones().iter().filter(|zone| zones.get(&zone.id).is_none()).count();
    if new > 0 && zones.len() + new > limit {
        return Err(Exhausted { resource: Resource::Zones, limit, can_retry: false });
    }
    Ok(())
}
