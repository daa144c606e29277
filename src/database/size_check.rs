//! Refusing a write that is too large before a group is asked to agree on it.
//!
//! A standalone server finds that out as it applies the write. In a group it would then be too late,
//! so the node that takes a large write first tries it on the points that it has.

use super::command::{MAX_DELETED_BYTES, Scope};
use super::{Action, Change, Command, Database, Error};
use crate::collection::events::{self, MAX_BYTES, MAX_PAIRS, Stopped};
use crate::collection::{Editor, Snapshot, Tuning, attributes};

/// The most that an event takes with a point of its own, besides that point's attributes.
const MAX_EVENT_BYTES: usize = 600;

impl Database {
    /// False if [`Self::check_size`] is sure to pass. This takes no time.
    pub fn may_be_too_large(&self, command: &Command) -> bool {
        let Ok(snapshot) = self.logged(command.collection()) else { return false };
        let zones = match command {
            Command::Plain(Change { action, .. }) => match action {
                Action::Create(_) | Action::Drop | Action::Expire => return false,
                Action::UpsertZones(batch) => 2 * batch.zones().len(),
                Action::DeleteZones(ids) => ids.len().min(snapshot.zones.len()),
                _ => snapshot.zones.len(),
            },
            Command::Conditional(_) => snapshot.zones.len(),
        };
        let points = command.ids().map_or(snapshot.len(), |ids| ids.len());
        let point_bytes = points
            .saturating_mul(attributes::MAX_BYTES)
            .min(snapshot.encoded_bytes() + command.encoded_bytes());
        let pairs = points.saturating_mul(zones);
        let event_bytes = pairs.saturating_mul(MAX_EVENT_BYTES).saturating_add(point_bytes);
        let is_deletion_by_filter =
            matches!(command, Command::Conditional(_)) && command.ids().is_none();
        pairs > MAX_PAIRS
            || pairs > 0 && event_bytes > MAX_BYTES
            || is_deletion_by_filter && point_bytes > MAX_DELETED_BYTES
    }

    /// It takes about as long as applying the command. Any other refusal is left for then.
    pub fn check_size(&self, command: &Command) -> Result<(), Error> {
        let Ok(snapshot) = self.logged(command.collection()) else { return Ok(()) };
        let mut editor = Editor::resume(Snapshot::clone(&snapshot), Tuning::default());
        let scope = Scope { shard: self.shard(), is_limited: true };
        let effect = match command.effect(Some(&editor), scope) {
            Ok((effect, _)) => effect,
            Err(refusal @ Error::EffectTooLarge { .. }) => return Err(refusal),
            Err(_) => return Ok(()),
        };
        let is_suited = effect.action.schema().is_none_or(|schema| schema == snapshot.schema);
        let has_zones =
            !snapshot.zones.is_empty() || matches!(effect.action, Action::UpsertZones(_));
        let Some(write) = command.as_write(&effect).filter(|_| is_suited && has_zones) else {
            return Ok(());
        };
        match events::derive(&mut editor, effect.time, write, true, &mut |_| Ok::<_, ()>(())) {
            Err(Stopped::TooMany) => Err(Error::TooManyEvents),
            _ => Ok(()),
        }
    }
}
