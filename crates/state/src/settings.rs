//! The settings of a source that affect a decision. The main type is [`SourceSettings`].

use std::sync::Arc;

use foldhash::HashMap;
use gts_gateway_id::IdBuf;
use gts_gateway_policy::Mode;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::TopicRule;

/// Whether events must carry `gts-signature`. One that is there is always checked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[expect(
    missing_docs,
    reason = "a variant's comment would change the published JSON Schema"
)]
pub enum Signature {
    #[default]
    Optional,
    Required,
}

/// The keys of one source that affect a decision.
#[derive(Debug, Clone, Default)]
pub struct SourceSettings {
    /// Whether a refusal stops the event.
    pub mode: Mode,
    /// Whether events are only judged: none is delivered or dead-lettered.
    pub observes: bool,
    /// The type of an event that names none.
    pub default_type: Option<IdBuf>,
    /// Whether an event must be signed.
    pub signature: Signature,
    /// A proxy's rules for topics. The first that fits counts.
    pub topics: Vec<Arc<TopicRule>>,
    /// Whether a proxy adds `gts-type` and `gts-principal` to what it admits.
    pub stamps: bool,
}

/// The settings of every source.
#[derive(Debug, Clone, Default)]
pub struct Sources {
    by_name: HashMap<String, SourceSettings>,
    /// Applies to a command, and to a dead letter whose source is gone.
    pub(crate) default: SourceSettings,
}

impl Sources {
    /// Events that come from none of `sources` are decided in `mode`.
    pub fn new(mode: Mode, sources: impl IntoIterator<Item = (String, SourceSettings)>) -> Self {
        Self {
            by_name: sources.into_iter().collect(),
            default: SourceSettings {
                mode,
                ..SourceSettings::default()
            },
        }
    }

    pub(crate) fn get(&self, source: &str) -> &SourceSettings {
        self.by_name.get(source).unwrap_or(&self.default)
    }

    /// A source that a reload removes runs until a restart, so it keeps its settings.
    pub(crate) fn keep_removed(&mut self, before: &Self) {
        for (name, settings) in &before.by_name {
            self.by_name
                .entry(name.clone())
                .or_insert_with(|| settings.clone());
        }
    }
}
