//! One module for each command.

pub mod backup;
pub mod cluster;
pub mod collections;
pub mod count;
pub mod delete;
pub mod events;
pub mod export;
pub mod get;
pub mod grid;
pub mod health;
pub mod import;
pub mod knn;
pub mod locate;
pub mod restore;
pub mod salvage;
pub mod serve;
pub mod update;
pub mod upsert;
pub mod watch;
pub mod zones;

mod backup_file;
