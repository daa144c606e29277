//! The flags of `nigh serve` that make it one of several shards.

use std::net::{Ipv6Addr, SocketAddr};

use anyhow::{Result, ensure};
use clap::Args;
use tonic::codegen::http::uri::Authority;

use crate::support::shard::Shard;

/// Which points a node keeps, and where the other nodes find it.
#[derive(Args)]
#[command(next_help_heading = "Replication")]
pub struct Sharding {
    /// Keep only the I-th of N ranges of ids, counting from 1, and ask other nodes for the rest
    #[arg(long, env = "NIGH_SHARD", value_name = "I/N", requires = "nats")]
    shard: Option<Shard>,

    /// Where other nodes call this one [default: --listen; for 0.0.0.0, the address that NATS sees]
    #[arg(long, env = "NIGH_ADVERTISE", value_name = "HOST:PORT", value_parser = address, requires = "nats")]
    pub advertise: Option<String>,
}

impl Sharding {
    pub fn shard(&self) -> Shard {
        self.shard.unwrap_or(Shard::WHOLE)
    }
}

fn address(text: &str) -> Result<String> {
    // Kubernetes gives a pod's IPv6 address without brackets.
    if let Some((host, port)) = text.rsplit_once(':')
        && let (Ok(host), Ok(port)) = (host.parse::<Ipv6Addr>(), port.parse())
    {
        return Ok(SocketAddr::new(host.into(), port).to_string());
    }
    let is_address = |it: Authority| it.port().is_some() && !it.host().is_empty();
    ensure!(
        !text.contains('@') && text.parse().is_ok_and(is_address),
        "expected HOST:PORT, such as nigh-1.internal:50051"
    );
    Ok(text.into())
}
