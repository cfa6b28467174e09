//! Turns a broker's response into the client's. The main type is [`Expected`].

use std::time::Duration;

use bytes::Bytes;

use super::addresses::{self, Addresses};
use super::{Client, Fetched, Need, membership};
use crate::message::Message;
use crate::request::Call;
use crate::wire::{Frame, Reader, Result};
use crate::{ErrorCode, api};

/// The response that a forwarded request waits for.
#[derive(Debug)]
pub struct Expected {
    call: Call,
    /// The version that the client asked in.
    reply_version: i16,
    refused: Option<Box<Refused>>,
    throttle: Duration,
}

/// A response on its way to the client.
#[derive(Debug)]
pub enum Response {
    /// Send this.
    Ready(Frame),
    /// Present each batch, and call [`Fetched::finish`].
    Fetched(Fetched),
}

/// The answers to the parts of a request that were not forwarded.
#[derive(Debug)]
pub(super) enum Refused {
    /// Items of this array, each with its place in the request.
    Items(&'static str, Vec<(usize, Message)>),
    /// Partitions of a Produce, by topic.
    Partitions(Vec<(Bytes, Vec<Message>)>),
}

impl Refused {
    pub(super) fn add_to(self, response: &mut Message) {
        match self {
            Self::Items(array, refused) => {
                let mut answered = response.take_items(array).into_iter();
                let mut items = Vec::new();
                for (index, item) in refused {
                    items.extend(answered.by_ref().take(index.saturating_sub(items.len())));
                    items.push(item);
                }
                items.extend(answered);
                response.set(array, items);
            }
            Self::Partitions(refused) => {
                let mut topics = response.take_items("topics");
                let answered = topics.len();
                for (name, partitions) in refused {
                    let mut from_broker = topics.iter_mut().take(answered);
                    if let Some(topic) = from_broker.find(|topic| topic.bytes("name") == name) {
                        let mut all = topic.take_items("partitions");
                        all.extend(partitions);
                        topic.set("partitions", all);
                    } else {
                        let topic = response.new_item("topics").with("name", name);
                        topics.push(topic.with("partitions", partitions));
                    }
                }
                response.set("topics", topics);
            }
        }
    }
}

impl Expected {
    pub(super) fn new(call: Call) -> Self {
        Self {
            call,
            reply_version: call.version,
            refused: None,
            throttle: Duration::ZERO,
        }
    }

    pub(super) fn replying_in(self, reply_version: i16) -> Self {
        Self {
            reply_version,
            ..self
        }
    }

    pub(super) fn with_refused(self, refused: Refused) -> Self {
        Self {
            refused: Some(Box::new(refused)),
            ..self
        }
    }

    pub(super) fn with_throttle(self, throttle: Duration) -> Self {
        Self { throttle, ..self }
    }

    /// Whether it holds errors of the proxy's own, which take memory until the response comes.
    pub fn holds_refusals(&self) -> bool {
        self.refused.is_some()
    }

    /// Whether a broker takes the request before a login.
    pub fn precedes_login(&self) -> bool {
        *self.call.api == api::API_VERSIONS
    }

    /// Takes the broker's frame, with its size in front.
    pub fn response(
        self,
        frame: Bytes,
        client: &impl Client,
        addresses: &impl Addresses,
    ) -> Result<Response> {
        let (call, api) = (self.call, self.call.api);
        if self.refused.is_none() && !is_read(call, &frame)? {
            return Ok(Response::Ready(frame.into()));
        }
        let mut body = call.decode_response(&frame)?;
        if *api == api::FETCH {
            return Ok(Response::Fetched(Fetched::new(call, frame, body)));
        } else if *api == api::PRODUCE {
            let has_leaders = addresses::in_node_endpoints(call, &mut body, addresses)?;
            if !has_leaders && self.refused.is_none() && self.throttle.is_zero() {
                return Ok(Response::Ready(frame.into()));
            }
            set_throttle(&mut body, self.throttle);
        } else if *api == api::METADATA || *api == api::DESCRIBE_CLUSTER {
            addresses::in_brokers(&mut body, addresses);
        } else if *api == api::FIND_COORDINATOR {
            addresses::in_coordinators(&mut body, addresses);
        } else if *api == api::DESCRIBE_CONFIGS {
            addresses::in_configs(&mut body);
        } else if *api == api::API_VERSIONS {
            narrow_versions(&mut body);
        } else if *api == api::LIST_GROUPS {
            retain(&mut body, "groups", |name| client.has(Need::Group(name)));
        } else if *api == api::LIST_TRANSACTIONS {
            let is_own = |name: &str| client.has(Need::TransactionalId(name));
            retain(&mut body, "transactions", is_own);
        } else if *api == api::DESCRIBE_GROUPS || *api == api::CONSUMER_GROUP_DESCRIBE {
            membership::remove_tags(&mut body);
        }
        if let Some(refused) = self.refused {
            refused.add_to(&mut body);
        }
        let reply = Call {
            version: self.reply_version,
            ..call
        };
        Ok(Response::Ready(reply.encode_response(&body)))
    }
}

/// Whether the proxy reads a response beyond its header.
fn is_read(call: Call, frame: &Bytes) -> Result<bool> {
    const READ: [i16; 10] = [
        api::PRODUCE.key,
        api::FETCH.key,
        api::METADATA.key,
        api::DESCRIBE_CLUSTER.key,
        api::FIND_COORDINATOR.key,
        api::DESCRIBE_CONFIGS.key,
        api::LIST_GROUPS.key,
        api::LIST_TRANSACTIONS.key,
        api::DESCRIBE_GROUPS.key,
        api::CONSUMER_GROUP_DESCRIBE.key,
    ];
    let body = call.response_body(frame)?;
    if *call.api == api::API_VERSIONS {
        // A broker that does not know the version answers in version 0, and the client asks again.
        return Ok(Reader(&body).i16()? != ErrorCode::UNSUPPORTED_VERSION.0);
    }
    Ok(READ.contains(&call.api.key))
}

pub(super) fn set_throttle(response: &mut Message, throttle: Duration) {
    let millis = i32::try_from(throttle.as_micros().div_ceil(1000)).unwrap_or(i32::MAX);
    let longest = response.int("throttle_time_ms").max(millis.into());
    response.set("throttle_time_ms", longest);
}

/// Keeps the items whose first field is a name that passes.
fn retain(response: &mut Message, array: &str, passes: impl Fn(&str) -> bool) {
    let mut items = response.take_items(array);
    items.retain(|item| (item.values.first()).is_some_and(|name| name.text().is_ok_and(&passes)));
    response.set(array, items);
}

/// Keeps the versions that both the broker and the proxy know.
fn narrow_versions(response: &mut Message) {
    let mut items = response.take_items("apis");
    items.retain_mut(|item| {
        let Some(api) = api::find(item.int("key") as i16) else {
            return false;
        };
        let min = item.int("min_version").max((*api.versions.start()).into());
        let max = item.int("max_version").min((*api.versions.end()).into());
        item.set("min_version", if *api == api::PRODUCE { 0 } else { min });
        item.set("max_version", max);
        min <= max && *api != api::SASL_HANDSHAKE && *api != api::SASL_AUTHENTICATE
    });
    // The proxy answers these itself, or translates them.
    for api in [&api::SASL_HANDSHAKE, &api::SASL_AUTHENTICATE] {
        items.push(versions_of(api, response));
    }
    items.sort_by_key(|item| item.int("key"));
    response.set("apis", items);
}

fn versions_of(api: &api::Api, response: &Message) -> Message {
    (response.new_item("apis"))
        .with("key", i64::from(api.key))
        .with("min_version", i64::from(*api.versions.start()))
        .with("max_version", i64::from(*api.versions.end()))
}

/// The answer to an ApiVersions that is too new. It is in version 0, and says which to ask in.
pub(super) fn unsupported_api_versions(call: Call) -> Frame {
    let response = call.new_response();
    let own = vec![versions_of(call.api, &response)];
    let response = (response.with("error_code", ErrorCode::UNSUPPORTED_VERSION)).with("apis", own);
    Call { version: 0, ..call }.encode_response(&response)
}
