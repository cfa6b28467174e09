//! An entry of `proxies`: [`Proxy`].

use std::borrow::Cow;

use gts_gateway_document::{Fault, Faults, Merged, tagged_schema};
use gts_gateway_kafka::proxy::KafkaProxy;
use gts_gateway_nats::proxy::NatsProxy;
use gts_gateway_proxy::settings::ProxySettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Deserialize;

use super::Config;

/// A listener that stands between a broker and its clients.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "Merged<ProxySettings, ProxyKind>")]
pub(crate) struct Proxy {
    pub(crate) settings: ProxySettings,
    pub(crate) kind: ProxyKind,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ProxyKind {
    Kafka(Box<KafkaProxy>),
    Nats(Box<NatsProxy>),
}

impl From<Merged<ProxySettings, ProxyKind>> for Proxy {
    fn from(Merged(settings, kind): Merged<ProxySettings, ProxyKind>) -> Self {
        Self { settings, kind }
    }
}

impl JsonSchema for Proxy {
    fn schema_name() -> Cow<'static, str> {
        "Proxy".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let kinds = [
            ("kafka", KafkaProxy::json_schema(generator)),
            ("nats", NatsProxy::json_schema(generator)),
        ];
        tagged_schema(&ProxySettings::json_schema(generator), kinds)
    }
}

impl Config {
    pub(super) fn verify_proxies(&self, faults: &mut Faults) {
        for (name, proxy) in &self.proxies {
            proxy.settings.verify(&proxy.span, faults);
            match &proxy.kind {
                ProxyKind::Kafka(kafka) => kafka.verify(&proxy.settings, &proxy.span, faults),
                ProxyKind::Nats(nats) => nats.verify(&proxy.settings, &proxy.span, faults),
            }
            if self.sources.contains_key(name) {
                let message = format!(
                    "`{name}` is the name of a source too, and metrics could not tell the two apart"
                );
                faults.push(Fault::error(message).at(&proxy.span));
            }
        }
    }

    /// The proxies' settings that only a restart applies.
    pub(crate) fn fixed_proxies(&self) -> Vec<(&String, ProxySettings, &ProxyKind)> {
        let proxies = self.proxies.iter();
        (proxies.map(|(name, proxy)| (name, proxy.settings.fixed(), &proxy.kind))).collect()
    }
}
