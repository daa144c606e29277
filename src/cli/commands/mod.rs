//! One module for each command.

pub mod backup;
pub mod collections;
pub mod count;
pub mod delete;
pub mod export;
pub mod get;
pub mod health;
pub mod import;
pub mod knn;
pub mod restore;
pub mod salvage;
pub mod serve;
pub mod update;
pub mod upsert;
pub mod watch;

mod backup_file;
