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
    /// Set if the id is known, but under no subject of the topic with this hash. The event can then
    /// be decided without an answer.
    pub topic: Option<u64>,
}

impl SchemaRequest {
    #[inline]
    pub(crate) fn on(id: SchemaId, topic: &str) -> Self {
        let topic = Some(FixedState::default().hash_one(topic));
        Self { id, topic }
    }

    pub(crate) fn to_id(self) -> Option<IdBuf> {
        let name = match self.id {
            SchemaId::Number(number) => format!("n{number}"),
            SchemaId::Guid(guid) => format!("g{:032x}", u128::from_be_bytes(guid)),
        };
        let topic = self.topic.map(|hash| format!(".{hash}"));
        IdBuf::parse(&format!("{PREFIX}{name}.v1{}~", topic.unwrap_or_default())).ok()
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
        let topic = last.minor;
        Some(Self { id, topic })
    }
}
