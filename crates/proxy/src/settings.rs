//! The keys that every proxy has. The main type is [`ProxySettings`].

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use gts_gateway_document::{Fault, Faults, Interval, Located, Span};
use gts_gateway_id::{IdBuf, Pattern};
use gts_gateway_identity::settings::{JwtIssuer, ServerTls};
use gts_gateway_listener::{EndpointConfig, default_max_connections, verify_listener};
use gts_gateway_policy::{Mode, NamePattern};
use gts_gateway_state::{SourceSettings, TopicRule};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::SeqAccessDeserializer;
use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

/// The least and the most that a limit in bytes can be.
const BYTE_LIMITS: std::ops::RangeInclusive<usize> = (64 << 10)..=(1 << 30);

/// The keys that every proxy has.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
pub struct ProxySettings {
    /// The address that clients connect to.
    pub listen: Located<String>,
    /// The principal of every client.
    pub principal: Option<Located<String>>,
    /// Who verifies a client's login.
    #[serde(default)]
    pub login: Login,
    /// TLS for clients, and the authorities of their certificates.
    pub tls: Option<ServerTls>,
    /// The issuers whose JSON Web Tokens are accepted.
    #[serde(default)]
    pub jwt: Vec<JwtIssuer>,
    /// Overrides the gateway's mode.
    pub mode: Option<Mode>,
    /// Adds `gts-type` and `gts-principal` to each event that is written.
    #[serde(default)]
    pub stamp: bool,
    /// Rules for topics or subjects. The first that fits counts, and one that none fits is governed.
    #[serde(default)]
    pub topics: Vec<Located<TopicEntry>>,
    /// The most open client connections.
    #[serde(default = "default_max_connections")]
    pub max_connections: usize,
    /// Closes a connection that has been without a request for this long.
    #[serde(default = "default_idle_timeout")]
    #[schemars(!default)]
    pub idle_timeout: Interval,
    /// The bytes of requests and responses that all connections may hold together.
    #[serde(default = "default_max_buffered_bytes")]
    pub max_buffered_bytes: usize,
}

/// As long as a Kafka broker waits. Its clients close an idle connection a minute sooner.
fn default_idle_timeout() -> Interval {
    Interval(Duration::from_secs(600))
}

fn default_max_buffered_bytes() -> usize {
    64 << 20
}

/// Who verifies a client's login.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Login {
    /// The gateway, by its policies. All clients then share its login to the broker.
    #[default]
    Gateway,
    /// The broker. The name that it accepts is the principal, and its own ACLs apply too.
    Broker,
}

/// What a proxy does on some topics or subjects.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TopicEntry {
    /// A name or a pattern. `*` stands for text without a dot, and a last `>` for the rest.
    #[serde(rename = "match")]
    pub pattern: NamePattern,
    /// With `false`, events pass in both directions without being read.
    #[serde(default = "yes")]
    pub governed: bool,
    /// A pattern, or a list of them, for the types that may be written.
    types: Option<Types>,
    /// The type of events that name none.
    #[schemars(with = "Option<String>")]
    pub default_type: Option<IdBuf>,
}

fn yes() -> bool {
    true
}

impl ProxySettings {
    /// Reports what would keep the proxy from working. It reads no file.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        verify_listener(&self.listen, self.tls.as_ref(), &self.jwt, faults);
        let has_clients = self.tls.as_ref().is_some_and(|it| !it.clients.is_empty());
        let has_credentials = has_clients || !self.jwt.is_empty();
        match (&self.principal, self.login) {
            (Some(principal), login) if has_credentials || login == Login::Broker => faults.push(
                Fault::error("the proxy has a fixed principal, and also another way to name one")
                    .at(&principal.span),
            ),
            (None, Login::Broker) if has_credentials => faults.push(
                Fault::error("with `login: broker`, only the broker names the principal")
                    .at(span)
                    .help("remove `jwt` and `tls.clients`"),
            ),
            _ => {}
        }
        if self.max_connections == 0 || self.idle_timeout.0.is_zero() {
            faults.push(Fault::error("`max_connections` and `idle_timeout` cannot be 0").at(span));
        }
        verify_bytes("max_buffered_bytes", self.max_buffered_bytes, span, faults);
        for topic in &self.topics {
            faults.extend(topic.fault().map(|it| Fault::error(it).at(&topic.span)));
        }
    }

    /// The listener's address, certificate and issuers.
    pub fn endpoint(&self) -> EndpointConfig<'_> {
        EndpointConfig::new(&self.listen, self.tls.as_ref(), &self.jwt)
    }

    /// The keys that a reload applies. `mode` is the gateway's.
    pub fn reloaded(&self, mode: Mode) -> SourceSettings {
        let rule = |topic: &Located<TopicEntry>| {
            Arc::new(TopicRule {
                pattern: topic.pattern.clone(),
                is_governed: topic.governed,
                types: topic.types.clone().map_or_else(Vec::new, |it| it.0),
                default_type: topic.default_type.clone(),
            })
        };
        SourceSettings {
            mode: self.mode.unwrap_or(mode),
            topics: self.topics.iter().map(rule).collect(),
            stamps: self.stamp,
            ..SourceSettings::default()
        }
    }

    /// The other keys, for a comparison. A change to one needs a restart.
    pub fn fixed(&self) -> Self {
        Self {
            mode: None,
            stamp: false,
            topics: Vec::new(),
            ..self.clone()
        }
    }
}

/// Reports a limit in bytes that is too small to work, or too large to be one.
pub fn verify_bytes(key: &str, bytes: usize, span: &Span, faults: &mut Faults) {
    if !BYTE_LIMITS.contains(&bytes) {
        let (least, most) = BYTE_LIMITS.into_inner();
        faults.push(Fault::error(format!("`{key}` is from {least} to {most}")).at(span));
    }
}

impl TopicEntry {
    fn fault(&self) -> Option<&'static str> {
        let patterns = self.types.as_ref().map(|types| types.0.as_slice());
        let has_variable = |pattern: &Pattern| pattern.variables().next().is_some();
        if !self.governed && (patterns.is_some() || self.default_type.is_some()) {
            Some("with `governed: false`, `types` and `default_type` would have no effect")
        } else if patterns.is_some_and(<[_]>::is_empty) {
            Some("`types` names no type")
        } else if patterns.is_some_and(|it| it.iter().any(has_variable)) {
            Some("`types` takes no `${principal.…}`; say that in a policy")
        } else if (self.default_type.as_ref()).is_some_and(|id| !id.as_id().is_type()) {
            Some("`default_type` must be a type, which ends in `~`")
        } else {
            None
        }
    }
}

/// One pattern, or a list of them.
#[derive(Debug, Clone, PartialEq)]
struct Types(Vec<Pattern>);

impl<'de> Deserialize<'de> for Types {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany;

        impl<'de> Visitor<'de> for OneOrMany {
            type Value = Vec<Pattern>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a pattern of types, or a list of those")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
                let one = Pattern::deserialize(de::value::StrDeserializer::<E>::new(text))?;
                Ok(vec![one])
            }

            fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(items))
            }
        }

        deserializer.deserialize_any(OneOrMany).map(Self)
    }
}

impl JsonSchema for Types {
    fn schema_name() -> Cow<'static, str> {
        "Types".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "array"], "items": { "type": "string" } })
    }
}
