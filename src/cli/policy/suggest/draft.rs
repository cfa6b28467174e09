//! The suggested policy file: [`Draft`].

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use gts_gateway_document::Faults;
use gts_gateway_engine::{Snapshot, UNKNOWN_TYPE};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::Action;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::traffic::{Activity, Traffic};
use crate::config::Config;
use crate::runtime::policy_documents;

const HEADER: &str = "\
# The least policy for the recorded traffic. Read it before you use it: it allows whatever was tried.
# It has today's principals and their credentials, but none of today's rules, denies or masks.
# `gts-gateway policy diff` shows who would gain or lose what.";

#[derive(Default, Serialize)]
pub(super) struct Draft {
    principals: BTreeMap<String, Map<String, Value>>,
    roles: BTreeMap<String, Vec<Value>>,
    tests: Vec<Value>,
    /// The patterns that no registered type matches.
    #[serde(skip)]
    unregistered: BTreeSet<String>,
}

impl Draft {
    pub(super) fn new(
        traffic: &Traffic,
        config: &Config,
        current: &Snapshot,
        any_minor: bool,
    ) -> Self {
        let mut draft = Self {
            principals: configured_principals(config),
            ..Self::default()
        };
        for (name, activity) in &traffic.principals {
            draft.add_rules(name, activity, current, any_minor);
            draft.add_denial(name, activity, traffic);
            let entry = draft.principals.entry(name.clone()).or_default();
            if !activity.ids.is_empty() {
                entry.insert("roles".to_owned(), json!([name]));
            }
            if !activity.names.is_empty() {
                // The audit log has only the names that today's patterns do not give.
                let known = entry
                    .get("groups")
                    .and_then(Value::as_array)
                    .into_iter()
                    .flatten();
                let groups = known
                    .cloned()
                    .chain(activity.names.iter().map(|it| json!(it)));
                let groups = groups.collect();
                entry.insert("groups".to_owned(), groups);
            }
        }
        draft
    }

    fn add_rules(&mut self, name: &str, activity: &Activity, current: &Snapshot, any_minor: bool) {
        let mut rules: BTreeMap<(Action, IdBuf), (bool, &IdBuf)> = BTreeMap::new();
        for ((action, id), has_tombstones) in &activity.ids {
            let pattern = if any_minor {
                id.as_id().with_minor(None)
            } else {
                id.clone()
            };
            rules.entry((*action, pattern)).or_insert((false, id)).0 |= has_tombstones;
        }
        for ((action, pattern), (has_tombstones, seen)) in rules {
            let (id, is_type) = (format!("{name}:{action}:{pattern}"), seen.as_id().is_type());
            let mut rule = Map::from_iter([
                ("id".to_owned(), json!(id)),
                ("allow".to_owned(), json!([action])),
                ("match".to_owned(), json!(pattern)),
            ]);
            let switches = [("exact", is_type), ("tombstones", has_tombstones)];
            rule.extend(
                switches
                    .iter()
                    .filter(|it| it.1)
                    .map(|it| (it.0.to_owned(), json!(true))),
            );
            if is_type && current.catalog().resolve(seen.as_id()).is_none() {
                self.unregistered.insert(pattern.to_string());
            }
            self.roles
                .entry(name.to_owned())
                .or_default()
                .push(rule.into());
            self.tests.push(json!({"principal": name, "action": action, "id": seen, "expect": "allow", "rule": id}));
        }
    }

    /// A test that the principal may not emit a type that only others did.
    fn add_denial(&mut self, name: &str, own: &Activity, traffic: &Traffic) {
        let is_own = |id: &IdBuf| {
            let mut emitted = own.ids.keys().filter(|(action, _)| *action == Action::Emit);
            emitted.any(|(_, it)| it.as_id().with_minor(None) == id.as_id().with_minor(None))
        };
        let seen = traffic.principals.values().flat_map(|it| it.ids.keys());
        let foreign = seen
            .map(|(_, id)| id)
            .find(|id| id.as_id().is_type() && !is_own(id));
        let id = foreign.map_or(UNKNOWN_TYPE, IdBuf::as_str);
        self.tests
            .push(json!({"principal": name, "action": Action::Emit, "id": id, "expect": "deny"}));
    }

    /// Each value is written as JSON, so no name can add structure.
    pub(super) fn yaml(&self) -> String {
        let mut text = format!("{HEADER}\nprincipals:\n");
        for (name, entry) in &self.principals {
            writeln!(text, "  {}: {}", json!(name), flow(entry)).ok();
        }
        text.push_str(if self.roles.is_empty() {
            ""
        } else {
            "\nroles:\n"
        });
        for (name, rules) in &self.roles {
            writeln!(text, "  {}:", json!(name)).ok();
            for rule in rules.iter().filter_map(Value::as_object) {
                let pattern = rule
                    .get("match")
                    .and_then(Value::as_str)
                    .unwrap_or_default();
                if self.unregistered.contains(pattern) {
                    text.push_str("    # This type is not registered.\n");
                }
                for (index, (key, value)) in rule.iter().enumerate() {
                    let mark = if index == 0 { '-' } else { ' ' };
                    writeln!(text, "    {mark} {key}: {}", plain(value)).ok();
                }
            }
        }
        text.push_str("\ntests:");
        for test in self.tests.iter().filter_map(Value::as_object) {
            write!(text, "\n  - {}", flow(test)).ok();
        }
        text
    }
}

fn flow(entry: &Map<String, Value>) -> String {
    let members: Vec<_> = entry
        .iter()
        .map(|(key, value)| format!("{key}: {}", plain(value)))
        .collect();
    format!("{{ {} }}", members.join(", "))
}

/// A value in which `${` reads no environment variable.
fn plain(value: &Value) -> String {
    value.to_string().replace("${", "$${")
}

/// Today's principals, without their roles. The configuration names some, and all need their
/// credentials.
fn configured_principals(config: &Config) -> BTreeMap<String, Map<String, Value>> {
    let documents = policy_documents(&config.policies, &mut Faults::default());
    let lists = documents
        .iter()
        .filter_map(|it| Some(it.get("principals")?.to_json()));
    let lists = lists
        .filter_map(|list| serde_json::from_value::<BTreeMap<_, Option<Map<_, _>>>>(list).ok());
    let without_roles = |(name, entry): (String, Option<Map<String, Value>>)| {
        let mut entry = entry.unwrap_or_default();
        entry.insert("roles".to_owned(), json!([]));
        (name, entry)
    };
    lists.flatten().map(without_roles).collect()
}
