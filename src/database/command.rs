//! Writes as they are asked for.
//!
//! Replicas agree on commands, and each resolves them for itself. The store holds only their effects,
//! so that salvage never applies a patch to the wrong point after it has lost a record.

use std::sync::Arc;

use super::{Action, Change, Error};
use crate::collection::{Blobs, Filter, Patches, Time};
use crate::kdtree::{Schema, compare_ids};
use crate::support::invalid::Invalid;

/// One write to one collection. The same commands in the same order always give the same points.
pub enum Command {
    Plain(Change),
    Conditional(Conditional),
}

/// Makes a command with all its shapes and its filter prepared, which takes long.
pub type Preparation = Arc<dyn Fn() -> Result<Command, Invalid> + Send + Sync>;

/// A write whose effect depends on the points that it meets.
pub struct Conditional {
    pub collection: String,
    /// The points that expire by then do not exist for it.
    pub time: Time,
    /// That its filter and its points were checked against.
    pub schema: Schema,
    pub operation: Operation,
}

/// What a [`Conditional`] does.
pub enum Operation {
    Update(Box<Update>),
    DeleteWhere(Selection),
}

/// Patches, and the [`Conditions`] under which they apply.
pub struct Update {
    pub patches: Patches,
    pub only_if: Option<Selection>,
    pub newer_by: Option<String>,
    pub creates_missing: bool,
}

/// A compiled filter, with the message from which other replicas compile the same.
pub struct Selection {
    pub filter: Arc<Filter>,
    pub source: Box<[u8]>,
}

impl From<Change> for Command {
    fn from(change: Change) -> Self {
        Self::Plain(change)
    }
}

impl From<Conditional> for Command {
    fn from(conditional: Conditional) -> Self {
        Self::Conditional(conditional)
    }
}

impl Command {
    pub fn collection(&self) -> &str {
        match self {
            Self::Plain(change) => &change.collection,
            Self::Conditional(conditional) => &conditional.collection,
        }
    }

    /// The call that makes it. `UpsertBatch` counts as `Upsert`.
    pub fn method(&self) -> &'static str {
        match self {
            Self::Plain(change) => match change.action {
                Action::Create(_) => "CreateCollection",
                Action::Drop => "DeleteCollection",
                Action::Upsert(_) => "Upsert",
                Action::Delete(_) => "Delete",
                Action::UpsertZones(_) => "UpsertZones",
                Action::DeleteZones(_) => "DeleteZones",
                Action::Expire | Action::Events(_) => "expiry",
            },
            Self::Conditional(conditional) => match conditional.operation {
                Operation::Update(_) => "Update",
                Operation::DeleteWhere(_) => "DeleteWhere",
            },
        }
    }

    /// What it does, unless that depends on the points.
    pub fn action(&self) -> Option<&Action> {
        match self {
            Self::Plain(change) => Some(&change.action),
            Self::Conditional(_) => None,
        }
    }

    /// The change, if it creates or deletes a collection.
    pub(super) fn as_create_or_drop(&self) -> Option<&Change> {
        match self {
            Self::Plain(change @ Change { action: Action::Create(_) | Action::Drop, .. }) => {
                Some(change)
            }
            _ => None,
        }
    }

    /// Checks that it suits its collection, which has `schema` if it exists. Nothing else can make a
    /// group refuse a write that is in its stream.
    pub(super) fn check_suits(
        &self,
        schema: Option<Schema>,
        has_zone: impl FnOnce(&[u8]) -> bool,
    ) -> Result<(), Error> {
        let name = || self.collection().to_owned();
        let expected = match self {
            Self::Plain(Change { action: Action::Create(_), .. }) => {
                return if schema.is_some() { Err(Error::AlreadyExists(name())) } else { Ok(()) };
            }
            Self::Plain(change) => change.action.schema(),
            Self::Conditional(conditional) => Some(conditional.schema),
        };
        let Some(schema) = schema else { return Err(Error::NotFound(name())) };
        if expected.is_some_and(|expected| expected != schema) {
            return Err(Error::Recreated(name()));
        }
        match self.zone() {
            Some(zone) if !has_zone(zone.as_bytes()) => Err(Error::ZoneNotFound(zone.clone())),
            _ => Ok(()),
        }
    }

    /// The zone that its filter names.
    pub(super) fn zone(&self) -> Option<&String> {
        let Self::Conditional(conditional) = self else { return None };
        let selection = match &conditional.operation {
            Operation::Update(update) => update.only_if.as_ref()?,
            Operation::DeleteWhere(selection) => selection,
        };
        selection.filter.zone.as_ref()
    }

    /// Whether the zone with an id exists after it. `None` if that is as it was before.
    pub(super) fn leaves_zone(&self, id: &[u8]) -> Option<bool> {
        match self.action()? {
            Action::Create(_) | Action::Drop => Some(false),
            Action::UpsertZones(batch) => {
                let found = batch.zones().binary_search_by(|zone| compare_ids(&zone.id, id));
                found.ok().map(|_| true)
            }
            Action::DeleteZones(ids) if ids.iter().any(|deleted| deleted == id) => Some(false),
            _ => None,
        }
    }

    /// Whether its work grows with the collection, however small the command is.
    pub fn may_touch_any_point(&self) -> bool {
        match self {
            Self::Plain(change) => change.action.is_about_zones(),
            Self::Conditional(it) => matches!(it.operation, Operation::DeleteWhere(_)),
        }
    }

    /// The ids of the points that it can change, unless it can change any.
    pub fn ids(&self) -> Option<&Blobs> {
        match self {
            Self::Plain(Change { action: Action::Upsert(points), .. }) => Some(&points.ids),
            Self::Plain(Change { action: Action::Delete(ids), .. }) => Some(ids),
            Self::Conditional(Conditional { operation: Operation::Update(update), .. }) => {
                Some(&update.patches.ids)
            }
            _ => None,
        }
    }

    /// Whether its counts or its skips depend on the points, so that each shard knows only its own.
    pub fn has_outcome_by_shard(&self) -> bool {
        matches!(self, Self::Conditional(_) | Self::Plain(Change { action: Action::Delete(_), .. }))
    }

    pub fn time(&self) -> Time {
        match self {
            Self::Plain(change) => change.time,
            Self::Conditional(conditional) => conditional.time,
        }
    }

    pub fn time_mut(&mut self) -> &mut Time {
        match self {
            Self::Plain(change) => &mut change.time,
            Self::Conditional(conditional) => &mut conditional.time,
        }
    }

    /// About its own encoded size. That of its effect may be far larger.
    pub fn encoded_bytes(&self) -> usize {
        let conditional = match self {
            Self::Plain(change) => return change.encoded_bytes(),
            Self::Conditional(conditional) => conditional,
        };
        64 + match &conditional.operation {
            Operation::DeleteWhere(selection) => selection.source.len(),
            Operation::Update(update) => {
                let Update { patches, only_if, newer_by, .. } = &**update;
                patches.encoded_bytes()
                    + only_if.as_ref().map_or(0, |selection| selection.source.len())
                    + newer_by.as_ref().map_or(0, String::len)
            }
        }
    }

    /// Whether it can make the data grow.
    pub fn may_add(&self) -> bool {
        match self {
            Self::Plain(change) => matches!(
                change.action,
                Action::Create(_) | Action::Upsert(_) | Action::UpsertZones(_)
            ),
            Self::Conditional(conditional) => matches!(conditional.operation, Operation::Update(_)),
        }
    }
}

impl Conditional {
    /// An action on its collection, at its time.
    pub(super) fn change(&self, action: Action) -> Change {
        Change { collection: self.collection.clone(), time: self.time, action }
    }
}
