//! The answer that a watch on shards follows, made from the answers that its parts follow.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use bytes::Bytes;
use tonic::Status;

use crate::collection::MAX_WATCHED;
use crate::database;
use crate::server::wire::answers::{self, Found};
use crate::server::wire::fields::watch_response::{ENTERED, LEFT, UPDATED};
use crate::support::quota::Reservation;

/// What an id takes in a table, besides its bytes.
const ENTRY_BYTES: usize = 104;

/// What the parts have said of one id since the client was last told.
enum News {
    /// It may be just as the client has it, if a part has started anew or has only lately ranked it.
    Present(Found),
    Rewritten(Found),
    Gone,
}

/// How the merged answer differs from the one before.
#[derive(Default)]
pub struct Changes {
    pub entered: Vec<Found>,
    pub updated: Vec<Found>,
    pub left: Vec<Bytes>,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.entered.is_empty() && self.updated.is_empty() && self.left.is_empty()
    }
}

/// One task owns it.
pub struct Watched {
    /// `None` for a geofence, whose answer is all that the parts have.
    k: Option<usize>,
    /// With a k, the k nearest of each part.
    candidates: HashMap<Bytes, Found>,
    /// The client's answer, with a hash of each neighbor.
    members: HashMap<Bytes, u64>,
    member_bytes: usize,
    news: HashMap<Bytes, News>,
    hasher: RandomState,
    memory: Reservation,
}

impl Watched {
    pub fn new(k: Option<usize>, memory: Reservation) -> Self {
        Self {
            k,
            candidates: HashMap::new(),
            members: HashMap::new(),
            member_bytes: 0,
            news: HashMap::new(),
            hasher: RandomState::new(),
            memory,
        }
    }

    /// Readies it for parts that each begin with their whole answer.
    pub fn start_anew(&mut self) {
        self.candidates.clear();
        self.news = self.members.keys().map(|id| (id.clone(), News::Gone)).collect();
    }

    /// Takes a part's `WatchResponse`, and tells whether it has any change.
    pub fn take(&mut self, message: &Bytes) -> Result<bool, Status> {
        let mut has_changes = false;
        for number in [ENTERED, UPDATED] {
            for found in Found::all_in(message, number) {
                let found = found?;
                let was_rewritten = matches!(self.news.get(&found.id), Some(News::Rewritten(_)));
                let news = if number == UPDATED || was_rewritten {
                    News::Rewritten
                } else {
                    News::Present
                };
                self.news.insert(found.id.clone(), news(found));
                has_changes = true;
            }
        }
        for id in answers::items(message, LEFT) {
            self.news.insert(message.slice_ref(id?), News::Gone);
            has_changes = true;
        }
        if self.news.len() > 2 * MAX_WATCHED {
            return Err(database::Error::TooManyWatched.into());
        }
        Ok(has_changes)
    }

    /// The net change since the last call, nearest first.
    pub fn settle(&mut self) -> Result<Changes, Status> {
        let mut news = std::mem::take(&mut self.news);
        if let Some(k) = self.k {
            news = self.rank(k, news)?;
        }
        let mut changes = Changes::default();
        for (id, news) in news {
            let is_rewritten = matches!(news, News::Rewritten(_));
            let (News::Present(found) | News::Rewritten(found)) = news else {
                if self.members.remove(&id).is_some() {
                    self.member_bytes -= ENTRY_BYTES + id.len();
                    changes.left.push(id);
                }
                continue;
            };
            let hash = self.hasher.hash_one(&found.encoded);
            // The id is copied, so that it does not keep its whole message.
            match self.members.insert(Bytes::copy_from_slice(&id), hash) {
                None => {
                    self.member_bytes += ENTRY_BYTES + id.len();
                    changes.entered.push(found);
                }
                Some(known) if is_rewritten || known != hash => changes.updated.push(found),
                Some(_) => {}
            }
        }
        if self.members.len() > MAX_WATCHED {
            return Err(database::Error::TooManyWatched.into());
        }
        let candidate_bytes = self.candidates.values().map(|it| 2 * ENTRY_BYTES + it.encoded.len());
        self.memory.resize(self.member_bytes + candidate_bytes.sum::<usize>())?;
        changes.entered.sort_by(Found::compare);
        changes.updated.sort_by(Found::compare);
        changes.left.sort();
        Ok(changes)
    }

    /// Turns news of the candidates into news of the nearest k of them.
    fn rank(
        &mut self,
        k: usize,
        news: HashMap<Bytes, News>,
    ) -> Result<HashMap<Bytes, News>, Status> {
        for (id, news) in &news {
            self.candidates.remove(id);
            if let News::Present(found) | News::Rewritten(found) = news {
                let copy = Found::read(Bytes::copy_from_slice(&found.encoded))?;
                self.candidates.insert(copy.id.clone(), copy);
            }
        }
        let mut nearest: Vec<_> = self.candidates.values().collect();
        nearest.sort_by(|a, b| a.compare(b));
        nearest.truncate(k);
        let kept: HashSet<_> = nearest.iter().map(|found| &found.id).collect();
        let gone =
            self.members.keys().filter(|id| !kept.contains(id)).map(|id| (id.clone(), News::Gone));
        let present = nearest.iter().map(|&found| match news.get(&found.id) {
            Some(News::Rewritten(_)) => (found.id.clone(), News::Rewritten(found.clone())),
            _ => (found.id.clone(), News::Present(found.clone())),
        });
        Ok(gone.chain(present).collect())
    }
}
