//! The group's stream.
//!
//! Its one subject, `nigh.NAME.ID`, has a random id. So a stream that is deleted and made again is
//! another stream: a replica of the old one can neither read it nor append to it.

use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::context::{
    ContextBuilder, CreateStreamError, CreateStreamErrorKind, GetStreamErrorKind,
};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::publish::PublishAck;
use async_nats::jetstream::stream::{Config, DiscardPolicy, Info, RawMessageErrorKind, Stream};
use async_nats::jetstream::{Context, ErrorCode};
use async_nats::{Client, connection};
use bytes::Bytes;

use super::position::Position;
use super::{Error, Refusal, Settings, random};
use crate::collection::Time;
use crate::database::Reading;

/// How long NATS has to answer.
pub const TIMEOUT: Duration = Duration::from_secs(2);
/// Room for a message's headers, and a fragment's.
const OVERHEAD: usize = 512;

/// How a group's data is kept in NATS.
#[derive(Clone, Copy)]
pub struct Storage {
    pub copies: usize,
    /// The most that the stream may take on each node.
    pub log_bytes: Option<u64>,
}

/// The log gets this part of a group's storage. The rest holds a snapshot and the one before it.
const LOG_SHARE: u64 = 3;

impl Storage {
    pub fn for_new_stream(context: &Context, settings: &Settings) -> Self {
        let is_cluster = context.client().server_info().cluster.is_some();
        Self {
            copies: settings.copies.unwrap_or(if is_cluster { 3 } else { 1 }),
            log_bytes: settings.max_bytes.map(|bytes| bytes / LOG_SHARE),
        }
    }

    pub fn snapshot_bytes(self) -> Option<u64> {
        self.log_bytes.map(|bytes| bytes * (LOG_SHARE - 1))
    }
}

/// The `max_bytes` of a stream, if it has one.
pub fn byte_limit(config: &Config) -> Option<u64> {
    u64::try_from(config.max_bytes).ok().filter(|&bytes| bytes > 0)
}

/// The group's stream, as one replica reaches it.
pub struct Log {
    pub name: String,
    pub id: u64,
    pub context: Context,
    pub storage: Storage,
    stream: Stream,
}

pub fn context(client: Client) -> Context {
    ContextBuilder::new().timeout(TIMEOUT).ack_timeout(TIMEOUT).build(client)
}

/// Starts `request` only if there is a connection. The client would otherwise keep it until it
/// reconnects, however late that is.
pub async fn if_connected<T>(
    context: &Context,
    request: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    match context.client().connection_state() {
        connection::State::Connected => request.await,
        _ => Err(Error::nats("reach NATS")("the connection is down")),
    }
}

fn subject(name: &str, id: u64) -> String {
    format!("nigh.{name}.{id:016x}")
}

/// The id of a stream, if nigh made it.
fn identify(Info { config, .. }: &Info) -> Result<u64, Error> {
    let name = &config.name;
    let id = config.subjects.first().and_then(|subject| {
        u64::from_str_radix(subject.strip_prefix(&format!("nigh.{name}."))?, 16).ok()
    });
    id.ok_or_else(|| Refusal::ForeignStream(name.clone()).into())
}

pub async fn find(context: &Context, name: &str) -> Result<Option<Stream>, Error> {
    match context.get_stream(name).await {
        Err(error) if matches!(error.kind(), GetStreamErrorKind::JetStream(its) if its.error_code() == ErrorCode::STREAM_NOT_FOUND) => {
            Ok(None)
        }
        found => found.map(Some).map_err(Error::nats(
            "find the stream (JetStream must be enabled, and have its quorum)",
        )),
    }
}

/// The refusal, if NATS would not create or change a stream because of its size.
pub fn size_refusal(error: &(dyn std::error::Error + 'static)) -> Option<Error> {
    let mut causes = std::iter::successors(Some(error), |error| error.source());
    let code = causes.find_map(|cause| match cause.downcast_ref::<CreateStreamError>()?.kind() {
        CreateStreamErrorKind::JetStream(refusal) => Some(refusal.error_code()),
        _ => None,
    });
    match code {
        Some(ErrorCode::STREAM_MAX_BYTES_REQUIRED) => Some(Refusal::SizeLimitRequired.into()),
        Some(
            ErrorCode::STORAGE_RESOURCES_EXCEEDED | ErrorCode::STREAM_MAX_STREAM_BYTES_EXCEEDED,
        ) => Some(Refusal::TooLittleStorage(error.to_string()).into()),
        _ => None,
    }
}

/// Fails if the name is taken, because the subject differs.
pub async fn create(
    context: &Context,
    settings: &Settings,
    id: u64,
    first_sequence: u64,
) -> Result<Stream, Error> {
    let storage = Storage::for_new_stream(context, settings);
    let config = Config {
        name: settings.stream.clone(),
        subjects: vec![subject(&settings.stream, id)],
        num_replicas: storage.copies,
        max_bytes: storage.log_bytes.map_or(0, |bytes| bytes as i64),
        first_sequence: (first_sequence > 1).then_some(first_sequence),
        // At a limit of the account's, refuse new messages and never drop old ones.
        discard: DiscardPolicy::New,
        ..Config::default()
    };
    context
        .create_stream(config)
        .await
        .map_err(|error| size_refusal(&error).unwrap_or(Error::CannotCreate(error.to_string())))
}

impl Log {
    /// Only a replica that has never had a stream may create one.
    pub async fn open(
        client: Client,
        settings: &Settings,
        stored: Option<&Position>,
    ) -> Result<Self, Error> {
        let context = context(client);
        let name = settings.stream.clone();
        let stream = match (find(&context, &name).await?, stored) {
            (Some(stream), _) => stream,
            (None, None) => create(&context, settings, random(), 1).await?,
            (None, Some(_)) => return Err(Refusal::StreamMissing(name).into()),
        };
        let id = identify(stream.cached_info())?;
        let config = &stream.cached_info().config;
        if stored.is_some_and(|stored| stored.id != id) {
            return Err(Refusal::StreamReplaced(name).into());
        }
        let asked = Storage::for_new_stream(&context, settings).log_bytes;
        let storage = Storage {
            copies: settings.copies.unwrap_or(config.num_replicas),
            log_bytes: asked.or(byte_limit(config)),
        };
        let log = Self { name, id, context, storage, stream };
        if settings.copies.is_some() || asked.is_some() {
            log.reconfigure(&log.bucket_stream(), storage.snapshot_bytes()).await?;
            log.reconfigure(&log.name, storage.log_bytes).await?;
        }
        Ok(log)
    }

    /// Applies the settings to an existing stream. A limit is only ever raised, because NATS would
    /// drop messages to meet a lower one.
    async fn reconfigure(&self, name: &str, max_bytes: Option<u64>) -> Result<(), Error> {
        let Some(stream) = find(&self.context, name).await? else { return Ok(()) };
        let old = &stream.cached_info().config;
        let raised = byte_limit(old).zip(max_bytes).map(|(old, new)| old.max(new) as i64);
        let new = Config {
            num_replicas: self.storage.copies,
            max_bytes: raised.unwrap_or(old.max_bytes),
            ..old.clone()
        };
        if new != *old {
            let updated = self.context.update_stream(new).await;
            updated.map_err(|error| {
                size_refusal(&error).unwrap_or(Error::CannotReconfigure(error.to_string()))
            })?;
        }
        Ok(())
    }

    /// The log's share of the account's storage, if the account has a limit.
    pub async fn room_in_account(&self) -> Option<u64> {
        let account = self.context.query_account().await.ok()?;
        let copies = self.storage.copies;
        let limits =
            account.tiers.get(&format!("R{copies}")).map_or(account.limits, |tier| tier.limits);
        let bytes = limits.max_storage.filter(|&bytes| bytes > 0)?;
        Some(bytes as u64 / copies.max(1) as u64 / LOG_SHARE)
    }

    /// The clock of the stream's leader, if it tells it.
    pub async fn read_clock(&self) -> Result<Option<Reading>, Error> {
        let asked = Instant::now();
        let info = self.context.request(format!("STREAM.INFO.{}", self.name), &()).await;
        let info: serde_json::Value = info.map_err(Error::nats("read NATS's clock"))?;
        let answered = Instant::now();
        let stamp =
            info["ts"].as_str().and_then(|text| text.parse::<prost_types::Timestamp>().ok());
        let time = stamp.map(|stamp| Time::from_parts(stamp.seconds, stamp.nanos));
        Ok(time.map(|time| Reading { time, asked, answered }))
    }

    /// Where the nodes announce themselves. The stream does not store that.
    pub fn nodes_subject(&self) -> String {
        format!("{}.nodes", subject(&self.name, self.id))
    }

    /// The stream under the object store of the snapshots.
    pub fn bucket_stream(&self) -> String {
        format!("OBJ_{}", bucket(&self.name, self.id))
    }

    pub async fn if_connected<T>(
        &self,
        request: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        if_connected(&self.context, request).await
    }

    /// What the stream holds, according to its leader.
    pub async fn inspect(&self) -> Result<Info, Error> {
        let stream = find(&self.context, &self.name)
            .await?
            .ok_or_else(|| Refusal::StreamMissing(self.name.clone()))?;
        let info = stream.cached_info();
        if identify(info)? != self.id {
            return Err(Refusal::StreamReplaced(self.name.clone()).into());
        }
        if info.cluster.as_ref().is_some_and(|cluster| cluster.leader.is_none()) {
            return Err(Error::nats("use the stream")(
                "it has no leader, so NATS may lack a quorum",
            ));
        }
        Ok(info.clone())
    }

    /// When the message with this sequence was stored, if it is there.
    pub async fn time_of(&self, sequence: u64) -> Result<Option<i64>, Error> {
        match self.stream.get_raw_message(sequence).await {
            Ok(message) => Ok(Some(message.time.unix_timestamp_nanos() as i64)),
            Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
            Err(error) => Err(Error::nats("read the stream")(error)),
        }
    }

    /// JetStream drops a message whose `key` it has stored in the last two minutes.
    pub async fn append(&self, key: &str, payload: Bytes) -> Result<PublishAck, Error> {
        self.append_through(&self.context, key, payload).await
    }

    /// [`Self::append`], on another connection.
    pub async fn append_through(
        &self,
        context: &Context,
        key: &str,
        payload: Bytes,
    ) -> Result<PublishAck, Error> {
        let message = PublishMessage::build().message_id(key).payload(payload);
        let sent = context.send_publish(subject(&self.name, self.id), message).await;
        let failed = Error::nats("append to the stream");
        sent.map_err(&failed)?.await.map_err(|error| {
            let refusal = std::error::Error::source(&error).and_then(|cause| cause.downcast_ref());
            match refusal.map(async_nats::jetstream::Error::error_code) {
                Some(
                    ErrorCode::INSUFFICIENT_RESOURCES
                    | ErrorCode::ACCOUNT_RESOURCES_EXCEEDED
                    | ErrorCode::STORAGE_RESOURCES_EXCEEDED
                    | ErrorCode::STREAM_STORE_FAILED,
                ) => Error::OutOfStorage(error.to_string()),
                _ => failed(error),
            }
        })
    }

    /// It may skip messages, so its reader has to check their sequences.
    pub async fn read_from(&self, start_sequence: u64) -> Result<pull::Stream, Error> {
        let config = pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence },
            ack_policy: AckPolicy::None,
            inactive_threshold: Duration::from_secs(30),
            num_replicas: 1,
            memory_storage: true,
            ..pull::Config::default()
        };
        let consumer =
            self.stream.create_consumer(config).await.map_err(Error::nats("read the stream"))?;
        // Now that the consumer exists, it is of this stream if this stream still does.
        self.inspect().await?;
        let pulls = consumer.stream().max_messages_per_batch(4096).max_bytes_per_batch(16 << 20);
        pulls.heartbeat(TIMEOUT / 2).messages().await.map_err(Error::nats("read the stream"))
    }

    pub async fn trim_before(&self, sequence: u64) -> Result<(), Error> {
        let purge = self.stream.purge().filter(subject(&self.name, self.id)).sequence(sequence);
        purge.await.map(drop).map_err(Error::nats("trim the stream"))
    }
}

pub fn bucket(name: &str, id: u64) -> String {
    format!("{name}-{id:016x}")
}

/// The most data in one message.
pub fn fragment_bytes(context: &Context) -> usize {
    context.client().max_payload().clamp(2 * OVERHEAD, 1 << 20) - OVERHEAD
}
