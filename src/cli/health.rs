//! `nigh health`.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use super::connect::{Connect, explain};

#[derive(Args)]
#[command(after_help = "Example:\n  nigh health --server https://nigh.internal:50051")]
pub struct Health {
    #[command(flatten)]
    connect: Connect,
}

impl Health {
    pub async fn run(self) -> Result<()> {
        let check = async {
            HealthClient::new(self.connect.open().await?)
                .check(HealthCheckRequest::default())
                .await
                .map_err(explain)
        };
        let answer = tokio::time::timeout(Duration::from_secs(10), check).await;
        let status = answer
            .with_context(|| format!("{} did not answer", self.connect.server))??
            .into_inner()
            .status();
        let _ = writeln!(std::io::stdout(), "{}", status.as_str_name());
        ensure!(
            status == ServingStatus::Serving,
            "the server is loading, catching up or stopping; its log says which"
        );
        Ok(())
    }
}
