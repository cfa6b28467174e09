//! An entry of `sources`: [`Source`].

use std::borrow::Cow;

use gts_gateway_document::{Fault, Faults, Located, Merged, Span, tagged_schema};
use gts_gateway_http::settings::HttpSource;
use gts_gateway_id::IdBuf;
use gts_gateway_kafka::settings::KafkaSource;
use gts_gateway_nats::settings::NatsSource;
use gts_gateway_policy::Mode;
use gts_gateway_state::Signature;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Deserialize;

/// Where events come from.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "Merged<SharedKeys, SourceKind>")]
pub(crate) struct Source {
    pub(crate) kind: SourceKind,
    pub(crate) principal: Option<Located<String>>,
    pub(crate) mode: Option<Mode>,
    pub(crate) observe: bool,
    pub(crate) default_type: Option<IdBuf>,
    pub(crate) signature: Signature,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SourceKind {
    Http(Box<HttpSource>),
    Nats(Box<NatsSource>),
    Kafka(Box<KafkaSource>),
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct SharedKeys {
    /// The principal of every event from this source.
    principal: Option<Located<String>>,
    /// Overrides the gateway's mode.
    mode: Option<Mode>,
    /// Only judges and reports events. None is delivered or dead-lettered, and all are acknowledged.
    observe: bool,
    /// The type of events that name none.
    #[schemars(with = "Option<String>")]
    default_type: Option<IdBuf>,
    /// Whether events must carry `gts-signature`.
    signature: Signature,
}

impl From<Merged<SharedKeys, SourceKind>> for Source {
    fn from(
        Merged(
            SharedKeys {
                principal,
                mode,
                observe,
                default_type,
                signature,
            },
            kind,
        ): Merged<SharedKeys, SourceKind>,
    ) -> Self {
        Self {
            kind,
            principal,
            mode,
            observe,
            default_type,
            signature,
        }
    }
}

impl JsonSchema for Source {
    fn schema_name() -> Cow<'static, str> {
        "Source".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let kinds = [
            ("http", HttpSource::json_schema(generator)),
            ("nats", NatsSource::json_schema(generator)),
            ("kafka", KafkaSource::json_schema(generator)),
        ];
        tagged_schema(&SharedKeys::json_schema(generator), kinds)
    }
}

impl Source {
    pub(crate) fn is_broker(&self) -> bool {
        !matches!(self.kind, SourceKind::Http(_))
    }

    pub(super) fn verify(&self, name: &str, span: &Span, faults: &mut Faults) {
        let names_principal = match &self.kind {
            SourceKind::Http(http) => {
                http.verify(span, faults);
                http.names_principal()
            }
            SourceKind::Nats(nats) => {
                nats.verify(span, faults);
                nats.names_principal()
            }
            SourceKind::Kafka(kafka) => {
                kafka.verify(span, faults);
                kafka.names_principal()
            }
        };
        match &self.principal {
            Some(principal) if names_principal => faults.push(
                Fault::error(format!("the source `{name}` has a fixed principal, and also another way to name one"))
                    .at(&principal.span),
            ),
            None if self.is_broker() && !names_principal && self.signature == Signature::Optional => faults.push(
                Fault::warning(format!("the source `{name}` names no principal, so unsigned events are `unauthenticated`"))
                    .at(span)
                    .help("give it a `principal`, a `{principal}` token in its subjects or topics, or `signature: required`"),
            ),
            _ => {}
        }
        if self
            .default_type
            .as_ref()
            .is_some_and(|id| !id.as_id().is_type())
        {
            faults.push(Fault::error("`default_type` must be a type, which ends in `~`").at(span));
        }
    }
}
