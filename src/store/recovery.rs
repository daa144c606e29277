//! Opening a store: reading all of it back, and refusing it unless all of it is there.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;
use std::sync::mpsc::{self, SyncSender};
use std::thread;

use super::directory::{Files, LockedDirectory, Role};
use super::event_stream::EventStream;
use super::head::{EVENTS_BIT, Head, POSITION_KEY, ROOT_KEY, Root};
use super::pages::{PAGE, Pages};
use super::seal::unseal;
use super::{Change, Error, Result, Store, sync, truncation};
use crate::support::panics;
use crate::support::timing::Observer;

/// Takes each stored change with its revision, or says why it cannot be applied.
type Replay<'a> = &'a mut dyn FnMut(u64, Change) -> std::result::Result<(), String>;

/// Pages are read once and never again, so the cache only has to hold the ends of the logs.
const CACHE_BYTES: u64 = 16 << 20;

/// The records that are read ahead of the replay are handed over once they take this much.
const RUN_BYTES: usize = 256 << 10;

/// sled, and what has been read from it so far.
struct Opened {
    db: sled::Db,
    files: Files,
    catalog: sled::Tree,
    pages: Pages,
    root: Root,
    heads: BTreeMap<String, Head>,
    events: BTreeMap<String, EventStream>,
    commits: u64,
    position: Vec<u8>,
}

impl Store {
    /// Opens or creates the store in `path`, and replays it one collection after another. A store
    /// that it refuses keeps the bytes that it had.
    pub fn open(path: &Path, role: Role, replay: Replay) -> Result<Self> {
        let directory = LockedDirectory::take(path, role)?;
        if directory.is_new {
            return Self::create(directory, |_| Ok(0));
        }
        Ok(Self::new(recover(&directory, replay)?, directory))
    }

    /// Creates a store with what `fill` appends. That returns the highest revision ever used.
    pub fn create_from(path: &Path, fill: impl FnOnce(&mut Self) -> Result<u64>) -> Result<Self> {
        match LockedDirectory::take(path, Role::Standalone) {
            Ok(directory) if directory.is_new => Self::create(directory, fill),
            Err(error @ (Error::InUse(_) | Error::Io { .. })) => Err(error),
            _ => Err(Error::Occupied(path.into())),
        }
    }

    fn create(
        directory: LockedDirectory,
        fill: impl FnOnce(&mut Self) -> Result<u64>,
    ) -> Result<Self> {
        let mut store = Self::new(open_sled(&directory)?, directory);
        let revision = fill(&mut store)?;
        store.skip_to(revision);
        store.commit()?;
        store.directory.finish_creation()?;
        Ok(store)
    }

    fn new(opened: Opened, directory: LockedDirectory) -> Self {
        let Opened { db, files, catalog, pages, root, heads, events, commits, position } = opened;
        Self {
            catalog,
            pages: pages.into(),
            root,
            events,
            touched_events: BTreeSet::new(),
            unpublished_events: heads.keys().cloned().collect(),
            event_garbage: Vec::new(),
            heads,
            touched: BTreeSet::new(),
            dropped: Vec::new(),
            held: BTreeSet::new(),
            root_changed: false,
            commits,
            position,
            position_changed: false,
            compaction: None,
            garbage: VecDeque::new(),
            observer: Observer::default(),
            db,
            files,
            directory,
        }
    }
}

fn open_sled(directory: &LockedDirectory) -> Result<Opened> {
    sync::check_flushes_are_durable().map_err(Error::io("keep writes durable"))?;
    truncation::prevent_deadlock();
    let db =
        match sled::Config::new().path(directory.sled_path()).cache_capacity(CACHE_BYTES).open() {
            // sled has no other way to say it.
            Err(sled::Error::Io(error))
                if error.to_string().starts_with("could not acquire lock") =>
            {
                return Err(directory.in_use());
            }
            opened => opened?,
        };
    let files = directory.open_files()?;
    let catalog = db.open_tree("catalog")?;
    let pages = Pages(db.open_tree("pages")?);
    Ok(Opened {
        db,
        files,
        catalog,
        pages,
        root: Root::default(),
        heads: BTreeMap::new(),
        events: BTreeMap::new(),
        commits: 0,
        position: Vec::new(),
    })
}

/// Keeps the copy of sled's files until every step that damage could fail has succeeded.
fn recover(directory: &LockedDirectory, replay: Replay) -> Result<Opened> {
    let acknowledged = directory.acknowledged()?;
    directory.prepare()?;
    // sled asserts things that damaged files can make false.
    let outcome = panics::catch(|| {
        let opened = read(open_sled(directory)?, acknowledged, replay)?;
        remove_uncommitted_pages(&opened)?;
        opened.files.confirm(opened.commits)?;
        Ok(opened)
    });
    let outcome =
        outcome.unwrap_or_else(|_| Err(Error::Damaged("sled cannot read its files".into())));
    match &outcome {
        // Files that another process has opened meanwhile must stay where they are.
        Ok(_) | Err(Error::InUse(_)) => {
            directory.undo().discard().map_err(Error::io("remove the copy of the store"))?;
        }
        Err(_) => {
            if let Err(error) = directory.undo().apply() {
                tracing::error!(%error, "cannot put back the store's files as they were");
            }
        }
    }
    outcome
}

/// What an interrupted write or compaction left must go before its keys are used again.
fn remove_uncommitted_pages(opened: &Opened) -> Result<()> {
    let of_events = opened.events.values().map(|stream| &stream.head);
    let mut by_key: Vec<_> = opened.heads.values().chain(of_events).collect();
    by_key.sort_by_key(|head| head.key());
    opened.pages.remove_others(by_key.into_iter().flat_map(Head::spans))
}

fn read(mut opened: Opened, acknowledged: u64, replay: Replay) -> Result<Opened> {
    let damaged = |problem: &str| Error::Damaged(problem.into());
    let root = opened.catalog.get(ROOT_KEY)?.and_then(|value| Root::decode(&value));
    opened.root =
        root.ok_or_else(|| damaged("its root record is missing or fails its checksum"))?;
    let mut heads = Vec::new();
    for entry in opened.catalog.range(..POSITION_KEY).skip(1) {
        let (key, value) = entry?;
        heads.push(
            Head::decode(&key, &value)
                .ok_or_else(|| damaged("a head record fails its checksum"))?,
        );
    }

    let found = heads.iter().filter(|head| !head.is_of_events()).count() as u64;
    let expected = opened.root.collections;
    if found != expected {
        return Err(damaged(&format!("it holds {found} of its {expected} collections")));
    }
    let commits = opened.root.commits(heads.iter());
    if commits < acknowledged {
        return Err(damaged(&format!("it holds {commits} of {acknowledged} acknowledged commits")));
    }
    opened.commits = commits;
    if let Some(value) = opened.catalog.get(POSITION_KEY)? {
        let position = unseal(&POSITION_KEY, &value).filter(|([its], _)| *its == commits);
        let (_, position) = position
            .ok_or_else(|| damaged("its position in the stream is not that of its data"))?;
        opened.position = position.into();
    }
    // In the order of their keys, every collection comes before all events.
    let mut names = BTreeMap::new();
    for head in heads {
        let number = head.log.stream.collection & !EVENTS_BIT;
        if head.is_of_events() {
            let name =
                names.remove(&number).ok_or_else(|| damaged("some events have no collection"))?;
            opened.events.insert(name, EventStream::load(head, &opened.pages)?);
        } else {
            let name = read_collection(&opened.pages, &head, replay)?;
            names.insert(number, name.clone());
            opened.heads.insert(name, head);
        }
    }
    Ok(opened)
}

/// Replays a collection's base and log, and returns its name. Another thread reads ahead meanwhile.
fn read_collection(pages: &Pages, head: &Head, replay: Replay) -> Result<String> {
    let (sender, runs) = mpsc::sync_channel(1);
    thread::scope(|scope| {
        let reader = thread::Builder::new()
            .spawn_scoped(scope, move || read_changes(pages, head, &sender))
            .map_err(Error::io("start a thread"))?;
        let mut last = None;
        for (revision, change) in runs.into_iter().flatten() {
            last = Some((revision, change.collection.clone()));
            replay(revision, change).map_err(|problem| damaged_in(head, problem))?;
        }
        reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        match last {
            Some((revision, name)) if revision == head.revision => Ok(name),
            _ => {
                let problem = format!("the records do not end at revision {}", head.revision);
                Err(damaged_in(head, problem))
            }
        }
    })
}

/// Sends a collection's changes with their revisions, a run at a time.
fn read_changes(pages: &Pages, head: &Head, runs: &SyncSender<Vec<(u64, Change)>>) -> Result<()> {
    let mut run = Vec::new();
    let mut bytes = 0;
    let send = |run| runs.send(run).map_err(|_| damaged_in(head, "the replay has failed"));
    let mut each = |record: &[u8]| {
        run.push(Change::decode_record(record).map_err(|error| damaged_in(head, error))?);
        bytes += record.len();
        if bytes >= RUN_BYTES {
            bytes = 0;
            send(std::mem::take(&mut run))?;
        }
        Ok(())
    };
    pages.read_records(head.base_span(), &[], 0, &mut each)?;
    let skip = (head.log_start % PAGE as u64) as usize;
    pages.read_records(head.log_span(), &head.log.tail, skip, &mut each)?;
    send(run)
}

fn damaged_in(head: &Head, problem: impl std::fmt::Display) -> Error {
    Error::Damaged(format!("in collection number {}, {problem}", head.log.stream.collection))
}
