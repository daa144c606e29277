//! Why a connection or a call failed.

use std::fmt;
use std::time::Duration;

use tonic::{Code, Status};
use tonic_types::StatusExt;

/// A call that failed. `docs/api.md` lists the codes and the reasons.
///
/// ```no_run
/// # async fn example(client: nigh::client::Client) {
/// if let Err(error) = client.get_collection("taxis").await {
///     match error.retry_after() {
///         Some(delay) => println!("try again in {delay:?}"),
///         None => println!("{:?} for {:?}: {error}", error.code(), error.reason()),
///     }
/// }
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Error(pub(super) Status);

impl Error {
    /// The gRPC status code.
    pub fn code(&self) -> Code {
        self.0.code()
    }

    /// What went wrong, for a person to read.
    pub fn message(&self) -> &str {
        self.0.message()
    }

    /// The cause for a program to test, such as `COLLECTION_NOT_FOUND`. A broken connection has none.
    pub fn reason(&self) -> Option<String> {
        self.0.get_details_error_info().map(|info| info.reason)
    }

    /// The field of the request that is invalid, such as `points[3].id`.
    pub fn field(&self) -> Option<String> {
        let violations = self.0.get_details_bad_request()?.field_violations;
        violations.into_iter().next().map(|violation| violation.field)
    }

    /// How long to wait, if the server says that the same call can succeed later.
    ///
    /// A broken connection gives `None`, and no [`reason`](Self::reason), since the server said nothing.
    pub fn retry_after(&self) -> Option<Duration> {
        self.0.get_details_retry_info()?.retry_delay
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.message())
    }
}

impl std::error::Error for Error {}

/// A connection that could not be made.
///
/// ```
/// # use nigh::client::{Client, ConnectError};
/// # tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
/// let refused = Client::connect("127.0.0.1:50051").await;
/// assert!(matches!(refused, Err(ConnectError::Url(_))));
/// # });
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectError {
    /// The URL is malformed, or has a scheme that does not suit the options.
    #[error("cannot use the URL: {0}")]
    Url(String),
    /// A certificate or its key cannot be read.
    #[error("cannot use the TLS options: {0}")]
    Tls(String),
    /// The API key cannot be sent in a header.
    #[error("the key is not printable ASCII")]
    Key,
    /// No server answered, or the TLS handshake failed.
    #[error("cannot reach {url}: {cause}")]
    #[non_exhaustive]
    Unreachable {
        /// As it was given.
        url: String,
        /// What the system or TLS reported.
        cause: String,
    },
}
