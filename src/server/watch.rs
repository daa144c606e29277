//! The Watch stream.

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::codec::Encoded;
use super::encode::{Detail, Listing};
use super::streams::Responses;
use crate::collection::Changes;
use crate::database::{self, Subscription};

/// Asks for the next changes only when the connection has taken the last, so those that a slow
/// client misses add up in one.
pub fn watch(subscription: Subscription, stopping: CancellationToken) -> Responses {
    let changes =
        stream::try_unfold((subscription, stopping), |(mut subscription, stopping)| async {
            let changes = stopping.run_until_cancelled(subscription.next()).await;
            let changes = changes.unwrap_or(Err(database::Error::Stopping))?;
            Ok::<_, Status>(Some((
                stream::iter(messages(changes)).map(Ok),
                (subscription, stopping),
            )))
        });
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
