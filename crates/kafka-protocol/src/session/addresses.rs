//! Puts the proxy's addresses in place of the brokers'. The main trait is [`Addresses`].

use crate::message::layout::REST;
use crate::message::{Decoder, Message, Value};
use crate::request::Call;
use crate::wire::{Result, Writer};
use crate::{ErrorCode, api};

/// The most values in the leaders that one Produce response names.
const MAX_ENDPOINT_VALUES: usize = 100_000;

/// A host and a port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    /// A name or an IP address, without brackets.
    pub host: String,
    /// The TCP port.
    pub port: u16,
}

/// Knows where clients reach each broker through the proxy.
pub trait Addresses {
    /// Notes the broker's own address, and gives the proxy's for it, if there is one.
    fn advertise(&self, node_id: i32, own: Address) -> Option<Address>;
}

/// The node id and the address of a broker, unless the item stands for none.
pub(crate) fn broker_of(item: &Message) -> Option<(i32, Address)> {
    let node_id = i32::try_from(item.int("node_id")).ok()?;
    let address = Address {
        host: item.text("host").ok()?.to_owned(),
        port: item.int("port").try_into().ok()?,
    };
    (node_id >= 0).then_some((node_id, address))
}

/// False if the proxy has no address for the broker. The item is then left without one.
fn replace(item: &mut Message, addresses: &impl Addresses) -> bool {
    let ours = broker_of(item).and_then(|(node_id, own)| addresses.advertise(node_id, own));
    item.set("host", ours.as_ref().map_or("", |ours| &ours.host));
    item.set(
        "port",
        ours.as_ref().map_or(-1, |ours| i64::from(ours.port)),
    );
    ours.is_some()
}

/// Rewrites a list of brokers. One without an address is left out, as if it were down.
pub(super) fn in_brokers(response: &mut Message, addresses: &impl Addresses) {
    if let Some(Value::Array(brokers)) = response.get_mut("brokers") {
        brokers.retain_mut(|broker| replace(broker, addresses));
    }
}

pub(super) fn in_coordinators(response: &mut Message, addresses: &impl Addresses) {
    let rewrite = |item: &mut Message| {
        if !replace(item, addresses) && item.error() == ErrorCode::NONE {
            item.set("error_code", ErrorCode::COORDINATOR_NOT_AVAILABLE);
        }
    };
    response.items_mut("keys").iter_mut().for_each(rewrite);
    rewrite(response);
}

/// Rewrites the new leaders that a Produce response names. Returns whether it names any.
pub(super) fn in_node_endpoints(
    call: Call,
    response: &mut Message,
    addresses: &impl Addresses,
) -> Result<bool> {
    let Some((_, bytes)) = response.tags.iter_mut().find(|(tag, _)| *tag == 0) else {
        return Ok(false);
    };
    let (layout, version) = (api::NODE_ENDPOINTS, call.encoding());
    let mut endpoints = Decoder::decode(bytes, layout, version, MAX_ENDPOINT_VALUES)?;
    in_brokers(&mut endpoints, addresses);
    let mut writer = Writer::new();
    endpoints.with(REST.name, "").encode(version, &mut writer);
    *bytes = writer.finish().to_bytes().slice(4..);
    Ok(true)
}

/// Hides the settings of a broker that hold an address, as a broker hides its passwords.
pub(super) fn in_configs(response: &mut Message) {
    const ENDINGS: [&str; 8] = [
        "listeners",
        "quorum.voters",
        "bootstrap.servers",
        "zookeeper.connect",
        "host.name",
        ".port",
        ".url",
        ".urls",
    ];
    for resource in response.items_mut("resources") {
        for config in resource.items_mut("configs") {
            let name = config.text("name").unwrap_or_default();
            if name == "port" || ENDINGS.iter().any(|ending| name.ends_with(ending)) {
                config.set("value", Value::Null);
                config.set("is_sensitive", 1);
                for synonym in config.items_mut("synonyms") {
                    synonym.set("value", Value::Null);
                }
            }
        }
    }
}
