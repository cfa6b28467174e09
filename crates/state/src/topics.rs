//! What a proxy does on each topic or subject. The main type is [`TopicRule`].

use gts_gateway_id::{Id, IdBuf, Pattern};
use gts_gateway_policy::NamePattern;

/// One entry of a proxy's `topics`.
#[derive(Debug, Clone)]
pub struct TopicRule {
    /// The topics or subjects that it is for.
    pub pattern: NamePattern,
    /// Whether their events are admitted and presented.
    pub is_governed: bool,
    /// The types that may be written there. Empty for any.
    pub types: Vec<Pattern>,
    /// The type of an event that names none.
    pub default_type: Option<IdBuf>,
}

impl TopicRule {
    /// Whether events of this type may be written.
    pub fn takes(&self, type_id: Id<'_>) -> bool {
        self.types.is_empty() || self.types.iter().any(|it| it.matches(type_id))
    }
}
