//! Calls to the JetStream API. The main types are [`Stream`] and [`Durable`].

use gts_gateway_relay::flow::Ordering;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::link::Link;
use crate::outbox::Failure;
use crate::settings::{NatsSource, SubjectPattern};

const CONSUMER_NOT_FOUND: u32 = 10014;
const STREAM_NAME_IN_USE: u32 = 10058;
const STREAM_NOT_FOUND: u32 = 10059;

/// JetStream's own account of a failure.
#[derive(Debug, Default, Deserialize, thiserror::Error)]
#[serde(default)]
#[error("{description}")]
pub(super) struct Complaint {
    pub(super) code: u16,
    pub(super) err_code: u32,
    pub(super) description: String,
}

/// Why a stream or a consumer cannot be used.
#[derive(Debug, thiserror::Error)]
pub(super) enum Trouble {
    /// It may pass by itself.
    #[error("{0}")]
    Outage(String),
    /// Someone has to change the configuration or the server.
    #[error("{0}")]
    Misconfigured(String),
}

impl Trouble {
    fn of(doing: &str, complaint: &Complaint) -> Self {
        let text = format!("cannot {doing}: {complaint}");
        if complaint.code == 400 {
            Self::Misconfigured(text)
        } else {
            Self::Outage(text)
        }
    }
}

/// Calls `$JS.API.<operation>`. The inner error is JetStream's refusal.
async fn call(
    link: &Link,
    operation: &str,
    request: Option<Value>,
) -> Result<Result<Value, Complaint>, Trouble> {
    let subject = format!("$JS.API.{operation}");
    let body = request
        .map(|request| request.to_string())
        .unwrap_or_default();
    let answer =
        link.request(&subject, b"", body.as_bytes())
            .await
            .map_err(|failure| match failure {
                Failure::Forbidden => Trouble::Misconfigured(format!("{subject}: {failure}")),
                _ => Trouble::Outage(failure.to_string()),
            })?;
    let answer: Value = serde_json::from_slice(&answer)
        .map_err(|error| Trouble::Outage(format!("{subject}: {error}")))?;
    Ok(match answer.get("error") {
        Some(error) => Err(Complaint::deserialize(error).unwrap_or_default()),
        None => Ok(answer),
    })
}

/// Whether any stream keeps `subject`.
pub(super) async fn is_kept(link: &Link, subject: &str) -> Result<bool, Trouble> {
    let names = call(link, "STREAM.NAMES", Some(json!({ "subject": subject }))).await?;
    let names = names.map_err(|complaint| Trouble::of("list streams", &complaint))?;
    Ok(names.get("total").and_then(Value::as_u64) != Some(0))
}

/// A stream that has to exist.
pub(super) struct Stream {
    pub(super) name: String,
    /// What to make if it is missing.
    provision: Option<Value>,
}

impl Stream {
    pub(super) fn new(
        name: &str,
        provision: bool,
        subjects: &[SubjectPattern],
        replicas: u8,
    ) -> Self {
        let subjects: Vec<_> = subjects.iter().map(SubjectPattern::filter).collect();
        let config = json!({ "name": name, "subjects": subjects, "storage": "file", "num_replicas": replicas });
        Self {
            name: name.to_owned(),
            provision: provision.then_some(config),
        }
    }

    /// Finds the stream, or makes it. One that exists is never changed.
    pub(super) async fn ensure(&self, link: &Link) -> Result<(), Trouble> {
        let name = &self.name;
        match call(link, &format!("STREAM.INFO.{name}"), None).await? {
            Ok(_) => Ok(()),
            Err(complaint) if complaint.err_code == STREAM_NOT_FOUND => self.make(link).await,
            Err(complaint) => Err(Trouble::of(
                &format!("read the stream `{name}`"),
                &complaint,
            )),
        }
    }

    async fn make(&self, link: &Link) -> Result<(), Trouble> {
        let name = &self.name;
        if self.provision.is_none() {
            let text =
                format!("the stream `{name}` does not exist; create it, or set `provision: true`");
            return Err(Trouble::Misconfigured(text));
        }
        match call(
            link,
            &format!("STREAM.CREATE.{name}"),
            self.provision.clone(),
        )
        .await?
        {
            Ok(_) => tracing::info!(stream = name, "created the stream"),
            Err(complaint) if complaint.err_code == STREAM_NAME_IN_USE => {}
            Err(complaint) => {
                return Err(Trouble::of(
                    &format!("create the stream `{name}`"),
                    &complaint,
                ));
            }
        }
        Ok(())
    }
}

/// The durable pull consumer of a source.
pub(super) struct Durable {
    pub(super) stream: Stream,
    /// `STREAM.CONSUMER`, as API subjects end.
    pub(super) path: String,
    name: String,
    /// The settings that are the gateway's to choose. Null stands for one that must be absent.
    settings: [(&'static str, Value); 7],
}

impl Durable {
    pub(super) fn new(stream: &str, config: &NatsSource) -> Self {
        let (filter, filters) = match config.subjects.as_slice() {
            [] => (Value::Null, Value::Null),
            [only] => (only.filter().into(), Value::Null),
            many => (
                Value::Null,
                many.iter().map(SubjectPattern::filter).collect(),
            ),
        };
        // With one event out at a time, neither a crash nor another replica can pass it.
        let max_ack_pending = if config.ordering == Ordering::Strict {
            1
        } else {
            config.max_ack_pending
        };
        Self {
            stream: Stream::new(stream, config.provision, &config.subjects, config.replicas),
            path: format!("{stream}.{}", config.consumer),
            name: config.consumer.clone(),
            settings: [
                ("ack_policy", "explicit".into()),
                (
                    "ack_wait",
                    u64::try_from(config.ack_wait().as_nanos())
                        .unwrap_or(u64::MAX)
                        .into(),
                ),
                ("backoff", Value::Null),
                ("max_deliver", (-1).into()),
                ("max_ack_pending", max_ack_pending.into()),
                ("filter_subject", filter),
                ("filter_subjects", filters),
            ],
        }
    }

    /// Finds the consumer or makes it, and tells how many events it has yet to deliver. With
    /// `enforce`, it is also given our settings.
    pub(super) async fn ensure(&self, link: &Link, enforce: bool) -> Result<u64, Trouble> {
        let fresh = json!({ "durable_name": self.name, "deliver_policy": "all" });
        let info = match self.look_up(link).await? {
            Ok(info) if enforce && !self.has_our_settings(&info)? => {
                self.configure(link, info.get("config").cloned().unwrap_or(fresh))
                    .await?
            }
            Ok(info) => info,
            Err(complaint) if complaint.err_code == CONSUMER_NOT_FOUND => {
                self.configure(link, fresh).await?
            }
            Err(complaint) if complaint.err_code == STREAM_NOT_FOUND => {
                self.stream.make(link).await?;
                self.configure(link, fresh).await?
            }
            Err(complaint) => {
                return Err(Trouble::of(
                    &format!("read the consumer `{}`", self.name),
                    &complaint,
                ));
            }
        };
        Ok(info.get("num_pending").and_then(Value::as_u64).unwrap_or(0))
    }

    /// What the server says of the consumer.
    pub(super) async fn look_up(&self, link: &Link) -> Result<Result<Value, Complaint>, Trouble> {
        call(link, &format!("CONSUMER.INFO.{}", self.path), None).await
    }

    fn has_our_settings(&self, info: &Value) -> Result<bool, Trouble> {
        let setting = |key: &str| {
            info.get("config")
                .and_then(|config| config.get(key))
                .unwrap_or(&Value::Null)
        };
        if !setting("deliver_subject").is_null() || *setting("headers_only") == true {
            let text = format!(
                "the consumer `{}` is not a pull consumer of whole messages",
                self.name
            );
            return Err(Trouble::Misconfigured(text));
        }
        Ok(self
            .settings
            .iter()
            .all(|(key, value)| setting(key) == value))
    }

    async fn configure(&self, link: &Link, mut config: Value) -> Result<Value, Trouble> {
        if let Some(config) = config.as_object_mut() {
            config.extend(
                self.settings
                    .iter()
                    .map(|(key, value)| ((*key).to_owned(), value.clone())),
            );
            config.retain(|_, value| !value.is_null());
        }
        let request = json!({ "stream_name": self.stream.name, "config": config });
        let made = call(
            link,
            &format!("CONSUMER.CREATE.{}", self.path),
            Some(request),
        )
        .await?;
        made.map_err(|complaint| {
            Trouble::of(&format!("set up the consumer `{}`", self.name), &complaint)
        })
    }
}
