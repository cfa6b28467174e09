//! [`Delivery`]: an event that has passed every check, addressed to one route. Only `decide` makes one.

use std::sync::{Arc, LazyLock};

use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::{Map, Value, value::RawValue};
use smallvec::{SmallVec, smallvec};

use super::Reason;
use crate::{
    event::{Header, json},
    id::IdBuf,
    policy::Principal,
};

/// An event that has passed this many gateways goes no further.
pub(super) const MAX_HOPS: usize = 8;

static HOPS: LazyLock<[Header; MAX_HOPS + 1]> = LazyLock::new(|| {
    ["0", "1", "2", "3", "4", "5", "6", "7", "8"].map(|hops| Header::new("gts-hops", hops))
});
static SHADOWS: LazyLock<[Header; Reason::ALL.len()]> =
    LazyLock::new(|| Reason::ALL.map(|reason| Header::new("gts-shadow", reason.as_str())));

/// What all deliveries of one type on one route share.
#[derive(Debug)]
pub(super) struct Stamp {
    route: Arc<str>,
    sink: Arc<str>,
    pub(super) type_id: IdBuf,
    cast_from: Option<IdBuf>,
    is_json: bool,
    /// The topic, where neither the principal nor the event has a part in it.
    pub(super) topic: Option<String>,
    headers: SmallVec<[Header; 2]>,
}

impl Stamp {
    pub(super) fn new(
        route: &Arc<str>,
        sink: &Arc<str>,
        type_id: &IdBuf,
        cast_from: Option<&IdBuf>,
        is_json: bool,
    ) -> Self {
        let header = |name, text: &Arc<str>| {
            Header::new(name, Bytes::from_owner(Arc::<[u8]>::from(text.clone())))
        };
        let mut headers: SmallVec<_> = smallvec![
            header("gts-type", type_id.shared()),
            header("gts-route", route)
        ];
        headers.extend(cast_from.map(|from| header("gts-cast-from", from.shared())));
        let (route, sink, type_id, cast_from) = (
            route.clone(),
            sink.clone(),
            type_id.clone(),
            cast_from.cloned(),
        );
        Self {
            route,
            sink,
            type_id,
            cast_from,
            is_json,
            topic: None,
            headers,
        }
    }
}

/// An event on its way to one sink.
#[derive(Debug, Clone)]
pub struct Delivery {
    pub(super) stamp: Arc<Stamp>,
    pub(super) principal: Principal,
    /// The topic, unless the stamp has it.
    pub(super) topic: Option<String>,
    pub(super) key: Option<Bytes>,
    pub(super) body: Option<Bytes>,
    pub(super) timestamp: Option<i64>,
    /// The producer's headers that pass through.
    pub(super) passed: Vec<Header>,
    pub(super) hops: u8,
    pub(super) shadow: Option<Reason>,
}

impl Delivery {
    /// The name of its route.
    pub fn route(&self) -> &Arc<str> {
        &self.stamp.route
    }

    /// The name of its sink.
    pub fn sink(&self) -> &str {
        &self.stamp.sink
    }

    /// The subject, topic or file that it goes to.
    pub fn topic(&self) -> &str {
        self.topic
            .as_deref()
            .or(self.stamp.topic.as_deref())
            .unwrap_or_default()
    }

    /// The key that orders and partitions it.
    pub fn key(&self) -> Option<&Bytes> {
        self.key.as_ref()
    }

    /// The body, or `None` for a tombstone. With no cast, these are the bytes that came in.
    pub fn body(&self) -> Option<&Bytes> {
        self.body.as_ref()
    }

    /// The producer's time, in milliseconds since 1970.
    pub fn timestamp(&self) -> Option<i64> {
        self.timestamp
    }

    /// The producer's headers that pass through, and then the gateway's.
    pub fn headers(&self) -> impl Iterator<Item = &Header> + Clone {
        (self.passed.iter().chain(&self.stamp.headers))
            .chain([self.principal.header()])
            .chain(HOPS.get(usize::from(self.hops)))
            .chain(self.shadow.and_then(|reason| SHADOWS.get(reason as usize)))
    }

    /// Its type as delivered, after any cast.
    pub fn type_id(&self) -> &IdBuf {
        &self.stamp.type_id
    }

    /// The type that it was cast from.
    pub fn cast(&self) -> Option<&IdBuf> {
        self.stamp.cast_from.as_ref()
    }

    /// The body less the whitespace between its tokens, if it is JSON.
    pub(crate) fn compact_json(&self) -> Option<Box<RawValue>> {
        let is_envelope = || self.passed.iter().any(Header::marks_structured_cloudevent);
        let body = self
            .body
            .as_ref()
            .filter(|_| self.stamp.is_json || is_envelope())?;
        RawValue::from_string(json::compact(json::scan(body).ok()?.root().raw())).ok()
    }
}

/// Bytes as text or, where they are not UTF-8, as `{"base64": …}`.
fn shown(bytes: Option<&Bytes>) -> Value {
    bytes.map_or(Value::Null, |bytes| match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => serde_json::json!({ "base64": STANDARD.encode(bytes) }),
    })
}

impl Serialize for Delivery {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut headers = Map::new();
        for header in self.headers() {
            let (name, value) = (
                String::from_utf8_lossy(&header.name),
                shown(header.value.as_ref()),
            );
            match headers.get_mut(&*name) {
                None => drop(headers.insert(name.into_owned(), value)),
                Some(Value::Array(repeated)) => repeated.push(value),
                Some(first) => *first = Value::Array(vec![first.take(), value]),
            }
        }
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("route", self.route())?;
        map.serialize_entry("sink", self.sink())?;
        map.serialize_entry("topic", self.topic())?;
        if self.key.is_some() {
            map.serialize_entry("key", &shown(self.key()))?;
        }
        map.serialize_entry("headers", &headers)?;
        match (self.compact_json(), self.body()) {
            (Some(event), _) => map.serialize_entry("event", &event)?,
            (None, Some(body)) => map.serialize_entry("base64", &STANDARD.encode(body))?,
            (None, None) => map.serialize_entry("tombstone", &true)?,
        }
        map.end()
    }
}
