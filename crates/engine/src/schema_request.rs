//! [`SchemaRequest`]: a question to a remote registry about a schema id.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use gts_gateway_event::frame::SchemaId;
use gts_gateway_id::{Id, IdBuf};

const PREFIX: &str = "gts.x.gateway.schema_id.";

/// Asks for the subjects that have a schema id. A pending verdict carries it as a stand-in
/// identifier, such as `gts.x.gateway.schema_id.n7.v1~`, so it is fetched like any type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SchemaRequest {
    /// The id or GUID of a frame.
    pub id: SchemaId,
    /// Set if the id is known, but under no subject of the topic with this hash.
    pub topic: Option<u64>,
    /// Whether the event can be decided without an answer, so that it need not wait out an outage.
    pub is_optional: bool,
}

#[inline]
fn hash(topic: &str) -> u64 {
    FixedState::default().hash_one(topic)
}

impl SchemaRequest {
    #[inline]
    pub(crate) fn new(id: SchemaId, topic: Option<&str>, is_optional: bool) -> Self {
        Self {
            id,
            topic: topic.map(hash),
            is_optional,
        }
    }

    /// Whether `subject` may be one that it asks for.
    pub fn wants(self, subject: &str) -> bool {
        let mut topics = subject
            .match_indices('-')
            .filter_map(|(at, _)| subject.get(..at));
        (self.topic).is_none_or(|wanted| topics.any(|topic| hash(topic) == wanted))
    }

    pub(crate) fn to_id(self) -> Option<IdBuf> {
        let name = match self.id {
            SchemaId::Number(number) => format!("n{number}"),
            SchemaId::Guid(guid) => format!("g{:032x}", u128::from_be_bytes(guid)),
        };
        let topic = self.topic.map(|hash| format!(".{hash}"));
        let (major, minor) = (u8::from(!self.is_optional), topic.unwrap_or_default());
        IdBuf::parse(&format!("{PREFIX}{name}.v{major}{minor}~")).ok()
    }

    /// The request that `id` stands for, if it is a stand-in.
    pub fn of(id: Id<'_>) -> Option<Self> {
        let is_stand_in = id.as_str().starts_with(PREFIX) && id.parent().is_none();
        let last = is_stand_in.then(|| id.last())?;
        let id = match last.name.split_at_checked(1)? {
            ("n", number) => SchemaId::Number(number.parse().ok()?),
            ("g", hex) => SchemaId::Guid(u128::from_str_radix(hex, 16).ok()?.to_be_bytes()),
            _ => return None,
        };
        Some(Self {
            id,
            topic: last.minor,
            is_optional: last.major == 0,
        })
    }
}
