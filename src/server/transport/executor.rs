//! Starting each call on its connection's own task.

use std::task::{Context, Poll, Waker};

use tokio::task::coop;

use crate::support::panics;

/// Runs a call until it first has to wait, and only then gives it a task of its own.
///
/// A short read never waits. It then costs no task and no hand-over between threads, and its
/// connection sends the answers to all the requests that came together in one write.
#[derive(Clone, Copy)]
pub struct EagerExecutor;

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for EagerExecutor {
    fn execute(&self, call: F) {
        let mut call = Box::pin(call);
        // A new task is polled again at once, which replaces this waker wherever it was left.
        let context = &mut Context::from_waker(Waker::noop());
        // Each call takes from the connection's turn on the thread, so that a flood of them ends it.
        if coop::has_budget_remaining() {
            // A panic has been logged, and must end only its own call.
            let has_ended = panics::catch(|| call.as_mut().poll(context).is_ready());
            if let Poll::Ready(share) = coop::poll_proceed(context) {
                share.made_progress();
            }
            if has_ended.unwrap_or(true) {
                return;
            }
        }
        tokio::spawn(call);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use hyper::rt::Executor;
    use tokio::sync::oneshot;

    use super::*;

    #[tokio::test]
    async fn a_call_that_waits_or_panics_harms_no_other() {
        let (first_sender, first) = oneshot::channel();
        let (second_sender, second) = oneshot::channel();
        EagerExecutor.execute(async { second_sender.send(first.await.unwrap()).unwrap() });
        EagerExecutor.execute(async { panic!("on purpose") });
        first_sender.send(7).unwrap();
        assert_eq!(second.await, Ok(7));
    }

    #[tokio::test]
    async fn only_the_first_of_a_flood_of_calls_run_on_their_connection() {
        let ended = Arc::new(AtomicUsize::new(0));
        let connection = async move {
            for ended in vec![Arc::clone(&ended); 1000] {
                EagerExecutor.execute(async move { _ = ended.fetch_add(1, Relaxed) });
            }
            ended.load(Relaxed)
        };
        assert!((32..=256).contains(&tokio::spawn(connection).await.unwrap()));
    }
}
