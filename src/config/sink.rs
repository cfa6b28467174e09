//! An entry of `sinks`: [`Sink`].

use std::borrow::Cow;

use gts_gateway_document::{Faults, Interval, Merged, Span, tagged_schema};
use gts_gateway_http::settings::HttpSink;
use gts_gateway_kafka::settings::KafkaSink;
use gts_gateway_nats::settings::NatsSink;
use gts_gateway_relay::file::FileSink;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Deserialize;

/// Where events go.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "Merged<SharedKeys, SinkKind>")]
pub(crate) struct Sink {
    pub(crate) kind: SinkKind,
    pub(crate) max_wait: Option<Interval>,
    pub(crate) max_refusals: Option<u32>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SinkKind {
    Nats(Box<NatsSink>),
    Kafka(Box<KafkaSink>),
    Http(Box<HttpSink>),
    File(FileSink),
    Stdout,
}

#[derive(Deserialize, JsonSchema)]
struct SharedKeys {
    /// How long an event waits during an outage before it is rejected as `sink_unavailable`.
    /// Unlimited by default.
    max_wait: Option<Interval>,
    /// After this many refusals in a row, the sink counts as down and events wait for it. The
    /// default is 32, and 0 turns this off.
    max_refusals: Option<u32>,
}

impl From<Merged<SharedKeys, SinkKind>> for Sink {
    fn from(Merged(shared, kind): Merged<SharedKeys, SinkKind>) -> Self {
        Self {
            kind,
            max_wait: shared.max_wait,
            max_refusals: shared.max_refusals,
        }
    }
}

impl JsonSchema for Sink {
    fn schema_name() -> Cow<'static, str> {
        "Sink".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let kinds = [
            ("nats", NatsSink::json_schema(generator)),
            ("kafka", KafkaSink::json_schema(generator)),
            ("http", HttpSink::json_schema(generator)),
            ("file", FileSink::json_schema(generator)),
            ("stdout", json_schema!({})),
        ];
        tagged_schema(&SharedKeys::json_schema(generator), kinds)
    }
}

impl Sink {
    pub(super) fn verify(&self, span: &Span, faults: &mut Faults) {
        match &self.kind {
            SinkKind::Nats(nats) => nats.verify(span, faults),
            SinkKind::Kafka(kafka) => kafka.verify(span, faults),
            SinkKind::Http(http) => http.verify(span, faults),
            SinkKind::File(file) => file.verify(span, faults),
            SinkKind::Stdout => {}
        }
    }
}
