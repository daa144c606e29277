//! Telling the group about this node twice a second, and hearing of the others.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::StreamExt;
use prost::Message;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use super::log::Log;
use super::members::Announcement;
use super::{Error, RETRY, Replica};

const INTERVAL: Duration = Duration::from_millis(500);

pub async fn run(replica: &Replica, log: &Log) {
    let mut ticks = interval(INTERVAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let Ok(mut heard) = log.context.client().subscribe(log.nodes_subject()).await else {
            sleep(RETRY).await;
            continue;
        };
        let mut has_ticked = false;
        loop {
            let message = tokio::select! {
                message = heard.next() => message,
                _ = ticks.tick() => {
                    replica.members.hear(replica.describe(), true);
                    announce(replica, log).await;
                    has_ticked = true;
                    continue;
                }
            };
            let Some(message) = message else { break };
            let Ok(said) = Announcement::decode(message.payload) else { continue };
            if said.id == replica.id {
                if std::mem::take(&mut has_ticked) {
                    replica.members.age();
                }
            } else if replica.members.hear(said, false) {
                // So that a new node need not wait to know this one.
                announce(replica, log).await;
            }
        }
        sleep(RETRY).await;
    }
}

async fn announce(replica: &Replica, log: &Log) {
    let client = log.context.client();
    let publish = async {
        let payload = replica.describe().encode_to_vec().into();
        client.publish(log.nodes_subject(), payload).await.map_err(Error::nats("announce"))?;
        client.flush().await.map_err(Error::nats("announce"))
    };
    // The next one makes up for it.
    let _ = timeout(INTERVAL, log.if_connected(publish)).await;
}

impl Replica {
    /// Tells the other nodes that they can call this one.
    pub(super) async fn declare_serving(&self, log: &Log) {
        self.is_serving.store(true, Relaxed);
        self.members.hear(self.describe(), true);
        announce(self, log).await;
    }

    /// Tells the other nodes to forget this one.
    pub async fn leave(&self) {
        self.is_leaving.store(true, Relaxed);
        if let Some(log) = self.log.get() {
            announce(self, log).await;
        }
    }
}
