//! Where a server sends its writes.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Replica;
use crate::database::{Command, Database, Delay, Error, Outcome, Stage, Ticket};

/// A database, and the way by which its writes reach it.
#[derive(Clone)]
pub struct Node {
    pub database: Arc<Database>,
    pub replica: Option<Arc<Replica>>,
}

impl Node {
    /// Returns once the change is durable, and visible here.
    ///
    /// A write that fails has no effect, unless its error says that it may. Dropping the future withdraws
    /// the write, if that is still possible.
    pub async fn write(&self, command: impl Into<Command>) -> Outcome {
        let command = command.into();
        let ticket = Ticket::default();
        let _withdraw = ticket.withdraw_on_drop();
        let writing = async {
            match &self.replica {
                Some(replica) => Box::pin(replica.write(command, ticket.clone())).await,
                None => self.database.submit(command, ticket.clone()).await,
            }
        };
        match self.unless_overdue(&ticket, writing).await {
            Err(error) if error.leaves_outcome_open() && !ticket.withdraw() => {
                Err(Error::Undecided(Box::new(error)))
            }
            outcome => outcome,
        }
    }

    /// Waits for a write, until it has spent too long in one stage.
    async fn unless_overdue(
        &self,
        ticket: &Ticket,
        writing: impl Future<Output = Outcome>,
    ) -> Outcome {
        let limits = self.database.limits();
        let mut writing = pin!(writing);
        let mut left = limits.write_timeout;
        loop {
            if let Ok(outcome) = tokio::time::timeout(left, &mut writing).await {
                return outcome;
            }
            let (stage, since) = ticket.stage();
            let mut timeout = limits.write_timeout;
            if stage == Stage::Working {
                timeout = timeout.saturating_add(limits.write_time);
            }
            left = timeout.saturating_sub(Instant::now() - since).min(limits.write_timeout);
            if left.is_zero() {
                return Err(Error::TimedOut { delay: self.blame(stage, timeout), timeout });
            }
        }
    }

    /// What has kept a write in a stage for all of `timeout`.
    fn blame(&self, stage: Stage, timeout: Duration) -> Delay {
        match stage {
            _ if self.database.waited_for_disk() >= timeout / 2 => Delay::Disk,
            Stage::Storing => Delay::Disk,
            Stage::Queued => Delay::Queue,
            Stage::Behind => Delay::EarlierWrites,
            Stage::Working => Delay::OwnWork,
            Stage::Sent => Delay::Stream,
        }
    }

    /// Completes, with the cause, only if a replica's thread has died.
    pub async fn failure(&self) -> &str {
        match &self.replica {
            Some(replica) => replica.failure.wait().await,
            None => std::future::pending().await,
        }
    }
}
