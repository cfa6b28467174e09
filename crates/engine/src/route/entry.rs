//! [`RouteEntry`]: a route as it is written in the configuration.

use std::str::FromStr;

use gts_gateway_document::Located;
use schemars::JsonSchema;
use serde::Deserialize;

/// Sends the events that match to a sink.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RouteEntry {
    /// Names the route in `gts-route`, metrics and dead letters.
    pub name: Located<String>,
    /// A pattern, with optional predicates in brackets.
    #[serde(rename = "match")]
    pub pattern: Located<String>,
    /// The name of a sink.
    pub sink: Located<String>,
    /// A template for the subject, topic or file. A broker needs one; otherwise it is the route's name.
    pub topic: Option<Located<String>>,
    /// The record key: an attribute's path, or a template. If it gives no value, the incoming key
    /// is kept.
    pub key: Option<Located<String>>,
    /// How a Kafka sink chooses the partition. By default, `key`.
    #[serde(default)]
    pub partition: Partition,
    /// `latest`, a minor such as `v1.0`, or `none`. By default, what the subscriber `accepts`.
    pub cast: Option<Located<String>>,
    /// The route matches only what this principal may subscribe to.
    pub subscriber: Option<Located<String>>,
    /// Of the matching routes in one group, only the most specific delivers.
    pub group: Option<String>,
    /// The only headers of the producer that pass. A name may end in `*`.
    pub headers: Option<Vec<Located<String>>>,
    /// Headers of the producer that do not pass.
    #[serde(default)]
    pub drop_headers: Vec<Located<String>>,
}

/// How a Kafka sink chooses a record's partition.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Partition {
    /// By its key. Records of one lane without a key share a partition.
    #[default]
    Key,
    /// A record from Kafka keeps its partition's number.
    Keep,
}

/// The minor that a route delivers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum CastTo {
    /// The version that the reader `accepts`, or no cast if it names none.
    Accepted,
    /// No cast.
    AsSent,
    /// The newest registered minor that has no errors.
    Latest,
    /// One fixed minor.
    Minor {
        /// An event of another major needs a migration.
        major: u64,
        /// The minor to cast to.
        minor: u64,
    },
}

impl FromStr for CastTo {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let minor = || {
            let (major, minor) = text.strip_prefix('v')?.split_once('.')?;
            Some(Self::Minor {
                major: major.parse().ok()?,
                minor: minor.parse().ok()?,
            })
        };
        match text {
            "none" => Ok(Self::AsSent),
            "latest" => Ok(Self::Latest),
            _ => minor().ok_or_else(|| {
                format!("`{text}` is no cast; write `latest`, a minor such as `v1.0`, or `none`")
            }),
        }
    }
}
