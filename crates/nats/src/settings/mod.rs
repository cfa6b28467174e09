//! The configuration of `nats` sources and sinks. The main types are [`NatsSource`] and
//! [`NatsSink`].

mod subject;

use std::time::Duration;

use gts_gateway_document::{Fault, Faults, Interval, Span};
use gts_gateway_nats_client::{NatsAuth, NatsTls, NatsUrl, verify_server};
use gts_gateway_relay::flow::{InFlight, Ordering};
use schemars::JsonSchema;
use serde::Deserialize;

pub use subject::SubjectPattern;

/// Reads a JetStream stream through a durable pull consumer, or subscribes to core NATS.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NatsSource {
    /// The URL of a server, or a list of servers in one cluster.
    pub url: NatsUrl,
    /// The credentials to log in with.
    #[serde(default)]
    pub auth: NatsAuth,
    /// Certificates for TLS.
    #[serde(default)]
    pub tls: NatsTls,
    /// `false` subscribes to core NATS, which delivers at most once.
    #[serde(default = "yes")]
    pub jetstream: bool,
    /// The stream to read.
    pub stream: Option<String>,
    /// The durable consumer that replicas share. On core NATS it is their queue group.
    #[serde(default = "default_consumer")]
    pub consumer: String,
    /// The subjects to read, with `{principal}` for the token that names the producer. Without
    /// any, the whole stream is read.
    #[serde(default)]
    pub(crate) subjects: Vec<SubjectPattern>,
    /// How long after a crash the server delivers unacknowledged events again. The default is 30s.
    ack_wait: Option<Interval>,
    /// The limit on unacknowledged events, across all replicas. Once this many events wait, the
    /// server delivers no more on any subject.
    #[serde(default = "default_max_ack_pending")]
    pub(crate) max_ack_pending: u32,
    /// Creates the stream with `subjects` if it is missing.
    #[serde(default)]
    pub(crate) provision: bool,
    /// The replica count of a stream that `provision` creates.
    #[serde(default = "one")]
    pub(crate) replicas: u8,
    /// The order guarantee within a subject.
    #[serde(default)]
    pub ordering: Ordering,
    /// The limit on events and bytes in flight to sinks.
    #[serde(default)]
    pub in_flight: InFlight,
}

/// Publishes to JetStream and waits for the stream's confirmation, or publishes to core NATS.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NatsSink {
    /// The URL of a server, or a list of servers in one cluster.
    pub url: NatsUrl,
    /// The credentials to log in with.
    #[serde(default)]
    pub auth: NatsAuth,
    /// Certificates for TLS.
    #[serde(default)]
    pub tls: NatsTls,
    /// `false` publishes to core NATS, which delivers at most once.
    #[serde(default = "yes")]
    pub jetstream: bool,
    /// A stream that must exist. While it is missing, events wait and are not refused.
    pub stream: Option<String>,
    /// The subjects of a stream that `provision` creates.
    #[serde(default)]
    pub(crate) subjects: Vec<SubjectPattern>,
    /// Creates `stream` with `subjects` if it is missing.
    #[serde(default)]
    pub(crate) provision: bool,
    /// The replica count of a stream that `provision` creates.
    #[serde(default = "one")]
    pub(crate) replicas: u8,
}

fn yes() -> bool {
    true
}

fn one() -> u8 {
    1
}

fn default_consumer() -> String {
    "gts-gateway".to_owned()
}

fn default_max_ack_pending() -> u32 {
    32_768
}

impl NatsSource {
    /// How long the server waits for an acknowledgement.
    pub(crate) fn ack_wait(&self) -> Duration {
        self.ack_wait
            .as_ref()
            .map_or(Duration::from_secs(30), |wait| wait.0)
    }

    /// Whether each subject has a `{principal}` token.
    pub fn names_principal(&self) -> bool {
        !self.subjects.is_empty() && self.subjects.iter().all(SubjectPattern::names_principal)
    }

    /// Regular expressions for the topics of `sink` that this source would read again.
    pub fn feeds_from(&self, sink: &NatsSink) -> Vec<String> {
        if !self.url.overlaps(&sink.url) {
            return Vec::new();
        }
        let reads_its_stream = self.subjects.is_empty() && self.stream == sink.stream;
        let subjects = if reads_its_stream {
            &sink.subjects
        } else {
            &self.subjects
        };
        subjects.iter().map(SubjectPattern::regex).collect()
    }

    /// Reports faults in the configuration, without connecting to the server.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        verify_server(&self.url, &self.auth, &self.tls, span, faults);
        self.in_flight.verify(span, faults);
        let needs_jetstream = self.stream.is_some() || self.provision || self.ack_wait.is_some();
        let problems = [
            (
                self.jetstream && self.stream.is_none(),
                "a JetStream source needs `stream`",
            ),
            (
                !self.jetstream && self.subjects.is_empty(),
                "a core NATS source needs `subjects`",
            ),
            (
                !self.jetstream && needs_jetstream,
                "`stream`, `provision` and `ack_wait` need JetStream",
            ),
            (
                self.provision && self.subjects.is_empty(),
                "`provision` needs `subjects`",
            ),
            (!self.stream.as_deref().is_none_or(is_name), BAD_STREAM),
            (
                !is_name(&self.consumer),
                "`consumer` must be a name without spaces, `.`, `*`, `>` or slashes",
            ),
            (
                self.ack_wait() < Duration::from_millis(100),
                "`ack_wait` must be at least 100ms",
            ),
            (
                self.max_ack_pending == 0,
                "`max_ack_pending` must be at least 1",
            ),
            (!(1..=5).contains(&self.replicas), BAD_REPLICAS),
        ];
        report(&problems, &self.subjects, span, faults);
    }
}

impl NatsSink {
    /// Reports faults in the configuration, without connecting to the server.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        verify_server(&self.url, &self.auth, &self.tls, span, faults);
        let describes_stream = self.stream.is_some() && !self.subjects.is_empty();
        let problems = [
            (
                !self.jetstream && (self.stream.is_some() || self.provision),
                "`stream` and `provision` need JetStream",
            ),
            (
                self.provision && !describes_stream,
                "`provision` needs `stream` and `subjects`",
            ),
            (!self.stream.as_deref().is_none_or(is_name), BAD_STREAM),
            (!(1..=5).contains(&self.replicas), BAD_REPLICAS),
        ];
        report(&problems, &self.subjects, span, faults);
    }
}

const BAD_STREAM: &str = "`stream` must be a name without spaces, `.`, `*`, `>` or slashes";
const BAD_REPLICAS: &str = "`replicas` must be from 1 to 5";

fn is_name(name: &str) -> bool {
    let forbidden = |c: char| c.is_whitespace() || c.is_control() || ".*>/\\".contains(c);
    (1..=255).contains(&name.len()) && !name.contains(forbidden)
}

fn report(
    problems: &[(bool, &str)],
    subjects: &[SubjectPattern],
    span: &Span,
    faults: &mut Faults,
) {
    for (_, message) in problems.iter().filter(|(found, _)| *found) {
        faults.push(Fault::error(*message).at(span));
    }
    for (index, ours) in subjects.iter().enumerate() {
        for theirs in subjects
            .iter()
            .take(index)
            .filter(|theirs| ours.overlaps(theirs))
        {
            let message = format!(
                "the subjects `{}` and `{}` overlap",
                theirs.filter(),
                ours.filter()
            );
            faults.push(
                Fault::error(message)
                    .at(span)
                    .help("each subject must match one pattern only"),
            );
        }
    }
}
