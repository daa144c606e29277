//! Reading what is intact in a store that cannot be opened.
//!
//! sled stops at the first damage, so this does without it: it searches sled's file for sealed
//! values, and takes the newest of each key. The directory is only read.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::directory::{Features, LockedDirectory};
use super::event_stream::EventStream;
use super::head::{EVENTS_BIT, Head, POSITION_KEY, ROOT_KEY, Root};
use super::pages::{PAGE, Span};
use super::{Action, Change, Error, Result, seal};
use crate::support::shard::Shard;

/// What was found of one collection.
#[derive(Default)]
pub struct Found {
    pub name: Option<String>,
    /// They begin with its creation, unless nothing is left of it.
    pub changes: Vec<(u64, Change)>,
    pub pages: u64,
    pub lost_pages: u64,
    /// Its events up to the last page that is lost are left out, so that no reader meets a gap.
    pub lost_event_pages: u64,
}

/// Where in the file one copy of a page is. The copy that was written last is the greatest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct FoundPage {
    written: u64,
    offset: u64,
    len: usize,
}

/// The newest intact value of each key in a store's file. It holds the directory's locks.
pub struct Salvage {
    file: File,
    root: Option<Root>,
    heads: BTreeMap<u64, Head>,
    /// By key.
    pages: HashMap<Vec<u8>, FoundPage>,
    acknowledged: Option<u64>,
    directory: LockedDirectory,
}

impl Salvage {
    pub fn scan(path: &Path) -> Result<Self> {
        let directory = LockedDirectory::for_salvage(path)?;
        let failed = || Error::io(format!("read {} as a data directory", path.display()));
        let file = File::open(directory.sled_path().join("db")).map_err(failed())?;
        let mut source = file.try_clone().map_err(failed())?;
        let acknowledged = directory.acknowledged().ok();
        let mut salvage = Self {
            file,
            root: None,
            heads: BTreeMap::new(),
            pages: HashMap::new(),
            acknowledged,
            directory,
        };

        // A window at a time, less an end long enough to hold any value that starts before it.
        let mut window = Vec::new();
        let mut start = 0;
        loop {
            let is_last =
                source.by_ref().take(8 << 20).read_to_end(&mut window).map_err(failed())? == 0;
            let end = window.len().saturating_sub(if is_last { 0 } else { 8192 });
            let mut at = 0;
            while let Some(found) =
                memchr::memmem::find(&window[at..], seal::MARK).filter(|found| at + found < end)
            {
                at += found;
                let value_len = salvage.note(&window[at..], start + at as u64);
                // Skipping whole values keeps users' bytes from being taken for one.
                at += value_len.unwrap_or(1);
            }
            if is_last {
                break;
            }
            start += window.drain(..at.max(end)).len() as u64;
        }
        for dropped in salvage.root.iter().flat_map(|root| &root.recently_dropped) {
            salvage.heads.remove(dropped);
        }
        Ok(salvage)
    }

    /// Keeps the value at the start of `bytes` if it is the newest of its key. Returns its length.
    fn note(&mut self, bytes: &[u8], offset: u64) -> Option<usize> {
        let seal::Envelope { key, len, .. } = seal::open(bytes)?;
        let value = &bytes[..len];
        if key == ROOT_KEY {
            let root = Root::decode(value)?;
            self.root = self.root.take().into_iter().chain([root]).max_by_key(|root| root.revision);
        } else if key == POSITION_KEY {
            // A backup has no place in a stream.
        } else if let Some(head) = Head::decode(key, value) {
            let number = head.log.stream.collection;
            if self.heads.get(&number).is_none_or(|known| known.commits < head.commits) {
                self.heads.insert(number, head);
            }
        } else {
            let ([written], page) = seal::unseal(key, value)?;
            // The page ends just before the checksum.
            let offset = offset + (len - 4 - page.len()) as u64;
            let found = FoundPage { written, offset, len: page.len() };
            self.pages
                .entry(key.into())
                .and_modify(|known| *known = found.max(*known))
                .or_insert(found);
        }
        Some(len)
    }

    /// The range that the store has, if that is not all the points.
    pub fn shard(&self) -> Result<Option<Shard>> {
        self.directory.shard()
    }

    pub fn revision(&self) -> u64 {
        let revisions = self.heads.values().map(|head| head.revision);
        revisions.chain(self.root.as_ref().map(|root| root.revision)).max().unwrap_or(0)
    }

    /// What shows that the list of collections, or their last writes, may not be whole.
    pub fn doubts(&self) -> Vec<String> {
        let Some(root) = &self.root else {
            return vec![
                "the root record is lost, so collections may be missing or deleted ones back"
                    .into(),
            ];
        };
        let found = self.heads.range(..EVENTS_BIT).count() as u64;
        let commits = root.commits(self.heads.values());
        let mut doubts = Vec::new();
        if found != root.collections {
            doubts.push(format!(
                "found {found} collections where the store lists {}",
                root.collections
            ));
        }
        match self.acknowledged {
            None => doubts.push(
                "the count of acknowledged commits is lost, so the last writes may be missing"
                    .into(),
            ),
            Some(all) if commits < all => {
                doubts.push(format!("{} of {all} acknowledged commits are missing", all - commits))
            }
            Some(_) => {}
        }
        doubts
    }

    /// Newest first, so that of two with one name the later comes first.
    pub fn collections(&self) -> impl Iterator<Item = Found> {
        self.heads.range(..EVENTS_BIT).rev().map(|(_, head)| {
            let mut found = Found::default();
            self.read(head.base_span(), &[], 0, &mut found);
            self.read(
                head.log_span(),
                &head.log.tail,
                (head.log_start % PAGE as u64) as usize,
                &mut found,
            );
            let schema = found.changes.iter().find_map(|(_, change)| change.action.schema());
            found.changes.retain(|(_, change)| {
                schema.is_some() && !matches!(change.action, Action::Create(_))
            });
            if let (Some(schema), Some(collection)) = (schema, found.name.clone()) {
                let create =
                    Change { collection, time: Default::default(), action: Action::Create(schema) };
                found.changes.insert(0, (head.log.stream.collection, create));
                found.changes.push((
                    head.revision,
                    Change { action: Action::Expire, ..found.changes[0].1.clone() },
                ));
                self.add_events(head, &mut found);
            }
            found
        })
    }

    fn has_every_commit(&self) -> bool {
        let found = self.root.as_ref().map(|root| root.commits(self.heads.values()));
        found.zip(self.acknowledged).is_some_and(|(found, all)| found >= all)
    }

    /// What the store may hold.
    pub fn features(&self) -> Features {
        let has_events = self.heads.range(EVENTS_BIT..).next().is_some();
        let least = if has_events { Features::Extended } else { Features::Plain };
        self.directory.features().max(least)
    }

    /// Puts a collection's events right after its creation, as a backup has them.
    fn add_events(&self, collection: &Head, found: &mut Found) {
        let mut events = Found { name: found.name.clone(), ..Found::default() };
        let mut head = self.heads.get(&(collection.log.stream.collection | EVENTS_BIT));
        // If commits are missing, the two heads may be from different ones, and leave a gap between.
        let may_differ =
            |head: &mut &Head| head.revision != collection.revision && !self.has_every_commit();
        found.lost_event_pages = head.take_if(may_differ).map_or(0, |_| 1);
        if let Some(head) = head {
            let mut span = head.log_span();
            let is_lost = |&page: &u64| !self.pages.contains_key(&span.stream.key(page));
            let lost: Vec<_> = span.pages.clone().filter(is_lost).collect();
            found.lost_event_pages = lost.len() as u64;
            let skip = if lost.is_empty() { head.log_start % PAGE as u64 } else { 0 };
            span.pages.start = lost.last().map_or(span.pages.start, |last| last + 1);
            self.read(span, &head.log.tail, skip as usize, &mut events);
        }
        events.changes.retain(|(_, change)| matches!(change.action, Action::Events(_)));
        let has_zones = found.lost_event_pages > 0
            || found.changes.iter().any(|(_, change)| change.action.is_about_zones());
        if let Some(name) = found.name.as_ref().filter(|_| has_zones && events.changes.is_empty()) {
            // No cursor from before the damage may be taken for one that has missed nothing.
            events.changes.push((collection.revision, EventStream::origin(name)));
        }
        found.changes.splice(1..1, events.changes);
    }

    /// Takes the records of each unbroken run of pages.
    fn read(&self, span: Span, tail: &[u8], mut skip: usize, found: &mut Found) {
        let mut run = Vec::new();
        for page in span.pages {
            let bytes = self.pages.get(&span.stream.key(page)).and_then(
                |&FoundPage { offset, len, .. }| {
                    let mut bytes = vec![0; len];
                    self.file.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
                },
            );
            found.pages += 1;
            match bytes {
                Some(bytes) => run.extend(bytes),
                None => {
                    found.lost_pages += 1;
                    take_records(
                        std::mem::take(&mut run)
                            .get(std::mem::take(&mut skip)..)
                            .unwrap_or_default(),
                        found,
                    );
                }
            }
        }
        run.extend(tail);
        take_records(run.get(skip..).unwrap_or_default(), found);
    }
}

/// A run can start in the middle of a record, so where nothing decodes it tries the next byte.
fn take_records(mut run: &[u8], found: &mut Found) {
    while let Some((len, rest)) = run.split_first_chunk() {
        let record = rest.split_at_checked(u32::from_le_bytes(*len) as usize);
        match record.and_then(|(record, rest)| Some((Change::decode_record(record).ok()?, rest))) {
            Some((change, rest))
                if *found.name.get_or_insert(change.1.collection.clone())
                    == change.1.collection =>
            {
                found.changes.push(change);
                run = rest;
            }
            _ => run = &run[1..],
        }
    }
}
