use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;

use super::fragment::{BatchId, Fragment, pack, unpack};
use super::replica::Outage;
use super::{Contact, Error, Node, Replica};
use crate::collection::{Conditions, Editor, Filter, Pending, Points, Time, Tuning};
use crate::database::{self, Action, Change, Command, Database, Operation, Role, Settings};
use crate::kdtree::Schema;
use crate::support::invalid::Invalid;
use crate::support::shard::Shard;

pub fn decode(record: &[u8]) -> Result<Command, Invalid> {
    super::records::decode(record, compile)
}

fn compile(_: &[u8], _: Schema) -> Result<Arc<Filter>, Invalid> {
    Ok(Arc::default())
}

/// Messages that a real replica put in a real stream.
const VERSION_2: [&[u8]; 2] = [
    include_bytes!("../../tests/data/stream-2/update"),
    include_bytes!("../../tests/data/stream-2/delete-where"),
];

fn fragment(message: &'static [u8]) -> Fragment {
    Fragment::read(message.into()).unwrap().unwrap()
}

#[test]
fn fragments_of_version_2_still_read_and_are_written_alike() {
    let [update, deletion] = VERSION_2.map(|message| {
        let Fragment { batch_id, data, .. } = fragment(message);
        let mut commands = unpack(&[data], decode).unwrap();
        assert_eq!(pack(batch_id, &commands, 1000), [message]);
        let Command::Conditional(conditional) = commands.remove(0) else { panic!() };
        conditional.operation
    });
    let Operation::Update(update) = update else { panic!() };
    assert!(update.patches.ids.iter().eq([b"a", b"b"]));
    assert!(update.patches.coordinates.iter().eq([&[3.0, 4.0][..], &[]]));
    assert_eq!(update.patches.expiries, [Time::from_parts(4_102_444_800, 0)]);
    assert_eq!((update.newer_by.as_deref(), update.creates_missing), (Some("ts"), true));
    assert!(update.only_if.unwrap().source.ends_with(b"free"));
    assert!(matches!(deletion, Operation::DeleteWhere(it) if it.source.ends_with(b"ts < 5")));
}

#[test]
fn a_fragment_with_zones_still_reads_and_is_written_alike() {
    let message: &[u8] = include_bytes!("../../tests/data/stream-2/upsert-zones");
    let Fragment { batch_id, data, .. } = fragment(message);
    let commands = unpack(&[data], decode).unwrap();
    assert_eq!(pack(batch_id, &commands, 1000), [message]);
    let [Command::Plain(Change { action: Action::UpsertZones(batch), .. })] = &commands[..] else {
        panic!()
    };
    assert!(batch.zones()[0].shape.contains([1.5, 1.0]) && message.starts_with(b"nigh\x02"));
}

#[test]
fn a_fragment_of_version_3_still_reads_and_is_written_alike() {
    let message: &[u8] = include_bytes!("../../tests/data/stream-3/upsert-zones");
    let Fragment { batch_id, data, .. } = fragment(message);
    let commands = unpack(&[data], decode).unwrap();
    assert_eq!(pack(batch_id, &commands, 1000), [message]);
    let [Command::Plain(Change { action: Action::UpsertZones(batch), .. })] = &commands[..] else {
        panic!()
    };
    assert!(batch.zones()[0].shape.contains([0.0, 90.0]) && message.starts_with(b"nigh\x03"));
}

#[test]
fn a_write_that_compares_instants_needs_version_3() {
    let batch_id = BatchId { sender: 1, number: 1, sent: 0 };
    for (expression, version) in [("ts < '2026'", 2), ("ts < TIMESTAMP '2026-01-01T00:00:00Z'", 3)]
    {
        let compile = |_: &[u8], _| {
            Ok(Arc::new(Filter::new(crate::collection::Condition::compile(expression, &[])?, None)))
        };
        let records = [fragment(VERSION_2[1]).data];
        let commands = unpack(&records, |record| super::records::decode(record, compile)).unwrap();
        assert_eq!(pack(batch_id, &commands, 1000)[0][4], version);
    }
}

#[test]
fn plain_changes_keep_the_version_that_released_replicas_read() {
    let batch_id = BatchId { sender: 1, number: 1, sent: 0 };
    let plain = || Command::from(Change::new("c", Action::Drop));
    assert!(pack(batch_id, &[plain()], 1000)[0].starts_with(b"nigh\x01"));
    let mut mixed = unpack(&[fragment(VERSION_2[1]).data], decode).unwrap();
    mixed.insert(0, plain());
    assert!(pack(batch_id, &mixed, 10).iter().all(|message| message.starts_with(b"nigh\x02")));
}

#[test]
fn fuzz_conditional_commands() {
    crate::testing::fuzz(&VERSION_2.map(|message| fragment(message).data.into()), |bytes| {
        let Ok(commands) = unpack(&[bytes.to_vec().into()], decode) else { return false };
        for command in commands {
            let Command::Conditional(conditional) = command else { continue };
            let schema = conditional.schema;
            let mut points = Points::new(schema);
            points.push(b"b", vec![0.0; schema.dimensions()], &[], Time::NEVER);
            let mut editor = Editor::new(schema, Tuning::default());
            editor.upsert(&points);
            // The store must be able to read whatever it is given.
            let Operation::Update(update) = &conditional.operation else { continue };
            let conditions = Conditions {
                newer_by: update.newer_by.as_deref(),
                creates_missing: update.creates_missing,
                ..Conditions::default()
            };
            let pending = Pending { editor: &editor, time: conditional.time };
            let resolved =
                update.patches.resolve(conditions, pending, |_| Ok::<_, database::Error>(()));
            let effect =
                Change::new(conditional.collection, Action::Upsert(resolved.unwrap().points));
            let mut record = Vec::new();
            effect.encode(&mut record);
            assert_eq!(Change::decode(&record), Ok(effect));
        }
        true
    });
}

#[tokio::test]
async fn a_replica_whose_thread_panics_says_so_and_refuses_writes() {
    let dir = tempfile::tempdir().unwrap();
    let database = Database::open(
        dir.path(),
        Settings { role: Role::Replica(Shard::WHOLE), ..Settings::unlimited() },
    );
    let database = Arc::new(database.unwrap());
    let (proposals, _queue) = mpsc::unbounded_channel();
    let settings = super::Settings {
        servers: Vec::new(),
        stream: "nigh".into(),
        copies: None,
        log_bytes: 0,
        max_bytes: None,
        user: None,
        token: None,
        credentials: None,
        authority: None,
        identity: None,
        explain: Error::to_string,
        compile_filter: compile,
        outline_filter: compile,
        violations: Arc::default(),
    };
    let replica = Replica::new(Arc::clone(&database), proposals, Contact::default(), settings);
    replica.outage.send_replace(Outage::default());
    assert!(replica.takes_writes());

    replica.spawn("doomed", |_| panic!("on purpose")).unwrap();
    let node = Node { database, replica: Some(Arc::clone(&replica)) };
    let failure = tokio::time::timeout(Duration::from_secs(60), node.failure()).await;
    assert_eq!(failure.unwrap(), "on purpose");
    assert!(!replica.takes_writes());
    let outcome = node.write(Change::new("c", Action::Drop)).await;
    assert!(matches!(outcome, Err(database::Error::Unreplicated(_))));
}
