//! Power cuts, on real ext4 and XFS. Needs Linux, root, FUSE, loop devices and `nats-server`.
//!
//! `NIGH_TEST_CUTS` sets how many there are on each file system, and `NIGH_TEST_SEED` their seed.

#[path = "../support/mod.rs"]
mod support;

mod cuts;
mod drive;
mod machine;
