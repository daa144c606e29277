//! `nigh health`.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::cli::flags::connect::{Connect, explain};

#[derive(Args)]
#[command(after_help = "Example:\n  nigh health --server https://nigh.internal:50051")]
pub struct Health {
    #[command(flatten)]
    connect: Connect,
}

impl Health {
    pub async fn run(self) -> Result<()> {
        let check = async { self.connect.client().await?.is_serving().await.map_err(explain) };
        let answer = tokio::time::timeout(Duration::from_secs(10), check).await;
        let is_serving =
            answer.with_context(|| format!("{} did not answer", self.connect.server))??;
        let _ =
            writeln!(std::io::stdout(), "{}", if is_serving { "SERVING" } else { "NOT_SERVING" });
        ensure!(is_serving, "the server is loading, catching up or stopping; its log says which");
        Ok(())
    }
}
