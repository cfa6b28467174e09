//! [`Delivery`]: an authorized and valid event, addressed to one route. Only `decide` makes one.

use std::sync::{Arc, LazyLock};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use gts_gateway_event::{Header, json};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::Principal;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use smallvec::{SmallVec, smallvec};

use crate::identify::UNKNOWN_TYPE;
use crate::{Reason, ViewPlan};

/// An event that has passed this many gateways goes no further.
pub(crate) const MAX_HOPS: usize = 8;

static HOP_HEADERS: LazyLock<[Header; MAX_HOPS + 1]> = LazyLock::new(|| {
    ["0", "1", "2", "3", "4", "5", "6", "7", "8"].map(|hops| Header::new("gts-hops", hops))
});
static SHADOW_HEADERS: LazyLock<[Header; Reason::ALL.len()]> =
    LazyLock::new(|| Reason::ALL.map(|reason| Header::new("gts-shadow", reason.as_str())));

/// The names and headers that all deliveries of one type on one route share.
#[derive(Debug)]
pub(crate) struct RouteHeaders {
    route: Arc<str>,
    sink: Arc<str>,
    pub(crate) type_id: IdBuf,
    cast_from: Option<IdBuf>,
    is_json: bool,
    /// The topic, if it does not depend on the principal or the event.
    pub(crate) topic: Option<String>,
    pub(crate) keeps_partition: bool,
    /// The topic's template, if the topic holds a tagged value.
    pub(crate) concealed_topic: Option<String>,
    /// What shapes the view, if more than the route's `cast` does.
    pub(crate) view: Option<Box<ViewPlan>>,
    headers: SmallVec<[Header; 2]>,
}

impl RouteHeaders {
    pub(crate) fn new(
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
        if type_id.as_str() == UNKNOWN_TYPE {
            headers.remove(0);
        }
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
            keeps_partition: false,
            concealed_topic: None,
            view: None,
            headers,
        }
    }
}

/// An event on its way to one sink.
#[derive(Debug, Clone)]
pub struct Delivery {
    pub(crate) shared: Arc<RouteHeaders>,
    pub(crate) principal: Principal,
    /// The topic, unless it is fixed.
    pub(crate) topic: Option<String>,
    pub(crate) key: Option<Bytes>,
    pub(crate) body: Option<Bytes>,
    pub(crate) timestamp: Option<i64>,
    /// The producer's headers that pass through.
    pub(crate) passed: Vec<Header>,
    pub(crate) hops: u8,
    pub(crate) shadow: Option<Reason>,
}

impl Delivery {
    /// The name of its route.
    pub fn route(&self) -> &Arc<str> {
        &self.shared.route
    }

    /// The name of its sink.
    pub fn sink(&self) -> &str {
        &self.shared.sink
    }

    /// The subject, topic or file that it goes to.
    pub fn topic(&self) -> &str {
        self.topic
            .as_deref()
            .or(self.shared.topic.as_deref())
            .unwrap_or_default()
    }

    /// The topic as a log or a tap may show it: its template, if it holds a tagged value.
    #[doc(hidden)]
    pub fn shown_topic(&self) -> &str {
        (self.shared.concealed_topic.as_deref()).unwrap_or_else(|| self.topic())
    }

    /// The key that orders and partitions it.
    pub fn key(&self) -> Option<&Bytes> {
        self.key.as_ref()
    }

    /// Whether its route has `partition: keep`.
    #[inline]
    #[doc(hidden)]
    pub fn keeps_partition(&self) -> bool {
        self.shared.keeps_partition
    }

    /// The body, or `None` for a tombstone. With no cast or mask, these are the bytes that came in.
    pub fn body(&self) -> Option<&Bytes> {
        self.body.as_ref()
    }

    /// The producer's time, in milliseconds since 1970.
    pub fn timestamp(&self) -> Option<i64> {
        self.timestamp
    }

    /// The producer's headers that pass through, and then the gateway's.
    pub fn headers(&self) -> impl Iterator<Item = &Header> + Clone {
        (self.passed.iter().chain(&self.shared.headers))
            .chain([self.principal.header()])
            .chain(HOP_HEADERS.get(usize::from(self.hops)))
            .chain(
                self.shadow
                    .and_then(|reason| SHADOW_HEADERS.get(reason as usize)),
            )
    }

    /// Its type as delivered, after any cast.
    pub fn type_id(&self) -> &IdBuf {
        &self.shared.type_id
    }

    /// The type that it was cast from.
    pub fn cast(&self) -> Option<&IdBuf> {
        self.shared.cast_from.as_ref()
    }

    /// The masks, the accepted version and the limits on headers that shaped it, if any did.
    #[doc(hidden)]
    pub fn view(&self) -> Option<&ViewPlan> {
        self.shared.view.as_deref()
    }

    /// Whether a mask matches its type for the route's subscriber.
    #[inline]
    #[doc(hidden)]
    pub fn has_masks(&self) -> bool {
        self.view().is_some_and(|view| !view.rules.is_empty())
    }

    /// The bytes that it holds in memory beyond those of its event.
    #[inline]
    #[doc(hidden)]
    pub fn own_size(&self) -> usize {
        let is_new = self.cast().is_some() || self.has_masks();
        let cast = self.body.as_ref().filter(|_| is_new);
        size_of::<Self>()
            + self.passed.len() * size_of::<Header>()
            + self.topic.as_ref().map_or(0, String::len)
            + cast.map_or(0, Bytes::len)
    }

    /// The body without the whitespace between its tokens, if it is JSON.
    #[doc(hidden)]
    pub fn compact_json(&self) -> Option<Box<RawValue>> {
        let is_envelope = || self.passed.iter().any(Header::is_cloudevent_content_type);
        let body = self
            .body
            .as_ref()
            .filter(|_| self.shared.is_json || is_envelope())?;
        RawValue::from_string(json::compact(json::scan(body).ok()?.root().raw())).ok()
    }
}

/// Bytes as text or, where they are not UTF-8, as `{"base64": …}`.
fn text_or_base64(bytes: Option<&Bytes>) -> Value {
    bytes.map_or(Value::Null, |bytes| match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => serde_json::json!({ "base64": STANDARD.encode(bytes) }),
    })
}

impl Serialize for Delivery {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.serialize_with(None, serializer)
    }
}

impl Delivery {
    fn serialize_with<S: Serializer>(
        &self,
        view: Option<&ViewPlan>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        let mut headers = Map::new();
        for header in self.headers() {
            let (name, value) = (
                String::from_utf8_lossy(&header.name),
                text_or_base64(header.value.as_ref()),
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
            map.serialize_entry("key", &text_or_base64(self.key()))?;
        }
        map.serialize_entry("headers", &headers)?;
        match (self.compact_json(), self.body()) {
            (Some(event), _) => map.serialize_entry("event", &event)?,
            (None, Some(body)) => map.serialize_entry("base64", &STANDARD.encode(body))?,
            (None, None) => map.serialize_entry("tombstone", &true)?,
        }
        if let Some(view) = view {
            map.serialize_entry("view", view)?;
        }
        map.end()
    }
}

/// Deliveries as a verdict has them, each with its view. A sink's reader is not told the rules.
pub(crate) fn with_views<S: Serializer>(
    all: &[Delivery],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    struct WithView<'a>(&'a Delivery);

    impl Serialize for WithView<'_> {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            self.0.serialize_with(self.0.view(), serializer)
        }
    }
    serializer.collect_seq(all.iter().map(WithView))
}
