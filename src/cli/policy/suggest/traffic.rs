//! What each principal was seen to do: [`Traffic`].

use std::collections::{BTreeMap, BTreeSet};

use gts_gateway_document::printable;
use gts_gateway_engine::Snapshot;
use gts_gateway_id::IdBuf;
use gts_gateway_policy::Action;

/// Producers invent identifiers and names, so a log can hold any number of them.
const MAX_ENTRIES: usize = 50_000;
const MAX_CAUSES: usize = 100;

#[derive(Default)]
pub(super) struct Traffic {
    pub(super) principals: BTreeMap<String, Activity>,
    /// How many records gave no rule, by cause.
    pub(super) left_out: BTreeMap<String, u64>,
    /// Whether any record came from an audit log.
    pub(super) has_audit: bool,
    entries: usize,
}

#[derive(Default)]
pub(super) struct Activity {
    /// Types and topic instances, each with whether it had a tombstone.
    pub(super) ids: BTreeMap<(Action, IdBuf), bool>,
    /// Patterns of the groups, transactional ids and topics that it used through a proxy.
    pub(super) names: BTreeSet<String>,
}

impl Traffic {
    pub(super) fn add(&mut self, principal: &str, action: Action, id: IdBuf, is_tombstone: bool) {
        let Some(activity) = self.activity(principal) else {
            return;
        };
        let before = activity.ids.len();
        *activity.ids.entry((action, id)).or_default() |= is_tombstone;
        self.entries += activity.ids.len() - before;
    }

    pub(super) fn add_name(&mut self, principal: &str, pattern: String) {
        let Some(activity) = self.activity(principal) else {
            return;
        };
        self.entries += usize::from(activity.names.insert(pattern));
    }

    fn activity(&mut self, name: &str) -> Option<&mut Activity> {
        if name.is_empty() || name.trim() != name || name.contains(char::is_control) {
            self.leave_out("the principal's name is not one that a policy can hold");
            return None;
        }
        if self.entries >= MAX_ENTRIES {
            self.leave_out(&format!("the input has over {MAX_ENTRIES} different uses"));
            return None;
        }
        Some(self.principals.entry(name.to_owned()).or_default())
    }

    pub(super) fn leave_out(&mut self, cause: &str) {
        let cause = printable(cause);
        let has_room = self.left_out.len() < MAX_CAUSES || self.left_out.contains_key(&*cause);
        let cause = if has_room { &cause } else { "other causes" };
        *self.left_out.entry(cause.to_owned()).or_default() += 1;
    }

    /// Adds what the routes need to deliver the emitted types as they do under `current`.
    pub(super) fn add_routes(&mut self, current: &Snapshot) {
        let mut needed = Vec::new();
        for (producer, activity) in &self.principals {
            let emitted = activity
                .ids
                .keys()
                .filter(|(action, _)| *action == Action::Emit);
            for need in emitted.flat_map(|(_, id)| current.route_needs(id.as_id())) {
                needed.extend(
                    need.topic
                        .map(|topic| (producer.clone(), Action::Emit, topic)),
                );
                needed.extend(need.reader.map(|(name, id)| (name, Action::Subscribe, id)));
            }
        }
        for (principal, action, id) in needed {
            self.add(&principal, action, id, false);
        }
    }
}
