//! JSON Schema's compatibility as Confluent's registry judges it: [`incompatibilities`].
//!
//! The rules go by keywords, not by the events that each version accepts. `old` is always the
//! writer's schema, and `new` the reader's.

mod combined;
mod containers;
mod node;
mod scalars;

use std::cell::Cell;
use std::collections::HashMap;

use serde_json::Value;

use self::node::{Facet, Node};
use super::{Incompatibility, MAX_REPORTED, Policy, TOO_INTRICATE};
use crate::language::child_path;
use crate::violation::clip;
use crate::{Catalog, Definition};

/// A unit is what it takes to look at one JSON value.
const MAX_WORK: usize = 20_000_000;
const WORK_OF_PAIR: usize = 100;
/// References can chain without nesting in the document.
const MAX_DEPTH: usize = 200;

pub(super) fn incompatibilities(
    reader: &Definition,
    writer: &Definition,
    catalog: &Catalog,
    policy: Policy,
) -> Result<Vec<Incompatibility>, String> {
    let budget = &Budget(Cell::new(MAX_WORK));
    let mut comparison = Comparison {
        policy,
        known: HashMap::new(),
        budget,
        depth: 0,
    };
    let (old, new) = (
        Node::root(writer, catalog, budget),
        Node::root(reader, catalog, budget),
    );
    let found = loop {
        let failed_before = comparison.known.len();
        let found = comparison.pair(old, new);
        // A pair that meets itself assumes that it passes. Where that was wrong, others relied on it.
        comparison.known.retain(|_, found| !found.0.is_empty());
        if !found.0.is_empty() || comparison.known.len() == failed_before {
            break found;
        }
    };
    if !budget.spend(0) {
        return Err(TOO_INTRICATE.to_owned());
    }
    let rooted = |(kind, path): (String, String)| Incompatibility {
        kind,
        path: format!("#/{}", path.trim_start_matches('/')),
    };
    Ok(found.0.into_iter().map(rooted).collect())
}

/// The work that is left. Once it is spent, every step gives up, and the result is an error.
struct Budget(Cell<usize>);

impl Budget {
    /// Whether some is still left.
    fn spend(&self, work: usize) -> bool {
        self.0.set(self.0.get().saturating_sub(work));
        self.0.get() > 0
    }

    fn spend_on(&self, value: &Value) -> bool {
        match value {
            Value::Array(items) => self.spend(1) && items.iter().all(|it| self.spend_on(it)),
            Value::Object(members) => {
                let mut members = members.iter();
                self.spend(1) && members.all(|(key, it)| self.spend(key.len()) && self.spend_on(it))
            }
            _ => self.spend(5 + value.as_str().map_or(0, str::len) / 16),
        }
    }
}

/// The kind of each incompatibility of a pair, and its path from that pair.
#[derive(Default, Clone)]
struct Found(Vec<(String, String)>);

impl Found {
    fn one(kind: &str) -> Self {
        Self(vec![(kind.to_owned(), String::new())])
    }

    fn add(&mut self, step: &str, kind: &str) {
        self.add_under(step, Self::one(kind));
    }

    fn add_under(&mut self, step: &str, found: Self) {
        let room = MAX_REPORTED.saturating_sub(self.0.len());
        let under = |(kind, path): (String, String)| {
            let step = clip(step, 256);
            let path = path.trim_start_matches('/');
            let path = child_path(&step, &clip(path, 512));
            (kind, path.trim_end_matches('/').to_owned())
        };
        self.0.extend(found.0.into_iter().take(room).map(under));
    }
}

type Identity<'a> = (*const Value, Facet<'a>);

struct Comparison<'a> {
    policy: Policy,
    known: HashMap<(Identity<'a>, Identity<'a>), Found>,
    budget: &'a Budget,
    depth: usize,
}

impl<'a> Comparison<'a> {
    fn pair(&mut self, old: Node<'a>, new: Node<'a>) -> Found {
        let work = if self.depth > MAX_DEPTH {
            MAX_WORK
        } else {
            WORK_OF_PAIR
        };
        if !self.budget.spend(work) {
            return Found::one("TOO_INTRICATE");
        }
        let key = (old.identity(), new.identity());
        if let Some(known) = self.known.get(&key) {
            self.budget.spend(known.0.len() * WORK_OF_PAIR);
            return known.clone();
        }
        self.known.insert(key, Found::default());
        self.depth += 1;
        let found = self.facets(old, new);
        self.depth -= 1;
        self.budget.spend(found.0.len() * WORK_OF_PAIR);
        self.known.insert(key, found.clone());
        found
    }

    fn fits(&mut self, old: Node<'a>, new: Node<'a>) -> bool {
        self.pair(old, new).0.is_empty()
    }

    fn facets(&mut self, old: Node<'a>, new: Node<'a>) -> Found {
        if let Some(found) = self.combined(old, new) {
            return found;
        }
        let is_bytes = |node: Node<'_>| node.get("connect.type").is_some_and(|it| it == "bytes");
        match (old.facet, new.facet) {
            (Facet::Nothing, _) | (_, Facet::Anything) => Found::default(),
            (Facet::Type("number" | "integer"), Facet::Type("number" | "integer")) => {
                scalars::numbers(old, new)
            }
            (from, to) if from != to && is_bytes(old) && is_bytes(new) => Found::default(),
            (from, to) if from != to => Found::one("TYPE_CHANGED"),
            (Facet::Type("string"), _) => scalars::strings(old, new),
            (Facet::Type("object"), _) => self.objects(old, new),
            (Facet::Type("array"), _) => self.arrays(old, new),
            (Facet::Enum, _) => scalars::enums(old, new),
            (Facet::Const, _) => scalars::constants(old, new),
            (Facet::Not, _) => self.negations(old, new),
            _ => Found::default(),
        }
    }

    fn negations(&mut self, old: Node<'a>, new: Node<'a>) -> Found {
        let mut found = Found::default();
        if let Some((from, to)) = old.get("not").zip(new.get("not"))
            && !self.fits(new.at(to), old.at(from))
        {
            found.add("not", "NOT_TYPE_EXTENDED");
        }
        found
    }
}
