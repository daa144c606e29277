//! Deciding when the answers of a Nearest stream are sent.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt};

/// Keeps a pipelining client from being sent a tiny frame per answer. A client built on h2 closes
/// its connection when some ten thousand of those are unread.
///
/// After a run of tiny frames it holds an answer back briefly. If more requests come meanwhile,
/// the client is not waiting for answers, and they go on being gathered. If none comes, the next
/// run is twice as long, so a client that does wait loses next to nothing.
pub struct Pacer {
    tiny_frames: u32,
    run_len: u32,
    /// Requests that came while an answer was held, since a hold last ran out.
    gathered: u32,
}

impl Default for Pacer {
    fn default() -> Self {
        Self { tiny_frames: 0, run_len: 512, gathered: 0 }
    }
}

impl Pacer {
    const TINY: usize = 1024;
    const HOLD: Duration = Duration::from_millis(2);

    /// The next item of `requests`, if it should join a burst that has `bytes` so far.
    pub async fn next_for_burst<S: StreamExt + Unpin>(
        &mut self,
        requests: &mut S,
        bytes: usize,
    ) -> Option<Option<S::Item>> {
        let ready = requests.next().now_or_never();
        if ready.is_some() || bytes >= Self::TINY {
            return ready;
        }
        if self.tiny_frames < self.run_len {
            self.tiny_frames += 1;
            return None;
        }
        let late = tokio::time::timeout(Self::HOLD, requests.next()).await.ok();
        if late.is_some() {
            self.gathered = self.gathered.saturating_add(1);
        } else {
            // After so long a flow, the pause is more likely a hiccup than a wait for answers.
            let run_len = if self.gathered > 256 { 4 } else { 4096.min(2 * self.run_len) };
            *self = Self { tiny_frames: 0, run_len, gathered: 0 };
        }
        late
    }
}

#[cfg(test)]
mod tests {
    use std::task::Poll;

    use futures_util::stream;

    use super::*;

    #[tokio::test]
    async fn answers_to_a_steady_trickle_of_requests_are_soon_gathered() {
        // No request is there yet when the last is answered, but each comes at once after that.
        let mut is_there = true;
        let mut requests = stream::poll_fn(move |context| {
            context.waker().wake_by_ref();
            is_there = !is_there;
            if is_there { Poll::Ready(Some(())) } else { Poll::Pending }
        });
        let mut pacer = Pacer::default();
        let mut bytes = 0;
        let mut tiny_frames = 0;
        for _ in 0..100_000 {
            bytes += 30;
            if pacer.next_for_burst(&mut requests, bytes).await.is_none() {
                tiny_frames += usize::from(std::mem::take(&mut bytes) < 256);
                requests.next().await;
            }
        }
        assert!((1..1000).contains(&tiny_frames), "{tiny_frames} tiny frames");
    }
}
