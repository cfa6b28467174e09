//! The body of a pull. The main type is [`Request`].

use serde::{Deserialize, Serialize};

use crate::frame::parse_number;

/// The longest name of a priority group or a pin.
pub(super) const MAX_NAME: usize = 128;

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// The body of a pull. The server gets only what is understood here.
#[derive(Debug, Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct Request {
    pub(super) batch: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) max_bytes: Option<u64>,
    /// In nanoseconds, as the heartbeat is.
    #[serde(skip_serializing_if = "is_default")]
    pub(super) expires: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) idle_heartbeat: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) no_wait: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) group: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) id: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) min_pending: Option<i64>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) min_ack_pending: Option<i64>,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) priority: Option<i64>,
}

impl Request {
    pub(super) fn parse(body: &[u8]) -> Option<Self> {
        let mut request = match body.trim_ascii() {
            json @ [b'{', ..] => serde_json::from_slice(json).ok()?,
            count => Self {
                batch: parse_number(count).unwrap_or(1),
                ..Self::default()
            },
        };
        request.batch = request.batch.max(1);
        for limit in [
            &mut request.max_bytes,
            &mut request.expires,
            &mut request.idle_heartbeat,
        ] {
            limit.take_if(|limit| *limit == 0);
        }
        let is_short = [&request.group, &request.id]
            .into_iter()
            .flatten()
            .all(|it| it.len() <= MAX_NAME);
        is_short.then_some(request)
    }
}
