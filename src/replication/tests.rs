use super::*;
use crate::database::{Action, Limits, Role, Tuning};

#[tokio::test]
async fn a_replica_whose_thread_panics_says_so_and_refuses_writes() {
    let dir = tempfile::tempdir().unwrap();
    let database = Database::open(Role::Replica, dir.path(), Tuning::default(), Limits::NONE);
    let database = Arc::new(database.unwrap());
    let (proposals, _queue) = mpsc::unbounded_channel();
    let replica = Replica::new(Arc::clone(&database), proposals);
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
