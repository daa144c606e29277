//! Writers whose every state is known, for the tests that interrupt a server.

use super::Server;
use super::client::{Handle, expression, patches, point};
use super::proto::{Metric, Point};
use super::zones::{rectangle, told};

const DIMENSIONS: usize = 8;

/// Writes to a collection of its own, one write at a time.
#[derive(Clone, Copy, Debug)]
pub struct Writer {
    name: &'static str,
    size: u32,
    /// Whether it creates, fills and deletes its collection in turn. Otherwise it moves all its
    /// points and deletes half in turn, so a partial write or a point back from deletion would show.
    /// Some of those moves are updates, and some of those deletions go by a filter.
    is_brief: bool,
    /// Whether its points are in two dimensions, with a zone around them all.
    has_zone: bool,
    /// How many of its writes are known to be stored.
    pub done: u32,
}

enum Write {
    Create,
    MoveAll,
    DeleteHalf,
    Remove,
}

impl Writer {
    pub fn rewriting(name: &'static str, size: u32) -> Self {
        Self { name, size, is_brief: false, has_zone: false, done: 0 }
    }

    pub fn fenced(name: &'static str, size: u32) -> Self {
        Self { has_zone: true, ..Self::rewriting(name, size) }
    }

    pub fn brief(name: &'static str, size: u32) -> Self {
        Self { name, size, is_brief: true, has_zone: false, done: 0 }
    }

    /// Writes are numbered from 1.
    fn write(&self, number: u32) -> Write {
        match (self.is_brief, number) {
            (true, _) if number.is_multiple_of(3) => Write::Remove,
            (true, _) if number % 3 == 2 => Write::MoveAll,
            (true, _) | (false, 1) => Write::Create,
            (false, _) if number % 4 == 1 => Write::DeleteHalf,
            (false, _) => Write::MoveAll,
        }
    }

    fn dimensions(&self) -> usize {
        if self.has_zone { 2 } else { DIMENSIONS }
    }

    fn points(&self, version: u32) -> impl Iterator<Item = Point> + use<> {
        let dimensions = self.dimensions();
        (0..self.size).map(move |at| {
            let mut coordinates = [f64::from(at); DIMENSIONS];
            coordinates[0] = version.into();
            point(format!("{at:06}"), &coordinates[..dimensions])
        })
    }

    /// The collection after the write with this number, or `None` if it does not exist then.
    fn state(&self, number: u32) -> Option<Vec<Point>> {
        match self.write(number) {
            _ if number == 0 => None,
            Write::Remove => None,
            Write::Create => Some(Vec::new()),
            Write::MoveAll => Some(self.points(number).collect()),
            Write::DeleteHalf => Some(self.points(number - 1).skip(1).step_by(2).collect()),
        }
    }

    /// Makes the next write.
    pub async fn step(&mut self, set: &Handle) -> Result<(), tonic::Status> {
        let number = self.done + 1;
        if self.has_zone && number == 2 {
            set.upsert_zones([rectangle("z", [0.0, 0.0, 1e9, 1e9])]).await?;
        }
        match self.write(number) {
            Write::Create => _ = set.create(self.dimensions(), Metric::Euclidean).await?,
            Write::MoveAll if !self.is_brief && number % 4 == 3 => {
                assert!(set.update(patches(self.points(number))).await?.skipped.is_empty());
            }
            Write::DeleteHalf if number % 8 == 5 => {
                let is_even = [0, 2, 4, 6, 8].map(|digit| format!("id() LIKE '%{digit}'"));
                set.delete_where(expression(is_even.join(" OR "))).await?;
            }
            Write::MoveAll => _ = set.upsert(self.points(number)).await?,
            Write::DeleteHalf => {
                set.delete(self.points(number).step_by(2).map(|point| point.id)).await?;
            }
            Write::Remove => set.remove().await?,
        }
        self.done = number;
        Ok(())
    }

    pub fn collection(&self, server: &Server) -> Handle {
        server.collection(self.name)
    }

    /// Writes until a write fails.
    pub fn start(mut self, server: &Server) -> tokio::task::JoinHandle<Self> {
        let set = self.collection(server);
        tokio::spawn(async move {
            loop {
                if let Err(status) = self.step(&set).await {
                    println!("{self:?} stopped: {:?}, {}", status.code(), status.message());
                    return self;
                }
            }
        })
    }

    /// Checks that the server has exactly the last acknowledged write, or exactly the next.
    pub async fn check(&mut self, server: &Server) {
        let found = match self.collection(server).scan(Default::default()).await {
            Err(status) if status.code() == tonic::Code::NotFound => None,
            scanned => Some(scanned.unwrap()),
        };
        let stored = (self.done..=self.done + 1).find(|&number| found == self.state(number));
        self.done =
            stored.unwrap_or_else(|| panic!("{self:?} finds neither that write nor the next"));
        if self.has_zone && self.done > 0 {
            self.check_events(&self.collection(server)).await;
        }
    }

    /// The events must be exactly those of the stored writes.
    async fn check_events(&self, set: &Handle) {
        let halved = || self.points(0).step_by(2).map(|point| point.id);
        let expected = (2..=self.done).flat_map(|number| match (number, number % 4) {
            (2, _) => self.points(0).map(|point| format!("{} ENTER z WRITTEN", point.id)).collect(),
            (_, 1) => halved().map(|id| format!("{id} EXIT z DELETED")).collect(),
            (_, 2) => halved().map(|id| format!("{id} ENTER z WRITTEN")).collect(),
            _ => Vec::new(),
        });
        assert!(
            told(&set.all_events().await).into_iter().eq(expected),
            "{self:?} has other events"
        );
    }
}
