//! Keeping an endless stream going.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;

use super::connect::explain;
use crate::client::{self, Code};
use crate::support::terminal::tell;

const PAUSE: Duration = Duration::from_secs(1);

/// Whether a command outlasts its connection.
#[derive(Args)]
pub struct Reconnect {
    /// If the server stops or the connection breaks, keep trying to go on
    #[arg(long)]
    reconnect: bool,
    /// Whether the user has been told of the present outage.
    #[arg(skip)]
    is_down: bool,
}

impl Reconnect {
    /// Call it with each message.
    pub fn note_success(&mut self) {
        if std::mem::take(&mut self.is_down) {
            tell("reconnected");
        }
    }

    /// Returns once it is time to try again, or fails if that is not wanted or cannot help.
    /// `ending` is `None` if the stream ended without an error.
    pub async fn pause(&mut self, ending: Option<client::Error>) -> Result<()> {
        let delay = match &ending {
            None => Some(PAUSE),
            Some(error) => error.retry_after().map(|delay| delay.max(PAUSE)).or_else(|| {
                // A status without a reason is from the connection or a proxy, and not from nigh.
                let is_lasting =
                    [Code::Unimplemented, Code::Unauthenticated, Code::PermissionDenied];
                (error.reason().is_none() && !is_lasting.contains(&error.code())).then_some(PAUSE)
            }),
        };
        let Some(delay) = delay.filter(|_| self.reconnect) else {
            let Some(error) = ending else { bail!("the server ended the stream; run it again") };
            return Err(explain(error));
        };
        if !std::mem::replace(&mut self.is_down, true) {
            let cause = ending.as_ref().map_or("the stream ended", client::Error::message);
            tell(format_args!("{cause}; reconnecting"));
        }
        tokio::time::sleep(delay).await;
        Ok(())
    }
}
