//! The group's stream.
//!
//! Its one subject, `nigh.NAME.ID`, has a random id. So a stream that is deleted and made again is
//! another stream: a replica of the old one can neither read it nor append to it.

use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::context::{ContextBuilder, GetStreamErrorKind};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::publish::PublishAck;
use async_nats::jetstream::stream::{
    Config, DiscardPolicy, Info, RawMessageErrorKind, State, Stream,
};
use async_nats::jetstream::{Context, ErrorCode};
use async_nats::{Client, connection};
use bytes::Bytes;

use super::position::Position;
use super::{Error, Settings, random};

/// How long NATS has to answer.
pub const TIMEOUT: Duration = Duration::from_secs(2);
/// Room for a message's headers, and a packet's.
const OVERHEAD: usize = 512;

pub struct Log {
    pub name: String,
    pub id: u64,
    pub context: Context,
    pub copies: usize,
    stream: Stream,
}

pub fn context(client: Client) -> Context {
    ContextBuilder::new().timeout(TIMEOUT).ack_timeout(TIMEOUT).build(client)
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
    id.ok_or_else(|| {
        Error::Refused(format!("the stream {name:?} is not nigh's; choose another --nats-stream"))
    })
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

pub fn copies_for(context: &Context, settings: &Settings) -> usize {
    settings.copies.unwrap_or(if context.client().server_info().cluster.is_some() { 3 } else { 1 })
}

/// Fails if the name is taken, because the subject differs.
pub async fn create(
    context: &Context,
    settings: &Settings,
    id: u64,
    first_sequence: u64,
) -> Result<Stream, Error> {
    let config = Config {
        name: settings.stream.clone(),
        subjects: vec![subject(&settings.stream, id)],
        num_replicas: copies_for(context, settings),
        first_sequence: (first_sequence > 1).then_some(first_sequence),
        // At a limit of the account's, refuse new messages and never drop old ones.
        discard: DiscardPolicy::New,
        ..Config::default()
    };
    context
        .create_stream(config)
        .await
        .map_err(Error::nats("create the stream; does NATS have --nats-replicas nodes?"))
}

impl Log {
    /// Only a replica that has never had a stream may create one.
    pub async fn open(
        client: Client,
        settings: &Settings,
        stored: Option<&Position>,
    ) -> Result<Self, Error> {
        let (context, name) = (context(client), settings.stream.clone());
        let stream = match (find(&context, &name).await?, stored) {
            (Some(stream), _) => stream,
            (None, None) => create(&context, settings, random(), 1).await?,
            (None, Some(_)) => return Err(replaced(&name, "does not exist")),
        };
        let (id, config) = (identify(stream.cached_info())?, &stream.cached_info().config);
        if stored.is_some_and(|stored| stored.id != id) {
            return Err(replaced(&name, "is another one"));
        }
        let copies = settings.copies.unwrap_or(config.num_replicas);
        let log = Self { name, id, context, copies, stream };
        for name in [log.bucket_stream(), log.name.clone()]
            .iter()
            .filter(|_| copies != log.stream.cached_info().config.num_replicas)
        {
            if let Some(stream) = find(&log.context, name).await? {
                let config = Config { num_replicas: copies, ..stream.cached_info().config.clone() };
                log.context
                    .update_stream(config)
                    .await
                    .map_err(Error::nats("apply --nats-replicas"))?;
            }
        }
        Ok(log)
    }

    /// The stream under the object store of the snapshots.
    pub fn bucket_stream(&self) -> String {
        format!("OBJ_{}", bucket(&self.name, self.id))
    }

    /// Starts `request` only if there is a connection. The client would otherwise keep it until it
    /// reconnects, however late that is.
    pub async fn if_connected<T>(
        &self,
        request: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        match self.context.client().connection_state() {
            connection::State::Connected => request.await,
            _ => Err(Error::nats("reach NATS")("the connection is down")),
        }
    }

    /// What the stream holds, according to its leader.
    pub async fn inspect(&self) -> Result<State, Error> {
        let stream = find(&self.context, &self.name)
            .await?
            .ok_or_else(|| replaced(&self.name, "does not exist"))?;
        let info = stream.cached_info();
        if identify(info)? != self.id {
            return Err(replaced(&self.name, "is another one"));
        }
        if info.cluster.as_ref().is_some_and(|cluster| cluster.leader.is_none()) {
            return Err(Error::nats("use the stream")(
                "it has no leader, so NATS may lack a quorum",
            ));
        }
        Ok(info.state.clone())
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
        let message = PublishMessage::build().message_id(key).payload(payload);
        let sent = self.context.send_publish(subject(&self.name, self.id), message).await;
        let failed = Error::nats("append to the stream");
        sent.map_err(&failed)?.await.map_err(&failed)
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
pub fn piece_bytes(context: &Context) -> usize {
    context.client().max_payload().clamp(2 * OVERHEAD, 1 << 20) - OVERHEAD
}

fn replaced(name: &str, how: &str) -> Error {
    Error::Refused(format!(
        "the stream {name:?} that this data directory follows {how} on this NATS; check --nats, or if the stream is lost, start a new group from a backup or from `nigh salvage`"
    ))
}
