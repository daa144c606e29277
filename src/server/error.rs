//! Why a server cannot start.

use std::path::PathBuf;

/// A setting that cannot be used. Each message names its flag or its file.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "cannot use --tls-cert, --tls-key and --tls-client-ca, which must be PEM files that belong together"
    )]
    Tls(#[source] Box<dyn std::error::Error + Send + Sync>),
    #[error("cannot use the key file {}: {problem}", path.display())]
    Keys { path: PathBuf, problem: String },
    #[error("cannot set up reflection")]
    Reflection(#[from] tonic_reflection::server::Error),
    #[error("cannot set up metrics")]
    Metrics(#[from] prometheus::Error),
}
