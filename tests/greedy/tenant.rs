//! One greedy caller.

use std::any::Any;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use fastrand::Rng;
use tonic::{Code, Status};

use crate::model::Model;
use crate::support::costly::reason;
use crate::support::proto::Metric;
use crate::support::{Handle, Server, eventually};

/// The most streams that a tenant leaves unread.
const MAX_UNREAD: usize = 30;
/// So that the test ends by itself.
const HANG: Duration = Duration::from_secs(180);

/// It alone writes to its collection, one write at a time, so its model knows every answer.
pub struct Tenant<'a> {
    pub server: &'a Server,
    pub set: Handle,
    pub model: Model,
    pub rng: Rng,
    unread: VecDeque<Box<dyn Any>>,
    /// How often each call ended well, and each reason ended one.
    tally: BTreeMap<String, u32>,
}

impl<'a> Tenant<'a> {
    pub async fn new(server: &'a Server, number: u64, seed: u64) -> Self {
        let set = server.create(&format!("tenant-{number}"), 2, Metric::Euclidean).await;
        let rng = Rng::with_seed(seed << 8 | number);
        let mut tenant = Self {
            server,
            set,
            model: Model::default(),
            rng,
            unread: VecDeque::new(),
            tally: BTreeMap::new(),
        };
        tenant.call("UpsertBatch").await;
        tenant
    }

    /// Makes costly requests of one call, and checks what comes of them.
    pub async fn call(&mut self, name: &str) {
        let outcomes = tokio::time::timeout(HANG, self.request(name)).await;
        for outcome in outcomes.unwrap_or_else(|_| panic!("{name} hangs")) {
            let what = match outcome {
                Ok(()) => name.into(),
                Err(status) => {
                    assert_eq!(status.code(), Code::ResourceExhausted, "{name}: {status}");
                    reason(&status)
                }
            };
            *self.tally.entry(what).or_default() += 1;
        }
    }

    async fn request(&mut self, name: &str) -> Vec<Result<(), Status>> {
        match name {
            "CreateCollection" => vec![self.create_many().await],
            "DeleteCollection" => vec![self.start_anew().await],
            "Upsert" => vec![self.upsert().await],
            "UpsertBatch" => vec![self.upsert_batch().await],
            "Update" => vec![self.update().await],
            "Delete" => vec![self.delete().await],
            "DeleteWhere" => vec![self.delete_where().await],
            "UpsertZones" => vec![self.upsert_zones().await],
            "DeleteZones" => vec![self.delete_zones().await],
            "Events" => vec![self.events().await],
            "Backup" => vec![self.backup().await],
            "GetCollection" | "ListCollections" | "ListNodes" => vec![self.describe().await],
            "Get" => self.get().await,
            "Nearest" => self.nearest().await,
            "Knn" => self.knn().await,
            "KnnBatch" => self.knn_batch().await,
            "Scan" => self.scan().await,
            "Count" => self.count().await,
            "Grid" => self.grid().await,
            "Watch" => self.watch().await,
            "ListZones" => self.list_zones().await,
            "Locate" => self.locate().await,
            _ => panic!("this test has to make costly requests of {name} too"),
        }
    }

    /// Keeps a stream open for a while, and never reads it.
    pub fn leave_unread(&mut self, stream: Result<impl Any, Status>) {
        self.unread.push_back(Box::new(stream));
        if self.unread.len() > MAX_UNREAD {
            self.unread.pop_front();
        }
    }

    /// Reads all that the collection holds, however many tries that takes.
    pub async fn assert_holds_one_of(&mut self, models: Vec<Model>) {
        let mut found = None;
        eventually("a scan got through", async || {
            found = self.set.scan(Default::default()).await.ok();
            found.is_some()
        })
        .await;
        let found = found.unwrap();
        let is_it = |model: &Model| crate::reads::are_all_of(model, &found);
        self.model =
            models.into_iter().find(is_it).expect("the points are not as they were stored");
    }

    pub async fn finish(mut self) -> BTreeMap<String, u32> {
        self.unread.clear();
        self.assert_holds_one_of(vec![self.model.clone()]).await;
        self.set.remove().await.unwrap();
        self.tally
    }
}
