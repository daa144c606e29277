//! The Watch stream.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use tonic::Status;

use super::codec::Encoded;
use super::encode::{Detail, Listing};
use super::shared::Shared;
use super::streams::{Responses, produce};
use crate::collection::Changes;
use crate::database::{self, Subscription};
use crate::quota::Share;

/// Asks for the next changes only when the connection has taken the last, so those that a slow
/// client misses add up in one.
pub fn watch(subscription: Subscription, share: Share, shared: Arc<Shared>) -> Responses {
    let changes = stream::try_unfold(
        (subscription, share, shared),
        |(mut subscription, share, shared)| async {
            let changes = shared.stopping.run_until_cancelled(subscription.next()).await;
            let mut messages =
                messages(changes.unwrap_or(Err(database::Error::Stopping))?).peekable();
            let first = stream::iter(messages.next().map(Ok));
            // Only a change of several messages holds its snapshot while the client reads.
            let rest = messages
                .peek()
                .is_some()
                .then(|| produce(messages.map(|one| vec![one]), None, shared.limits.stall_timeout));
            Ok::<_, Status>(Some((
                first.chain(stream::iter(rest).flatten()),
                (subscription, share, shared),
            )))
        },
    );
    Box::pin(changes.try_flatten())
}

fn messages(changes: Changes) -> impl Iterator<Item = Encoded> {
    let mut unsent = Some((changes, 0));
    std::iter::from_fn(move || {
        let (changes, sent) = unsent.as_mut()?;
        let Changes { snapshot, entered, updated, left } = changes;
        let mut listing = Listing::new(Detail { ids_only: false });
        let (neighbors, total) =
            (entered.len() + updated.len(), entered.len() + updated.len() + left.len());
        let fitting = (*sent..total).take_while(|&at| {
            let (number, found) = match entered.get(at) {
                Some(found) => (1, found),
                None if at < neighbors => (2, &updated[at - entered.len()]),
                None => return listing.id(3, left.get(at - neighbors)),
            };
            listing.neighbor(number, snapshot.row(found.place), found.distance)
        });
        *sent += fitting.count();
        let is_complete = *sent == total;
        let message = listing.finish_with(&[(4, snapshot.revision), (5, is_complete.into())]);
        // The snapshot is let go with the last message, not when the client reads it.
        unsent.take_if(|_| is_complete);
        Some(message)
    })
}
