//! Checking that the server has room for a file's zones, before the first is stored.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use indicatif::HumanBytes;

use super::check::CheckedFile;
use crate::cli::flags::connect::explain;
use crate::client::Client;
use crate::client::proto::{ListZonesRequest, ZoneLimits};

/// One request asks about this many ids.
const IDS_A_REQUEST: usize = 10_000;

/// `None` if the server does not tell them. It still refuses a write that exceeds one.
pub async fn of_server(client: &Client) -> Option<ZoneLimits> {
    client.list_nodes().await.ok()?.zone_limits
}

/// The zones that a collection has already.
#[derive(Default)]
pub struct Stored {
    count: usize,
    /// The ids of those that the file has too.
    pub replaced: HashSet<String>,
}

impl Stored {
    pub async fn find(client: &Client, name: &str, file: &CheckedFile<'_>) -> Result<Self> {
        let count = client.summarize_collection(name).await.map_err(explain)?.zone_count as usize;
        let mut replaced = HashSet::new();
        let mut ids = file.zones.keys().peekable();
        while count > 0 && ids.peek().is_some() {
            let ids = ids.by_ref().take(IDS_A_REQUEST).cloned().collect();
            let request =
                ListZonesRequest { ids, without_shapes: true, ..ListZonesRequest::new(name) };
            let mut pages = client.list_zones(request).await.map_err(explain)?;
            while let Some(page) = pages.message().await.map_err(explain)? {
                replaced.extend(page.zones.into_iter().map(|zone| zone.id));
            }
        }
        Ok(Self { count, replaced })
    }
}

/// Each zone's vertices were checked with its rows.
pub fn check(file: &CheckedFile, stored: &Stored, limits: ZoneLimits) -> Result<()> {
    let added = || file.zones.iter().filter(|(id, _)| !stored.replaced.contains(*id));
    let count = stored.count + added().count();
    ensure!(
        count == stored.count || count as i64 <= limits.max_zones,
        "the collection would have {count} zones, and the server's --max-zones is {}",
        limits.max_zones
    );
    let memory: u64 = added().map(|(_, zone)| zone.memory as u64).sum();
    let free = limits.free_memory as u64;
    ensure!(
        memory <= free,
        "its zones need about {} of memory, and the server has {} left for them (--max-memory, --max-point-memory)",
        HumanBytes(memory),
        HumanBytes(free)
    );
    Ok(())
}
