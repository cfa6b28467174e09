//! Selects the dead letters that a command works on. Main type: [`Filter`].

use std::time::SystemTime;

use gts_gateway_engine::Reason;
use gts_gateway_id::{Id, Pattern};
use gts_gateway_relay::dead_letter::DeadLetter;

/// A letter must match every field. It matches a list that is empty, or of which any item matches.
#[derive(Debug, Default)]
pub(crate) struct Filter {
    pub(crate) reasons: Vec<Reason>,
    pub(crate) types: Vec<Pattern>,
    pub(crate) principals: Vec<String>,
    pub(crate) sources: Vec<String>,
    pub(crate) routes: Vec<String>,
    /// Prefixes of dead letter ids.
    pub(crate) ids: Vec<String>,
    pub(crate) since: Option<SystemTime>,
    pub(crate) until: Option<SystemTime>,
}

impl Filter {
    pub(super) fn matches(&self, id: &str, letter: &DeadLetter) -> bool {
        let type_id = letter
            .type_id
            .as_deref()
            .and_then(|text| Id::parse(text).ok());
        any(&self.reasons, |reason| reason.as_str() == letter.reason)
            && any(&self.types, |pattern| {
                type_id.is_some_and(|id| pattern.matches(id))
            })
            && any(&self.principals, |name| {
                letter.principal.as_ref() == Some(name)
            })
            && any(&self.sources, |name| letter.source == *name)
            && any(&self.routes, |name| letter.route.as_ref() == Some(name))
            && any(&self.ids, |start| id.starts_with(start))
            && self.since.is_none_or(|since| letter.time >= since)
            && self.until.is_none_or(|until| letter.time < until)
    }
}

fn any<T>(items: &[T], fits: impl FnMut(&T) -> bool) -> bool {
    items.is_empty() || items.iter().any(fits)
}
