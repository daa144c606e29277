//! What a collection's coordinates are like, for noticing coordinates of another system.

use anyhow::{Result, bail};

use super::points::written;
use crate::client::Client;
use crate::client::proto::ListZonesRequest;
use crate::formats::shape;
use crate::formats::system::{Mismatch, Placement};
use crate::geometry::{Rect, envelope_of};
use crate::kdtree::{Metric, Schema};
use crate::support::terminal::tell_once;

/// A collection's schema, and where its content lies.
pub struct Space {
    pub schema: Schema,
    /// Boxes around its points and around its first zone, if it is a plane.
    stored: Vec<Rect>,
}

impl Space {
    /// The content is only for warnings, so it is left out if it cannot be read just now.
    pub async fn of(client: &Client, name: &str, schema: Schema) -> Self {
        let mut stored = Vec::new();
        let is_plane = schema.dimensions() == 2
            && ![Metric::Haversine, Metric::Cosine].contains(&schema.metric());
        if is_plane && let Ok(summary) = client.summarize_collection(name).await {
            if let Some(extent) = summary.extent
                && let ([west, south], [east, north]) = (&extent.min[..], &extent.max[..])
            {
                stored.push([[*west, *east], [*south, *north]]);
            }
            if summary.zone_count > 0 {
                stored.extend(around_first_zone(client, name).await);
            }
        }
        Self { schema, stored }
    }

    fn mismatch(&self, placement: &Placement) -> Option<Mismatch> {
        self.stored.iter().find_map(|stored| placement.compare(stored))
    }

    /// Warns if the coordinates of `subject` seem to be in another system.
    pub fn warn_of_mismatch(&self, subject: &str, placement: &Placement) {
        if let Some(Mismatch { problem, .. }) = self.mismatch(placement) {
            tell_once(format_args!("warning: {subject}: {problem}"));
        }
    }

    /// Likewise for shapes, but fails if they can hold nothing of the collection's. `way_out` gets past that.
    pub fn check_shapes(&self, subject: &str, placement: &Placement, way_out: &str) -> Result<()> {
        if let Some(Mismatch { problem, is_sure: true }) = self.mismatch(placement) {
            bail!(
                "{problem}; convert it to the collection's system, or if it is in that already, {way_out}"
            );
        }
        self.warn_of_mismatch(subject, placement);
        Ok(())
    }
}

async fn around_first_zone(client: &Client, name: &str) -> Option<Rect> {
    let mut pages = client.list_zones(ListZonesRequest::new(name)).await.ok()?;
    let zone = pages.message().await.ok()??.zones.into_iter().next()?;
    envelope_of(&shape::parts(&written(zone.shape?.geometry?)).ok()?)
}
