//! Writes as they are asked for, and how each becomes the change that is stored.
//!
//! Replicas agree on commands, and each resolves them for itself. The store holds only their effects,
//! so that salvage never applies a patch to the wrong point after it has lost a record.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Action, Change, Error};
use crate::collection::events::Write;
use crate::collection::{
    Blobs, Conditions, Editor, Filter, MAX_UPDATED_BYTES, Patches, Pending, Skipped, Time, TooLarge,
};
use crate::kdtree::Schema;
use crate::support::shard::Shard;

/// Bounds the memory of one DeleteWhere.
pub(super) const MAX_DELETED_BYTES: usize = 2 << 30;

/// How a command is turned into its effect.
#[derive(Clone, Copy)]
pub struct Scope {
    /// The ids that it is applied to.
    pub shard: Shard,
    /// Whether it is refused if its effect or its events are too large. Once a group has agreed on a
    /// command, no node may refuse it, since each holds other points and so might decide otherwise.
    pub is_limited: bool,
}

/// One write to one collection. The same commands in the same order always give the same points.
pub enum Command {
    Plain(Change),
    Conditional(Conditional),
}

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

    /// The change that it comes to, if it is the next write. `editor` has its collection, if that exists.
    pub fn effect(
        &self,
        editor: Option<&Editor>,
        scope: Scope,
    ) -> Result<(Cow<'_, Change>, Skipped), Error> {
        match self {
            Self::Plain(change) => Ok((change.within(scope.shard), Skipped::default())),
            Self::Conditional(conditional) => {
                let editor = editor.ok_or_else(|| Error::NotFound(self.collection().into()))?;
                let (change, skipped) = conditional.resolve(editor, scope)?;
                Ok((Cow::Owned(change), skipped))
            }
        }
    }

    /// Its effect as events are derived from it, unless it can cause none.
    pub(super) fn as_write<'a>(&self, effect: &'a Change) -> Option<Write<'a>> {
        Some(match &effect.action {
            Action::Create(_) | Action::Drop | Action::Events(_) => return None,
            Action::Expire => Write::Nothing,
            Action::Upsert(points) if matches!(self, Self::Plain(_)) => Write::Upsert(points),
            Action::Upsert(points) => Write::Update(points),
            Action::Delete(ids) => Write::Delete(ids),
            Action::UpsertZones(batch) => Write::UpsertZones(batch.zones()),
            Action::DeleteZones(ids) => Write::DeleteZones(ids),
        })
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

    /// How many points it can make a replica write whole, however small it is itself.
    pub fn patch_count(&self) -> usize {
        match self {
            Self::Conditional(Conditional { operation: Operation::Update(update), .. }) => {
                update.patches.ids.len()
            }
            _ => 0,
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
    /// Its effect, if it is the next write to the collection that `editor` holds.
    pub fn resolve(&self, editor: &Editor, scope: Scope) -> Result<(Change, Skipped), Error> {
        match &self.operation {
            _ if editor.schema() != self.schema => Err(Error::Recreated(self.collection.clone())),
            Operation::Update(update) => {
                let Update { patches, only_if, newer_by, creates_missing } = &**update;
                let only_if =
                    only_if.as_ref().map(|it| it.filter.among(editor.zones())).transpose()?;
                let conditions = Conditions {
                    only_if: only_if.as_deref(),
                    newer_by: newer_by.as_deref(),
                    creates_missing: *creates_missing,
                    ..Conditions::default()
                };
                self.resolve_patches(patches, conditions, editor, scope)
            }
            Operation::DeleteWhere(selection) => {
                let filter = selection.filter.among(editor.zones())?;
                let ids = Pending { editor, time: self.time }.ids_passing(&filter);
                if scope.is_limited && ids.bytes().len() + ids.len() > MAX_DELETED_BYTES {
                    return Err(Error::EffectTooLarge { limit: MAX_DELETED_BYTES });
                }
                Ok((self.change(Action::Delete(ids)), Skipped::default()))
            }
        }
    }

    /// What a replica checks against its limits, before it knows which conditions will hold: an
    /// update as if all did, and a deletion as if none did.
    pub fn costliest_effect(&self, editor: &Editor) -> Result<Change, Error> {
        match &self.operation {
            Operation::Update(update) if editor.schema() == self.schema => {
                let conditions =
                    Conditions { creates_missing: update.creates_missing, ..Conditions::default() };
                let scope = Scope { shard: Shard::WHOLE, is_limited: true };
                Ok(self.resolve_patches(&update.patches, conditions, editor, scope)?.0)
            }
            _ => Ok(self.change(Action::Expire)),
        }
    }

    fn resolve_patches(
        &self,
        patches: &Patches,
        conditions: Conditions,
        editor: &Editor,
        Scope { shard, is_limited }: Scope,
    ) -> Result<(Change, Skipped), Error> {
        let is_elsewhere = |id: &[u8]| !shard.holds(id);
        let conditions = Conditions {
            is_elsewhere: Some(&is_elsewhere),
            is_unlimited: !is_limited,
            ..conditions
        };
        let (points, skipped) = patches
            .resolve(conditions, Pending { editor, time: self.time })
            .map_err(|TooLarge| Error::EffectTooLarge { limit: MAX_UPDATED_BYTES })?;
        Ok((self.change(Action::Upsert(points)), skipped))
    }

    fn change(&self, action: Action) -> Change {
        Change { collection: self.collection.clone(), time: self.time, action }
    }
}
