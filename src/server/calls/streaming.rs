//! Running work off the runtime, and producing answers only as the client reads them.

use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use tokio::sync::{Semaphore, mpsc};
use tonic::{Code, Status};

use crate::collection::StopOnDrop;
use crate::server::wire::codec::Encoded;
use crate::server::wire::encode::MESSAGE_BYTES;
use crate::server::wire::memory::StreamLimits;
use crate::server::wire::status;
use crate::support::priority::spawn_background;
use crate::support::stop::{self, Limit};

/// Requests up to this size are decoded on the runtime.
pub const INLINE_BYTES: usize = 16 << 10;

/// See [`in_turn`].
static TURNS: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(2 * rayon::current_num_threads()));

/// The messages of a streamed answer.
pub type Responses = Pin<Box<dyn Stream<Item = Result<Encoded, Status>> + Send>>;

/// Tells work on another thread that its result is no longer awaited.
struct Abandon(Arc<AtomicBool>);

impl Drop for Abandon {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Runs long work where it holds up no other call. Dropping the future [stops](stop) it.
pub async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    let failed = |error| status::plain(Code::Internal, format!("the work did not finish: {error}"));
    let is_abandoned = Arc::new(AtomicBool::new(false));
    let _abandon = Abandon(Arc::clone(&is_abandoned));
    let stoppable = move || {
        let is_unwanted = Box::new(move || is_abandoned.load(Relaxed));
        stop::within(Limit { deadline: None, is_unwanted: Some(is_unwanted) }, work)
    };
    let outcome = spawn_background(stoppable).await.map_err(failed)?;
    outcome.map_err(|_| status::plain(Code::Cancelled, "the work was stopped"))
}

/// Does short work here, and long work off the runtime.
pub async fn inline_unless<T: Send + 'static>(
    is_long: bool,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    if is_long { off_runtime(work).await } else { Ok(work()) }
}

pub fn stalled(timeout: Duration) -> Status {
    status::stalled("the answer went unread for", timeout)
}

/// As [`try_produce`], for steps that cannot fail.
pub fn produce<I>(steps: I, stop: Option<StopOnDrop>, limits: StreamLimits) -> Responses
where
    I: Iterator<Item = Vec<Encoded>> + Send + 'static,
{
    try_produce(steps.map(Ok), stop, limits)
}

/// Streams what a slow iterator yields, off the runtime. `stop` ends a step that is no longer wanted.
pub fn try_produce<I>(steps: I, stop: Option<StopOnDrop>, limits: StreamLimits) -> Responses
where
    I: Iterator<Item = Result<Vec<Encoded>, Status>> + Send + 'static,
{
    let start = (steps, stop, limits.clone(), true);
    let steps = stream::try_unfold(start, async |(mut steps, stop, limits, is_first)| {
        let step = async {
            let _memory = limits.reserve_step(MESSAGE_BYTES);
            off_runtime(move || Some((steps.next()?, steps))).await
        };
        let made = if is_first { step.await? } else { in_turn(step).await? };
        match made {
            Some((messages, rest)) => Ok(Some((messages?, (rest, stop, limits, false)))),
            None => Ok(None),
        }
    });
    relay(steps, limits)
}

/// Lets the later steps of long answers take turns. Many at once would be no quicker, and each would
/// take a thread, for which the allocator keeps megabytes.
async fn in_turn<T>(step: impl Future<Output = T>) -> T {
    /// A step that takes longer goes on, but no longer makes others wait.
    const TURN: Duration = Duration::from_millis(250);
    let turn = TURNS.acquire().await;
    let mut step = pin!(step);
    if let Ok(made) = tokio::time::timeout(TURN, &mut step).await {
        return made;
    }
    drop(turn);
    step.await
}

/// Streams the messages of `steps`, one step ahead of the client.
///
/// A task owns the steps, since a stream that is not read is not polled either. It drops them, with their
/// snapshot or their calls to other nodes, when the client leaves or stalls.
pub fn relay(
    steps: impl Stream<Item = Result<Vec<Encoded>, Status>> + Send + 'static,
    limits: StreamLimits,
) -> Responses {
    // One place is kept for the error that may end it.
    let (sender, mut receiver) = mpsc::channel(2);
    let last_place = sender.clone().try_reserve_owned();
    let run = async move {
        let mut steps = pin!(steps);
        let stall_timeout = limits.stall_timeout;
        loop {
            let place = tokio::time::timeout(stall_timeout, sender.reserve())
                .await
                .map_err(|_| stalled(stall_timeout))?;
            let step = tokio::select! { step = steps.next() => step, () = sender.closed() => None };
            let (Ok(place), Some(messages)) = (place, step) else { return Ok(()) };
            let charge = |message: Encoded| limits.charge(message.0).map(Encoded);
            place.send(Ok(messages?.into_iter().map(charge).collect::<Result<Vec<_>, _>>()?));
        }
    };
    tokio::spawn(async {
        if let (Err::<(), Status>(status), Ok(place)) = (run.await, last_place) {
            place.send(Err(status));
        }
    });
    Box::pin(stream::poll_fn(move |context| receiver.poll_recv(context)).flat_map(|step| {
        let (messages, ending) =
            step.map_or_else(|status| (Vec::new(), Some(Err(status))), |messages| (messages, None));
        stream::iter(messages.into_iter().map(Ok).chain(ending))
    }))
}
