//! The calls on zones and events.

use tonic::{Status, Streaming};

use super::client::{Handle, messages};
use super::proto::events_request::Start;
use super::proto::shape::Geometry;
use super::proto::*;

pub fn zone(id: impl ToString, wkt: impl Into<String>, buffer: f64) -> Zone {
    let shape =
        Some(Shape { geometry: Some(Geometry::Wkt(wkt.into())), buffer, great_circles: false });
    Zone { id: id.to_string(), shape, attributes: None }
}

pub fn with_great_circles(mut zone: Zone) -> Zone {
    zone.shape.as_mut().unwrap().great_circles = true;
    zone
}

pub fn rectangle(id: impl ToString, [west, south, east, north]: [f64; 4]) -> Zone {
    let ring =
        format!("{west} {south}, {east} {south}, {east} {north}, {west} {north}, {west} {south}");
    zone(id, format!("POLYGON (({ring}))"), 0.0)
}

pub fn in_zone(id: &str) -> Filter {
    Filter { region: Some(filter::Region::Zone(id.into())), ..Default::default() }
}

/// Such as `a ENTER depot WRITTEN`.
pub fn told(events: &[Event]) -> Vec<String> {
    let tell = |event: &Event| {
        let kind = event.kind().as_str_name().trim_start_matches("EVENT_KIND_");
        let cause = event.cause().as_str_name().trim_start_matches("EVENT_CAUSE_");
        format!("{} {kind} {} {cause}", event.point.as_ref().unwrap().id, event.zone)
    };
    events.iter().map(tell).collect()
}

/// Reads until a message is past a revision. Returns the events and that message's cursor.
pub async fn read_through(
    stream: &mut Streaming<EventsResponse>,
    revision: i64,
) -> Result<(Vec<Event>, String), Status> {
    let mut events = Vec::new();
    loop {
        let message = stream.message().await?.unwrap();
        assert!(prost::Message::encoded_len(&message) <= 1 << 20);
        events.extend(message.events);
        if message.revision >= revision {
            return Ok((events, message.cursor));
        }
    }
}

impl Handle {
    pub async fn upsert_zones(&self, zones: impl IntoIterator<Item = Zone>) -> Result<i64, Status> {
        let request = UpsertZonesRequest {
            collection: self.name.clone(),
            zones: zones.into_iter().collect(),
        };
        Ok(self.client.clone().upsert_zones(request).await?.into_inner().revision)
    }

    pub async fn delete_zones(&self, ids: &[&str]) -> Result<DeleteZonesResponse, Status> {
        let ids = ids.iter().map(|&id| id.into()).collect();
        let request = DeleteZonesRequest { collection: self.name.clone(), ids };
        Ok(self.client.clone().delete_zones(request).await?.into_inner())
    }

    pub async fn zones(&self, request: ListZonesRequest) -> Vec<Zone> {
        let request = ListZonesRequest { collection: self.name.clone(), ..request };
        let mut pages = self.client.clone().list_zones(request).await.unwrap().into_inner();
        let mut zones = Vec::new();
        while let Some(page) = pages.message().await.unwrap() {
            assert!(page.zones.len() == 1 || prost::Message::encoded_len(&page) <= 1 << 20);
            zones.extend(page.zones);
        }
        zones
    }

    /// The zones of each position.
    pub async fn locate(&self, queries: &[f64]) -> Result<Vec<Vec<String>>, Status> {
        let request = LocateRequest {
            collection: self.name.clone(),
            queries: queries.into(),
            min_revision: 0,
        };
        let messages = messages(self.client.clone().locate(request).await).await?;
        let mut zones = messages.iter().flat_map(|message| &message.zones).cloned();
        let counts = messages.iter().flat_map(|message| &message.counts);
        let located = counts.map(|&count| zones.by_ref().take(count as usize).collect()).collect();
        assert_eq!(zones.next(), None);
        Ok(located)
    }

    pub async fn events(&self, start: Option<Start>) -> Result<Streaming<EventsResponse>, Status> {
        let request = EventsRequest { collection: self.name.clone(), zones: Vec::new(), start };
        Ok(self.client.clone().events(request).await?.into_inner())
    }

    /// All the events so far after a cursor, or else all that are kept, and the cursor after them.
    pub async fn events_after(&self, cursor: Option<&str>) -> Result<(Vec<Event>, String), Status> {
        let start = cursor.map_or(Start::FromOldest(true), |cursor| Start::Cursor(cursor.into()));
        let revision = self.describe().await.map_or(0, |collection| collection.revision);
        read_through(&mut self.events(Some(start)).await?, revision).await
    }

    pub async fn all_events(&self) -> Vec<Event> {
        self.events_after(None).await.unwrap().0
    }
}
