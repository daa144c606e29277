//! A tenant's writes. One that is refused must have no effect, which the later reads then check.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::future::join_all;
use tonic::{Code, Request, Status};

use crate::model::{Model, Stored, Test, holds, place};
use crate::support::proto::*;
use crate::support::zones::{read_through, rectangle};
use crate::support::{eventually, patches, point};
use crate::tenant::Tenant;

const IDS: u32 = 200_000;
/// Enough to need more than the server allows, on a collection of some size.
const MOST_PATTERNS: usize = 2000;

impl Tenant<'_> {
    pub async fn create_many(&mut self) -> Result<(), Status> {
        let named = |at| crate::support::Handle {
            name: format!("{}-{at}", self.set.name),
            ..self.set.clone()
        };
        // Each is created twice at once, so that some are refused only in a group's stream.
        let outcomes = join_all(
            (0..400).map(async |at| (at / 2, named(at / 2).create(128, Metric::Cosine).await)),
        )
        .await;
        let mut created = BTreeSet::new();
        let mut refusal = Ok(());
        for (at, outcome) in outcomes {
            match outcome {
                Ok(_) => assert!(created.insert(at)),
                Err(status) if status.code() == Code::AlreadyExists => {}
                Err(status) => refusal = Err(status),
            }
        }
        join_all(created.into_iter().map(async |at| named(at).remove().await.unwrap())).await;
        refusal
    }

    /// Deleting has to work however full the server is.
    pub async fn start_anew(&mut self) -> Result<(), Status> {
        self.set.remove().await.unwrap();
        self.model = Model::default();
        // The other tenants may have filled the disk, so they have to make room first.
        while let Err(status) = self.set.create(2, Metric::Euclidean).await {
            assert_eq!(status.code(), Code::ResourceExhausted, "{status}");
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        self.upsert_batch().await
    }

    pub async fn upsert(&mut self) -> Result<(), Status> {
        let len = self.rng.choice([10, 2000, 60_000]).unwrap();
        let first = self.rng.u32(..IDS);
        let ids = first..first + (self.rng.usize(1..12 << 20) / len).min(30_000) as u32;
        let rng = &mut self.rng;
        let new: Vec<_> = ids
            .map(|id| (id, Stored { at: place(rng), attributes: Some((rng.u8(..4), len)) }))
            .collect();
        self.set.upsert(new.iter().map(|(id, it)| it.point(*id))).await?;
        self.model.points.extend(new);
        Ok(())
    }

    /// Sometimes all of the points expire at once.
    pub async fn upsert_batch(&mut self) -> Result<(), Status> {
        let first = self.rng.u32(..IDS / 2);
        let ids = first..first + self.rng.u32(20_000..=100_000);
        let ttl = (self.rng.u8(..4) == 0).then_some(Duration::from_millis(300));
        let new: Vec<_> =
            ids.map(|id| (id, Stored { at: place(&mut self.rng), attributes: None })).collect();
        let request = UpsertBatchRequest {
            coordinates: new.iter().flat_map(|(_, it)| it.at).collect(),
            numeric_ids: new.iter().map(|(id, _)| i64::from(*id)).collect(),
            ttl: ttl.map(|ttl| ttl.try_into().unwrap()),
            ..Default::default()
        };
        self.set.upsert_batch(request).await?;
        let Some(ttl) = ttl else {
            self.model.points.extend(new);
            return Ok(());
        };
        tokio::time::sleep(ttl).await;
        new.iter().for_each(|(id, _)| _ = self.model.points.remove(id));
        Ok(())
    }

    pub async fn update(&mut self) -> Result<(), Status> {
        let test = Test::random(&mut self.rng, MOST_PATTERNS);
        let first = self.rng.choice(self.model.points.keys()).copied().unwrap_or(0);
        // A narrow range repeats its ids many times.
        let ids = first..first + self.rng.choice([3, 3000, IDS]).unwrap();
        let count = self.rng.choice([1000, 100_000]).unwrap();
        let moves: Vec<_> =
            (0..count).map(|_| (self.rng.u32(ids.clone()), place(&mut self.rng))).collect();
        let request = patches(moves.iter().map(|(id, to)| point(id, to)));
        let answer =
            self.set.update(UpdateRequest { only_if: Some(test.filter()), ..request }).await?;
        let mut skipped = Vec::new();
        for ((id, to), index) in moves.into_iter().zip(0..) {
            match self.model.points.get_mut(&id).filter(|it| test.passes(it)) {
                Some(stored) => stored.at = to,
                None => skipped.push(index),
            }
        }
        assert!(answer.skipped == skipped);
        Ok(())
    }

    pub async fn delete(&mut self) -> Result<(), Status> {
        let first = self.rng.u32(..IDS);
        let answer = self.set.delete(first..first + 100_000).await?;
        let deleted = (first..first + 100_000).filter(|id| self.model.points.remove(id).is_some());
        assert_eq!(answer.deleted_count, deleted.count() as i64);
        Ok(())
    }

    /// Sometimes it does not wait for the answer. The write must then be whole or absent.
    pub async fn delete_where(&mut self) -> Result<(), Status> {
        let test = Test::random(&mut self.rng, MOST_PATTERNS);
        let mut after = self.model.clone();
        after.points.retain(|_, it| !test.passes(it));
        let filter = Some(test.filter());
        let mut request =
            Request::new(DeleteWhereRequest { collection: self.set.name.clone(), filter });
        if self.rng.bool() {
            request.set_timeout(Duration::from_millis(self.rng.u64(50..500)));
        }
        match self.set.client.delete_where(request).await {
            Ok(answer) => {
                let deleted = self.model.points.len() - after.points.len();
                assert_eq!(answer.into_inner().deleted_count, deleted as i64);
                self.model = after;
            }
            Err(status) if matches!(status.code(), Code::DeadlineExceeded | Code::Cancelled) => {
                // Once a later write is answered, this one has been applied or given up.
                eventually("a later write was taken", async || {
                    self.set.delete(["none"]).await.is_ok()
                })
                .await;
                self.assert_holds_one_of(vec![self.model.clone(), after]).await;
            }
            Err(status) => return Err(status),
        }
        Ok(())
    }

    fn random_box(&mut self, width: f64) -> [f64; 4] {
        let [x, y] = place(&mut self.rng);
        [x - width, y - width, x + width, y + width]
    }

    pub async fn upsert_zones(&mut self) -> Result<(), Status> {
        let (count, width) = self.rng.choice([(3, 1000.0), (100, 1000.0), (20_000, 2.0)]).unwrap();
        let new: Vec<_> = (0..count).map(|id| (id, self.random_box(width))).collect();
        self.set.upsert_zones(new.iter().map(|&(id, corners)| rectangle(id, corners))).await?;
        self.model.zones.extend(new);
        Ok(())
    }

    pub async fn delete_zones(&mut self) -> Result<(), Status> {
        let ids: Vec<_> = (0..20_000).map(|id| id.to_string()).collect();
        let answer = self.set.delete_zones(&Vec::from_iter(ids.iter().map(String::as_str))).await?;
        assert_eq!(answer.deleted_count, std::mem::take(&mut self.model.zones).len() as i64);
        Ok(())
    }

    /// Moves a large zone, and reads the events of that.
    pub async fn events(&mut self) -> Result<(), Status> {
        // On a connection of its own, whose window it may fill.
        let apart = self.server.collection(&self.set.name);
        let oldest = apart.events(Some(events_request::Start::FromOldest(true))).await;
        self.leave_unread(oldest);
        let mut events = self.server.collection(&self.set.name).events(None).await?;
        events.message().await?;
        let new = self.random_box(400.0);
        let revision = self.set.upsert_zones([rectangle(0, new)]).await?;
        let old = self.model.zones.insert(0, new);
        let events = match read_through(&mut events, revision).await {
            // A disk can fill up between a write's trial and its turn. The gap is then reported.
            Err(status) if status.code() == Code::OutOfRange => return Ok(()),
            read => read?.0,
        };
        let found = events.iter().filter(|event| event.cause() == EventCause::ZoneChanged);
        let found = found.map(|it| {
            (it.point.as_ref().unwrap().id.parse().unwrap(), it.kind() == EventKind::Enter)
        });
        let expected = self.model.points.iter().filter_map(|(&id, stored)| {
            let is_in = holds(new, stored.at);
            (is_in != old.is_some_and(|old| holds(old, stored.at))).then_some((id, is_in))
        });
        assert!(expected.eq(found));
        Ok(())
    }
}
