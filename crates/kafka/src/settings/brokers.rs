//! The bootstrap addresses of a Kafka cluster. The main type is [`Brokers`].

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Deserialize, Deserializer, SeqAccess, Visitor};

const DEFAULT_PORT: u16 = 9092;

/// At least one host, each with its port.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Brokers(Vec<(String, u16)>);

impl Brokers {
    fn parse(text: &str) -> Result<Self, String> {
        let addresses = text.split([',', ' ']).filter(|address| !address.is_empty());
        let brokers = addresses
            .map(parse_address)
            .collect::<Result<Vec<_>, _>>()?;
        if brokers.is_empty() {
            return Err("`brokers` names no broker".to_owned());
        }
        Ok(Self(brokers))
    }

    /// Each host, without brackets, and its port.
    pub(crate) fn addresses(&self) -> impl Iterator<Item = (String, u16)> {
        let all = self.0.iter();
        all.map(|(host, port)| (host.trim_matches(['[', ']']).to_owned(), *port))
    }

    /// Whether this `host:port` is one of them.
    pub(crate) fn include(&self, address: &str) -> bool {
        Self::parse(address).is_ok_and(|other| self.overlap(&other))
    }

    /// Whether the lists have a broker in common, and so name the same cluster.
    pub(super) fn overlap(&self, other: &Self) -> bool {
        let is_local = |host: &str| matches!(host, "localhost" | "127.0.0.1" | "[::1]");
        self.0.iter().any(|(host, port)| {
            other.0.iter().any(|(theirs, their_port)| {
                port == their_port && (host == theirs || is_local(host) && is_local(theirs))
            })
        })
    }
}

fn parse_address(address: &str) -> Result<(String, u16), String> {
    // The address is not repeated in this error: a URL may hold a password.
    if address.contains(['/', '@']) {
        return Err(
            "a broker is `host:port`, not a URL: `tls` and `sasl` say how to connect".to_owned(),
        );
    }
    let (host, port) = match address.rsplit_once(':') {
        Some((host, port)) if !address.ends_with(']') => {
            (host, port.parse().ok().filter(|port| *port != 0))
        }
        _ => (address, Some(DEFAULT_PORT)),
    };
    match port {
        Some(port) if !host.is_empty() => Ok((host.to_ascii_lowercase(), port)),
        _ => Err(format!("`{address}` is not a broker's `host:port`")),
    }
}

impl fmt::Display for Brokers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let addresses: Vec<_> = self
            .0
            .iter()
            .map(|(host, port)| format!("{host}:{port}"))
            .collect();
        f.write_str(&addresses.join(","))
    }
}

impl<'de> Deserialize<'de> for Brokers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OneOrMany)
    }
}

struct OneOrMany;

impl<'de> Visitor<'de> for OneOrMany {
    type Value = Brokers;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("`host:port`, or a list of those")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Brokers, E> {
        Brokers::parse(text).map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Brokers, A::Error> {
        let mut addresses = Vec::new();
        while let Some(address) = items.next_element::<String>()? {
            addresses.push(address);
        }
        self.visit_str(&addresses.join(","))
    }
}

impl JsonSchema for Brokers {
    fn schema_name() -> Cow<'static, str> {
        "KafkaBrokers".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "array"], "items": { "type": "string" } })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_shared_broker_makes_the_same_cluster() {
        for (ours, theirs, same) in [
            ("a:9092,b:9092", "c:9092, B", true),
            ("localhost:9092", "127.0.0.1:9092", true),
            ("[::1]", "localhost:9092", true),
            ("a:9092", "a:9093", false),
            ("a:9092", "b:9092", false),
        ] {
            let (left, right) = (
                Brokers::parse(ours).unwrap(),
                Brokers::parse(theirs).unwrap(),
            );
            assert_eq!(left.overlap(&right), same, "{ours} and {theirs}");
        }
    }

    #[test]
    fn a_bad_address_names_its_cause_and_no_password() {
        for (text, cause) in [
            (" , ", "no broker"),
            ("a:http", "`a:http`"),
            ("a:70000", "`a:70000`"),
            (":9092", "`:9092`"),
            ("kafka://me:hunter2@a:9092", "not a URL"),
        ] {
            let error = Brokers::parse(text).unwrap_err();
            assert!(
                error.contains(cause) && !error.contains("hunter2"),
                "{text}: {error}"
            );
        }
    }
}
