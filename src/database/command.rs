//! Writes as they are asked for, and how each becomes the change that is stored.
//!
//! Replicas agree on commands, and each resolves them for itself. The store holds only their effects,
//! so that salvage never applies a patch to the wrong point after it has lost a record.

use std::sync::Arc;

use super::{Action, Change, Error};
use crate::collection::{
    Conditions, Editor, Filter, MAX_UPDATED_BYTES, Patches, Pending, Skipped, Time, TooLarge,
};
use crate::kdtree::Schema;

/// The length of a record has 32 bits.
const MAX_DELETED_BYTES: usize = 2 << 30;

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
    pub fn resolve(&self, editor: &Editor) -> Result<(Change, Skipped), Error> {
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
                };
                self.resolve_patches(patches, conditions, editor)
            }
            Operation::DeleteWhere(selection) => {
                let filter = selection.filter.among(editor.zones())?;
                let ids = Pending { editor, time: self.time }.ids_passing(&filter);
                if ids.bytes().len() + ids.len() > MAX_DELETED_BYTES {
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
                Ok(self.resolve_patches(&update.patches, conditions, editor)?.0)
            }
            _ => Ok(self.change(Action::Expire)),
        }
    }

    fn resolve_patches(
        &self,
        patches: &Patches,
        conditions: Conditions,
        editor: &Editor,
    ) -> Result<(Change, Skipped), Error> {
        let (points, skipped) = patches
            .resolve(conditions, Pending { editor, time: self.time })
            .map_err(|TooLarge| Error::EffectTooLarge { limit: MAX_UPDATED_BYTES })?;
        Ok((self.change(Action::Upsert(points)), skipped))
    }

    fn change(&self, action: Action) -> Change {
        Change { collection: self.collection.clone(), time: self.time, action }
    }
}
