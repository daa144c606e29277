//! Clients of the lasting calls.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::timeout;
use tonic::{Code, Status, Streaming};

use crate::support::proto::{Neighbor, WatchRequest, WatchResponse};
use crate::support::{Handle, eventually, id};

/// The answer that a watch's messages add up to. It checks that each change makes sense.
pub struct Mirror {
    request: WatchRequest,
    stream: Streaming<WatchResponse>,
    pub answer: BTreeMap<String, Neighbor>,
    /// The messages so far of a change that is not whole.
    partial: WatchResponse,
    pub restarts: u32,
}

impl Mirror {
    pub async fn new(set: &Handle, request: WatchRequest) -> Self {
        let stream = set.watch(request.clone()).await.unwrap();
        Self {
            request,
            stream,
            answer: BTreeMap::new(),
            partial: WatchResponse::default(),
            restarts: 0,
        }
    }

    /// The next whole change, with each list in id order.
    pub async fn change(&mut self) -> Result<WatchResponse, Status> {
        let change = &mut self.partial;
        while !change.complete {
            let message = self.stream.message().await?.unwrap();
            change.entered.extend(message.entered);
            change.updated.extend(message.updated);
            change.left.extend(message.left);
            change.revision = message.revision;
            change.complete = message.complete;
        }
        let mut change = std::mem::take(change);
        change.left.sort();
        for left in &change.left {
            assert!(self.answer.remove(left).is_some(), "{left} left, and was not there");
        }
        for (list, is_known) in [(&mut change.entered, false), (&mut change.updated, true)] {
            list.sort_by(|a, b| id(a).cmp(id(b)));
            for neighbor in list {
                assert_eq!(
                    self.answer.insert(id(neighbor).into(), neighbor.clone()).is_some(),
                    is_known
                );
            }
        }
        Ok(change)
    }

    /// Takes the next change if one comes soon. If the watch has ended, it starts another.
    pub async fn follow(&mut self, set: &Handle) {
        let Ok(Err(status)) = timeout(Duration::from_millis(200), self.change()).await else {
            return;
        };
        assert_eq!(status.code(), Code::Unavailable, "{status}");
        println!("a watch ended: {status}");
        eventually("it could be started again", async || {
            set.watch(self.request.clone()).await.map(|stream| self.stream = stream).is_ok()
        })
        .await;
        self.answer.clear();
        self.partial = WatchResponse::default();
        self.restarts += 1;
    }

    /// The answer that a new watch begins with.
    pub async fn present_answer(&self, set: &Handle) -> BTreeMap<String, Neighbor> {
        let mut fresh = Self::new(set, self.request.clone()).await;
        fresh.change().await.unwrap();
        fresh.answer
    }
}
