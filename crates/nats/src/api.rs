//! Calls to the JetStream API. The main types are [`Stream`] and [`DurableConsumer`].

use gts_gateway_relay::flow::Ordering;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::client::Client;
use crate::outbox::RequestError;
use crate::pulls::PullLimits;
use crate::settings::{NatsSource, SubjectPattern};

const CONSUMER_NOT_FOUND: u32 = 10014;
const STREAM_NAME_IN_USE: u32 = 10058;
const STREAM_NOT_FOUND: u32 = 10059;

/// The `error` object of a JetStream response.
#[derive(Debug, Default, Deserialize, thiserror::Error)]
#[serde(default)]
#[error("{description}")]
pub(super) struct ApiError {
    pub(super) code: u16,
    pub(super) err_code: u32,
    pub(super) description: String,
}

/// Why a stream or a consumer cannot be used.
#[derive(Debug, thiserror::Error)]
pub(super) enum SetupError {
    /// The error may clear without anyone's help.
    #[error("{0}")]
    Outage(String),
    /// Someone has to change the configuration or the server.
    #[error("{0}")]
    Misconfigured(String),
}

impl SetupError {
    fn from_api(action: &str, error: &ApiError) -> Self {
        let text = format!("cannot {action}: {error}");
        if error.code == 400 {
            Self::Misconfigured(text)
        } else {
            Self::Outage(text)
        }
    }
}

/// Calls `$JS.API.<operation>`. The inner error comes from JetStream, and the outer one means
/// that there was no usable response.
async fn call(
    client: &Client,
    operation: &str,
    request: Option<Value>,
) -> Result<Result<Value, ApiError>, SetupError> {
    let subject = format!("$JS.API.{operation}");
    let body = request
        .map(|request| request.to_string())
        .unwrap_or_default();
    let answer = client
        .request(&subject, b"", body.as_bytes())
        .await
        .map_err(|error| match error {
            RequestError::Forbidden => SetupError::Misconfigured(format!("{subject}: {error}")),
            _ => SetupError::Outage(error.to_string()),
        })?;
    let answer: Value = serde_json::from_slice(&answer)
        .map_err(|error| SetupError::Outage(format!("{subject}: {error}")))?;
    Ok(match answer.get("error") {
        Some(error) => Err(ApiError::deserialize(error).unwrap_or_default()),
        None => Ok(answer),
    })
}

/// Whether any stream stores `subject`.
pub(super) async fn has_stream_for(client: &Client, subject: &str) -> Result<bool, SetupError> {
    let names = call(client, "STREAM.NAMES", Some(json!({ "subject": subject }))).await?;
    let names = names.map_err(|error| SetupError::from_api("list streams", &error))?;
    Ok(names.get("total").and_then(Value::as_u64) != Some(0))
}

/// A stream that has to exist.
pub(super) struct Stream {
    pub(super) name: String,
    /// The configuration to create it with, if it is missing.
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

    /// Creates the stream if it is missing. An existing stream is never changed.
    pub(super) async fn ensure(&self, client: &Client) -> Result<(), SetupError> {
        let name = &self.name;
        match call(client, &format!("STREAM.INFO.{name}"), None).await? {
            Ok(_) => Ok(()),
            Err(error) if error.err_code == STREAM_NOT_FOUND => self.create(client).await,
            Err(error) => Err(SetupError::from_api(
                &format!("read the stream `{name}`"),
                &error,
            )),
        }
    }

    async fn create(&self, client: &Client) -> Result<(), SetupError> {
        let name = &self.name;
        if self.provision.is_none() {
            let text =
                format!("the stream `{name}` does not exist; create it, or set `provision: true`");
            return Err(SetupError::Misconfigured(text));
        }
        match call(
            client,
            &format!("STREAM.CREATE.{name}"),
            self.provision.clone(),
        )
        .await?
        {
            Ok(_) => tracing::info!(stream = name, "created the stream"),
            Err(error) if error.err_code == STREAM_NAME_IN_USE => {}
            Err(error) => {
                return Err(SetupError::from_api(
                    &format!("create the stream `{name}`"),
                    &error,
                ));
            }
        }
        Ok(())
    }
}

/// The durable pull consumer of a source.
pub(super) struct DurableConsumer {
    pub(super) stream: Stream,
    /// `STREAM.CONSUMER`, the suffix of its API subjects.
    pub(super) path: String,
    name: String,
    /// The settings that the gateway controls. Null means that a setting must be absent.
    settings: [(&'static str, Value); 7],
}

impl DurableConsumer {
    pub(super) fn new(stream: &str, config: &NatsSource) -> Self {
        let (filter, filters) = match config.subjects.as_slice() {
            [] => (Value::Null, Value::Null),
            [only] => (only.filter().into(), Value::Null),
            many => (
                Value::Null,
                many.iter().map(SubjectPattern::filter).collect(),
            ),
        };
        // With one unacked event at a time, no crash or other replica can change the order.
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

    /// Creates the consumer if it is missing. With `enforce`, an existing one is updated to the
    /// gateway's settings. It returns how many events are not delivered yet, and the limits on pulls.
    pub(super) async fn ensure(
        &self,
        client: &Client,
        enforce: bool,
    ) -> Result<(u64, PullLimits), SetupError> {
        let defaults = json!({ "durable_name": self.name, "deliver_policy": "all" });
        let info = match self.info(client).await? {
            Ok(info) if enforce && !self.has_our_settings(&info)? => {
                self.configure(client, info.get("config").cloned().unwrap_or(defaults))
                    .await?
            }
            Ok(info) => info,
            Err(error) if error.err_code == CONSUMER_NOT_FOUND => {
                self.configure(client, defaults).await?
            }
            Err(error) if error.err_code == STREAM_NOT_FOUND => {
                self.stream.create(client).await?;
                self.configure(client, defaults).await?
            }
            Err(error) => {
                return Err(SetupError::from_api(
                    &format!("read the consumer `{}`", self.name),
                    &error,
                ));
            }
        };
        let limits = info.get("config").map(PullLimits::deserialize);
        Ok((
            info.get("num_pending").and_then(Value::as_u64).unwrap_or(0),
            limits.and_then(Result::ok).unwrap_or_default(),
        ))
    }

    /// Requests `CONSUMER.INFO`.
    pub(super) async fn info(
        &self,
        client: &Client,
    ) -> Result<Result<Value, ApiError>, SetupError> {
        call(client, &format!("CONSUMER.INFO.{}", self.path), None).await
    }

    fn has_our_settings(&self, info: &Value) -> Result<bool, SetupError> {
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
            return Err(SetupError::Misconfigured(text));
        }
        // The server lets neither of these change.
        let obstacle = if *setting("ack_policy") != "explicit" {
            Some("does not take explicit acks")
        } else {
            (*setting("priority_policy") == "pinned_client").then_some("pins one client")
        };
        if let Some(obstacle) = obstacle {
            let text = format!(
                "the consumer `{}` {obstacle}; delete it, or name another in `consumer`",
                self.name
            );
            return Err(SetupError::Misconfigured(text));
        }
        Ok(self
            .settings
            .iter()
            .all(|(key, value)| setting(key) == value))
    }

    async fn configure(&self, client: &Client, mut config: Value) -> Result<Value, SetupError> {
        if let Some(config) = config.as_object_mut() {
            config.extend(
                self.settings
                    .iter()
                    .map(|(key, value)| ((*key).to_owned(), value.clone())),
            );
            config.retain(|_, value| !value.is_null());
        }
        let wants_filters = config.get("filter_subjects").is_some();
        let request = json!({ "stream_name": self.stream.name, "config": config });
        let created = call(
            client,
            &format!("CONSUMER.CREATE.{}", self.path),
            Some(request),
        )
        .await?;
        let created = created.map_err(|error| {
            SetupError::from_api(&format!("set up the consumer `{}`", self.name), &error)
        })?;
        // NATS 2.9 ignores `filter_subjects`, and would deliver every subject.
        let filters = |config: &Value| config.get("filter_subjects").is_some();
        if wants_filters && !created.get("config").is_some_and(filters) {
            let text = "the server ignores a list of subjects; that needs NATS 2.10 or later";
            return Err(SetupError::Misconfigured(text.to_owned()));
        }
        Ok(created)
    }
}
