use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;

use super::replica::Outage;
use super::{Error, Node, Replica};
use crate::database::{self, Action, Change, Database, Role, Settings};

#[tokio::test]
async fn a_replica_whose_thread_panics_says_so_and_refuses_writes() {
    let dir = tempfile::tempdir().unwrap();
    let database =
        Database::open(dir.path(), Settings { role: Role::Replica, ..Settings::unlimited() });
    let database = Arc::new(database.unwrap());
    let (proposals, _queue) = mpsc::unbounded_channel();
    let replica = Replica::new(Arc::clone(&database), proposals, Error::to_string);
    replica.outage.send_replace(Outage::default());
    assert!(replica.takes_writes());

    replica.spawn(async |_| panic!("on purpose")).unwrap();
    let node = Node { database, replica: Some(Arc::clone(&replica)) };
    let failure = tokio::time::timeout(Duration::from_secs(60), node.failure()).await;
    assert_eq!(failure.unwrap(), "on purpose");
    assert!(!replica.takes_writes());
    let outcome = node.write(Change::new("c", Action::Drop)).await;
    assert!(matches!(outcome, Err(database::Error::Unreplicated(_))));
}
