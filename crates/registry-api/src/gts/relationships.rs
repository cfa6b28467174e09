//! `/resolve-relationships`: the graph of what an entity refers to. The main type is [`Graph`].

use std::collections::{BTreeSet, HashSet};

use axum::Json;
use axum::extract::State;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_policy::Action;
use gts_gateway_registry::RegistryState;
use serde_json::{Map, Value, json};

use super::entities::Stored;
use super::parameters::Parameters;
use crate::blocking::run_blocking;
use crate::error::ApiError;
use crate::{Api, Caller};

/// Each level nests the response by two, and JSON parsers stop at about 128.
const MAX_DEPTH: usize = 32;

struct Graph<'a> {
    caller: &'a Caller,
    state: &'a RegistryState,
    /// An entity is expanded at its first occurrence, and only named after that.
    seen: HashSet<String>,
    broken: BTreeSet<String>,
}

pub(super) async fn resolve(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<Value>, ApiError> {
    let id = parameters.require(&["gts_id"])?;
    run_blocking(move || {
        let state = api.registry.current();
        let mut graph = Graph {
            caller: &caller,
            state: &state,
            seen: HashSet::new(),
            broken: BTreeSet::new(),
        };
        let mut root = graph.node(&id, Stored::find(&caller, &state, &id)?, 0);
        root.insert("broken".to_owned(), json!(graph.broken));
        Ok(Json(Value::Object(root)))
    })
    .await?
}

impl Graph<'_> {
    fn node(
        &mut self,
        id: &str,
        found: Result<Stored, String>,
        depth: usize,
    ) -> Map<String, Value> {
        let mut node = Map::from_iter([("id".to_owned(), id.into())]);
        let stored = match found {
            Ok(stored) => stored,
            Err(message) => {
                self.broken.insert(id.to_owned());
                node.insert("errors".to_owned(), json!([message]));
                return node;
            }
        };
        if depth == MAX_DEPTH {
            node.insert(
                "errors".to_owned(),
                json!([format!("not followed past {MAX_DEPTH} references")]),
            );
        } else if self.seen.insert(stored.id().to_owned()) {
            let references = references(&stored).into_iter();
            let refs: Map<String, Value> = references
                .map(|(pointer, target)| (pointer, self.follow(&target, depth)))
                .collect();
            node.extend((!refs.is_empty()).then(|| ("refs".to_owned(), refs.into())));
            node.extend(
                stored
                    .type_id()
                    .map(|parent| ("type_id".to_owned(), self.follow(&parent, depth))),
            );
        }
        node
    }

    fn follow(&mut self, target: &IdBuf, depth: usize) -> Value {
        let found = self
            .caller
            .may(Action::Read, target.as_id())
            .then(|| Stored::find(self.caller, self.state, target.as_str()));
        match found {
            Some(Ok(found)) => self.node(target.as_str(), found, depth + 1).into(),
            _ => json!({"id": target, "hidden": true}),
        }
    }
}

/// A type's `$ref`s and traits, or the GTS ids among an instance's values, by JSON pointer.
fn references(stored: &Stored) -> Vec<(String, IdBuf)> {
    let content: Value = serde_json::from_str(stored.content().get()).unwrap_or_default();
    let mut found = match stored {
        Stored::Named(definition) if stored.is_type() => definition.references(),
        _ => Vec::new(),
    };
    let mut pending = vec![(String::new(), &content, !stored.is_type())];
    while let Some((pointer, value, holds_values)) = pending.pop() {
        match value {
            Value::String(text) if holds_values && text != stored.id() => {
                found.extend(Id::parse(text).ok().map(|id| (pointer, id.to_buf())));
            }
            Value::Array(items) => {
                pending.extend(
                    items
                        .iter()
                        .enumerate()
                        .map(|(index, item)| (format!("{pointer}/{index}"), item, holds_values)),
                );
            }
            Value::Object(members) => pending.extend(members.iter().map(|(name, member)| {
                let token = name.replace('~', "~0").replace('/', "~1");
                (
                    format!("{pointer}/{token}"),
                    member,
                    holds_values || name == "x-gts-traits",
                )
            })),
            _ => {}
        }
    }
    found.sort();
    found
}
