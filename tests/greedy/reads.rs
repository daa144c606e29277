//! A tenant's reads. It makes several of each at once, and leaves some unread.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use tonic::Status;

use crate::model::{Model, Test, holds, place};
use crate::support::proto::*;
use crate::support::{Server, messages, run, serve};
use crate::tenant::Tenant;

const AT_ONCE: usize = 4;
const UNREAD: usize = 8;
/// A read has no limit on its time, so these are few enough to end soon.
const MOST_PATTERNS: usize = 20;

type Outcomes = Vec<Result<(), Status>>;

fn number(id: &str) -> u32 {
    id.parse().unwrap()
}

/// Whether each point is as it was stored, and none comes twice.
fn are_of(model: &Model, points: &[Point]) -> bool {
    let is_stored = |it: &Point| {
        let id = number(&it.id);
        model.points.get(&id).is_some_and(|stored| stored.point(id) == *it)
    };
    points.iter().all(is_stored)
        && BTreeSet::from_iter(points.iter().map(|it| &it.id)).len() == points.len()
}

pub fn are_all_of(model: &Model, points: &[Point]) -> bool {
    points.len() == model.points.len() && are_of(model, points)
}

async fn at_once(read: impl AsyncFn() -> Result<(), Status>) -> Outcomes {
    join_all((0..AT_ONCE).map(|_| read())).await
}

impl Tenant<'_> {
    fn test(&mut self) -> (Test, Option<Filter>) {
        let test = Test::random(&mut self.rng, MOST_PATTERNS);
        let filter = Some(test.filter());
        (test, filter)
    }

    pub async fn describe(&mut self) -> Result<(), Status> {
        let mut client = self.set.client.clone();
        let request = GetCollectionRequest { name: self.set.name.clone(), with_summary: true };
        let answer = client.get_collection(request).await?.into_inner();
        assert_eq!(answer.summary.unwrap().zone_count, self.model.zones.len() as i64);
        let listed = client.list_collections(ListCollectionsRequest::default()).await?.into_inner();
        let listed = listed.collections.into_iter().find(|it| it.name == self.set.name);
        for collection in [answer.collection, listed] {
            assert_eq!(collection.unwrap().point_count, self.model.points.len() as i64);
        }
        client.list_nodes(ListNodesRequest {}).await.map(drop)
    }

    pub async fn get(&mut self) -> Outcomes {
        let ids: Vec<_> =
            self.model.points.keys().copied().step_by(self.rng.usize(1..20)).take(1000).collect();
        let client = self.set.client.clone().max_decoding_message_size(usize::MAX);
        let set = crate::support::Handle { client, ..self.set.clone() };
        at_once(async || {
            let found = set.get(&ids).await?;
            assert!(found.len() == ids.len() && are_of(&self.model, &found));
            Ok(())
        })
        .await
    }

    pub async fn nearest(&mut self) -> Outcomes {
        let (test, filter) = self.test();
        let queries: Vec<_> = (0..5).map(|_| place(&mut self.rng)).collect();
        let expected: Vec<_> =
            queries.iter().map(|&at| self.model.nearest(at, &test).first().copied()).collect();
        let request =
            |at: &[f64; 2]| NearestRequest { filter: filter.clone(), ..self.set.nearest_query(at) };
        at_once(async || {
            let found = self.set.nearest(queries.iter().map(request).collect()).await?;
            let found = found
                .iter()
                .map(|it| it.as_ref().map(|it| (it.distance, number(crate::support::id(it)))));
            assert!(found.eq(expected.iter().copied()));
            Ok(())
        })
        .await
    }

    pub async fn knn(&mut self) -> Outcomes {
        let (test, filter) = self.test();
        let from = place(&mut self.rng);
        let request = KnnRequest { filter, max_distance: Some(1e9), ..self.set.query(&from, 0) };
        for _ in 0..UNREAD {
            self.leave_unread(self.server.client().knn(request.clone()).await);
        }
        let expected = self.model.nearest(from, &test);
        at_once(async || {
            let found = self.set.knn(KnnRequest { ids_only: true, ..request.clone() }).await?;
            let found = found.iter().map(|it| (it.distance, number(crate::support::id(it))));
            assert!(found.eq(expected.iter().copied()));
            Ok(())
        })
        .await
    }

    pub async fn knn_batch(&mut self) -> Outcomes {
        let (test, filter) = self.test();
        let from = place(&mut self.rng);
        let (k, mut count) = self.rng.choice([(0, 2), (1000, 50), (10, 2000)]).unwrap();
        if !matches!(test, Test::All) {
            count = count.min(10);
        }
        let queries = self.set.batch_query(from.repeat(count), k);
        let request = KnnBatchRequest { filter, max_distance: Some(1e9), ..queries };
        for _ in 0..UNREAD {
            let whole = KnnBatchRequest { whole_points: true, ..request.clone() };
            self.leave_unread(self.server.client().knn_batch(whole).await);
        }
        let mut expected = self.model.nearest(from, &test);
        expected.truncate(if k == 0 { usize::MAX } else { k as usize });
        at_once(async || {
            let answer = messages(self.set.client.clone().knn_batch(request.clone()).await).await?;
            let counts = answer.iter().flat_map(|it| &it.counts);
            assert!(counts.eq(&vec![expected.len() as i32; count]));
            let found = answer.iter().flat_map(|it| {
                it.distances.iter().copied().zip(it.ids.iter().map(|id| number(id)))
            });
            assert!(found.eq(expected.repeat(count)));
            Ok(())
        })
        .await
    }

    pub async fn scan(&mut self) -> Outcomes {
        for _ in 0..UNREAD {
            let (_, filter) = self.test();
            let request =
                ScanRequest { collection: self.set.name.clone(), filter, ..Default::default() };
            self.leave_unread(self.server.client().scan(request).await);
        }
        let (test, filter) = self.test();
        at_once(async || {
            let found =
                self.set.scan(ScanRequest { filter: filter.clone(), ..Default::default() }).await?;
            let passes = |it: &Point| test.passes(&self.model.points[&number(&it.id)]);
            assert!(are_of(&self.model, &found) && found.iter().all(passes));
            assert_eq!(found.len(), self.model.passing(&test).count());
            Ok(())
        })
        .await
    }

    pub async fn count(&mut self) -> Outcomes {
        let tests: Vec<_> = (0..2 * AT_ONCE).map(|_| self.test().0).collect();
        let count = async |test: &Test| {
            assert_eq!(self.set.count(test.filter()).await?, self.model.passing(test).count());
            Ok(())
        };
        join_all(tests.iter().map(count)).await
    }

    pub async fn grid(&mut self) -> Outcomes {
        let (test, filter) = self.test();
        let edges: Vec<_> = (0..=500).map(|at| 2.0 * f64::from(at)).collect();
        let mut expected = vec![0; 500 * 500];
        for (_, stored) in self.model.passing(&test) {
            let [column, row] = stored.at.map(|value| value as usize / 2);
            expected[500 * row + column] += 1;
        }
        let collection = self.set.name.clone();
        let request = GridRequest {
            collection,
            filter,
            x_edges: edges.clone(),
            y_edges: edges,
            min_revision: 0,
        };
        at_once(async || {
            assert!(
                self.set.client.clone().grid(request.clone()).await?.into_inner().counts
                    == expected
            );
            Ok(())
        })
        .await
    }

    pub async fn watch(&mut self) -> Outcomes {
        let (test, filter) = self.test();
        let request = WatchRequest { filter, ..Default::default() };
        self.leave_unread(self.server.collection(&self.set.name).watch(request.clone()).await);
        at_once(async || {
            let mut watch = self.set.watch(request.clone()).await?;
            let mut found = Vec::new();
            loop {
                let message = watch.message().await?.unwrap();
                found.extend(message.entered.into_iter().filter_map(|it| it.point));
                if message.complete {
                    break;
                }
            }
            assert!(
                found.len() == self.model.passing(&test).count() && are_of(&self.model, &found)
            );
            Ok(())
        })
        .await
    }

    pub async fn list_zones(&mut self) -> Outcomes {
        let request = ListZonesRequest { collection: self.set.name.clone(), ..Default::default() };
        self.leave_unread(self.server.client().list_zones(request.clone()).await);
        at_once(async || {
            let answer =
                messages(self.set.client.clone().list_zones(request.clone()).await).await?;
            let expected =
                self.model.zones.iter().map(|(id, &it)| crate::support::zones::rectangle(id, it));
            assert!(answer.into_iter().flat_map(|it| it.zones).eq(expected));
            Ok(())
        })
        .await
    }

    pub async fn locate(&mut self) -> Outcomes {
        let places: Vec<_> = (0..100).map(|_| place(&mut self.rng)).collect();
        let zones_of = |&at| {
            let holding = self.model.zones.iter().filter(move |(_, corners)| holds(**corners, at));
            holding.map(|(id, _)| id.to_string()).collect::<Vec<_>>()
        };
        let expected: Vec<_> = places.iter().map(zones_of).collect();
        let collection = self.set.name.clone();
        let most = LocateRequest {
            collection,
            queries: places.as_flattened().repeat(5000),
            min_revision: 0,
        };
        self.leave_unread(self.server.client().locate(most).await);
        at_once(async || {
            let found = self.set.locate(&places.as_flattened().repeat(50)).await?;
            assert!(found.len() == 5000 && found.chunks(100).all(|some| some == expected));
            Ok(())
        })
        .await
    }

    pub async fn backup(&mut self) -> Result<(), Status> {
        self.leave_unread(self.server.client().backup(BackupRequest {}).await);
        let pieces = messages(self.set.client.backup(BackupRequest {}).await).await?;
        let restore = || {
            let dir = tempfile::tempdir().unwrap();
            let [file, data] = ["backup", "data"].map(|name| dir.path().join(name));
            std::fs::write(
                &file,
                pieces.into_iter().map(|it| it.data).collect::<Vec<_>>().concat(),
            )
            .unwrap();
            run(&[&"restore", &file, &"--data-dir", &data]).unwrap();
            (Server::spawn(&mut serve(&data)), dir)
        };
        let (restored, _dir) = tokio::task::spawn_blocking(restore).await.unwrap();
        assert!(are_all_of(&self.model, &restored.collection(&self.set.name).all().await));
        Ok(())
    }
}
