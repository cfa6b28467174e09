//! Compares objects and arrays. What may be added or removed depends on each one's [`Rest`].

use serde_json::{Map, Value};

use super::node::{Facet, Node};
use super::scalars::{bounds, set, upper_snake_case};
use super::{Comparison, Found};
use crate::confluent::Policy;

/// What a container allows besides what it declares: its content model.
#[derive(Clone, Copy)]
enum Rest<'a> {
    Open,
    Closed,
    Typed(Node<'a>),
}

impl<'a> Rest<'a> {
    fn of(node: Node<'a>, keyword: &str) -> Self {
        match node.child(keyword) {
            Some(schema) => Self::Typed(schema),
            None if node.get(keyword).is_some_and(|it| it == false) => Self::Closed,
            None => Self::Open,
        }
    }

    /// By `additional`, or where that is open, by `unevaluated`.
    fn either(node: Node<'a>, additional: &str, unevaluated: &str) -> Self {
        match (Self::of(node, additional), Self::of(node, unevaluated)) {
            (Self::Open, Self::Typed(any)) if any.facet == Facet::Anything => Self::Open,
            (Self::Open, rest) | (rest, _) => rest,
        }
    }

    fn of_items(array: Node<'a>) -> Self {
        Self::either(array, additional_items(array), "unevaluatedItems")
    }
}

impl<'a> Comparison<'a> {
    pub(super) fn objects(&mut self, old: Node<'a>, new: Node<'a>) -> Found {
        let mut found = bounds(old, new, &["maxProperties", "minProperties"]);
        self.properties(old, new, &mut found);
        self.dependencies(old, new, &mut found);
        let may_narrow = self.policy == Policy::Lenient;
        for keyword in ["additionalProperties", "unevaluatedProperties"] {
            let rests = [old, new].map(|node| Rest::of(node, keyword));
            self.rests(rests, keyword, may_narrow, &mut found);
        }
        found
    }

    pub(super) fn arrays(&mut self, old: Node<'a>, new: Node<'a>) -> Found {
        let keywords = ["maxItems", "minItems", "maxContains", "minContains"];
        let mut found = bounds(old, new, &keywords);
        let is_unique = |node: Node<'_>| node.get("uniqueItems").is_some_and(|it| it == true);
        if is_unique(new) && !is_unique(old) {
            found.add("uniqueItems", "UNIQUE_ITEMS_ADDED");
        }
        let every_item = |node: Node<'a>| {
            let schema = node.get("items").filter(|it| !it.is_array());
            schema
                .filter(|_| node.get("prefixItems").is_none())
                .map(|it| node.at(it))
        };
        match (every_item(old), every_item(new)) {
            (Some(from), Some(to)) => found.add_under("items", self.pair(from, to)),
            (None, Some(_)) => found.add("items", "SCHEMA_ADDED"),
            (_, None) => {}
        }
        self.tuples(old, new, &mut found);
        let rests = [old, new].map(|node| Rest::of(node, additional_items(node)));
        self.rests(rests, "additionalItems", false, &mut found);
        let rests = [old, new].map(|node| Rest::of(node, "unevaluatedItems"));
        self.rests(rests, "unevaluatedItems", false, &mut found);
        found
    }

    fn rests(&mut self, rests: [Rest<'a>; 2], keyword: &str, may_narrow: bool, found: &mut Found) {
        let change = match rests {
            [Rest::Typed(from), Rest::Typed(to)] => {
                return found.add_under(keyword, self.pair(from, to));
            }
            _ if may_narrow => return,
            [Rest::Open | Rest::Typed(_), Rest::Closed] => "REMOVED",
            [Rest::Open, Rest::Typed(_)] => "NARROWED",
            _ => return,
        };
        found.add(keyword, &format!("{}_{change}", upper_snake_case(keyword)));
    }

    fn tuples(&mut self, old: Node<'a>, new: Node<'a>, found: &mut Found) {
        let [from, to] = [old, new].map(|node| {
            let tuple = node.get("prefixItems").or(node.get("items"));
            tuple
                .and_then(Value::as_array)
                .map_or(&[][..], Vec::as_slice)
        });
        for index in (0..from.len().max(to.len())).take_while(|_| old.budget.spend(10)) {
            let changes = match (from.get(index), to.get(index)) {
                (Some(from), Some(to)) => self.pair(old.at(from), new.at(to)),
                (Some(from), None) => self.removed("ITEM", old.at(from), Rest::of_items(new)),
                (None, Some(to)) => self.added("ITEM", Rest::of_items(old), new.at(to)),
                (None, None) => break,
            };
            found.add_under(&format!("items/{index}"), changes);
        }
    }

    fn properties(&mut self, old: Node<'a>, new: Node<'a>, found: &mut Found) {
        let is_lenient = self.policy == Policy::Lenient;
        let (were_required, are_required) =
            (set(old.whole("required")), set(new.whole("required")));
        let declared =
            |node: Node<'a>, name: &str| Some(node.at(node.get("properties")?.get(name)?));
        for (name, schema) in members(new, "properties") {
            let (to, key) = (new.at(schema), Value::from(name.as_str()));
            let path = format!("properties/{name}");
            let has_default = schema.get("default").or(to.get("default")).is_some();
            let is_needed = are_required.contains(&key) && !has_default;
            if let Some(from) = declared(old, name) {
                if is_needed && !were_required.contains(&key) {
                    found.add(&format!("required/{name}"), "REQUIRED_ATTRIBUTE_ADDED");
                }
                found.add_under(&path, self.pair(from, to));
                continue;
            }
            match self.rest_for(old, name) {
                Rest::Open if to.facet == Facet::Anything || (is_lenient && !is_needed) => {}
                Rest::Open => found.add(
                    &path,
                    match (are_required.contains(&key), has_default) {
                        (true, true) => {
                            "REQUIRED_PROPERTY_WITH_DEFAULT_ADDED_TO_OPEN_CONTENT_MODEL"
                        }
                        (true, false) => "REQUIRED_PROPERTY_ADDED_TO_OPEN_CONTENT_MODEL",
                        (false, _) => "OPTIONAL_PROPERTY_ADDED_TO_OPEN_CONTENT_MODEL",
                    },
                ),
                rest => {
                    found.add_under(&path, self.added("PROPERTY", rest, to));
                    if is_needed {
                        found.add(&path, "REQUIRED_PROPERTY_ADDED_TO_UNOPEN_CONTENT_MODEL");
                    }
                }
            }
        }
        for (name, schema) in members(old, "properties") {
            if new.get("properties").and_then(|it| it.get(name)).is_some() {
                continue;
            }
            let rest = self.rest_for(new, name);
            if !(is_lenient && matches!(rest, Rest::Closed)) {
                let changes = self.removed("PROPERTY", old.at(schema), rest);
                found.add_under(&format!("properties/{name}"), changes);
            }
        }
    }

    /// What `object` allows for a property that it does not declare.
    fn rest_for(&mut self, object: Node<'a>, name: &str) -> Rest<'a> {
        let mut has_patterns = false;
        for (pattern, schema) in members(object, "patternProperties") {
            has_patterns = true;
            // Compiling a pattern is dear.
            let compiled = (self.budget.spend(1000 + 100 * pattern.len()))
                .then(|| fancy_regex::Regex::new(pattern).ok());
            if compiled
                .flatten()
                .is_some_and(|it| it.is_match(name).unwrap_or(false))
            {
                return Rest::Typed(object.at(schema));
            }
        }
        match Rest::either(object, "additionalProperties", "unevaluatedProperties") {
            Rest::Open if has_patterns => Rest::Closed,
            rest => rest,
        }
    }

    fn added(&mut self, what: &str, rest: Rest<'a>, new: Node<'a>) -> Found {
        match rest {
            Rest::Open if new.facet != Facet::Anything => {
                Found::one(&format!("{what}_ADDED_TO_OPEN_CONTENT_MODEL"))
            }
            Rest::Typed(old) => self.covered(&format!("{what}_ADDED"), old, new),
            _ => Found::default(),
        }
    }

    fn removed(&mut self, what: &str, old: Node<'a>, rest: Rest<'a>) -> Found {
        match rest {
            Rest::Closed if old.facet != Facet::Nothing => {
                Found::one(&format!("{what}_REMOVED_FROM_CLOSED_CONTENT_MODEL"))
            }
            Rest::Typed(new) => self.covered(&format!("{what}_REMOVED"), old, new),
            _ => Found::default(),
        }
    }

    fn covered(&mut self, change: &str, old: Node<'a>, new: Node<'a>) -> Found {
        let mut found = self.pair(old, new);
        if !found.0.is_empty() {
            let kind = format!("{change}_NOT_COVERED_BY_PARTIALLY_OPEN_CONTENT_MODEL");
            found.add("", &kind);
        }
        found
    }

    fn dependencies(&mut self, old: Node<'a>, new: Node<'a>, found: &mut Found) {
        let keywords = ["dependencies", "dependentRequired", "dependentSchemas"];
        for (name, to) in keywords.iter().flat_map(|keyword| members(new, keyword)) {
            let before = keywords.iter().filter_map(|it| old.get(it)?.get(name));
            let from = { before }.find(|from| from.is_array() == to.is_array());
            let names = |list: &&Value| list.is_array() && self.budget.spend_on(list);
            let (were, are) = (set(from.filter(names)), set(Some(to).filter(names)));
            let changes = match (from, to.is_array()) {
                (None, true) => Found::one("DEPENDENCY_ARRAY_ADDED"),
                (None, false) => Found::one("DEPENDENCY_SCHEMA_ADDED"),
                (Some(from), false) => self.pair(old.at(from), new.at(to)),
                _ if are.is_subset(&were) => continue,
                _ if were.is_subset(&are) => Found::one("DEPENDENCY_ARRAY_EXTENDED"),
                _ => Found::one("DEPENDENCY_ARRAY_CHANGED"),
            };
            found.add_under(&format!("dependencies/{name}"), changes);
        }
    }
}

/// The keyword for the items after a tuple's.
fn additional_items(array: Node<'_>) -> &'static str {
    match array.get("prefixItems") {
        Some(_) => "items",
        None => "additionalItems",
    }
}

fn members<'a>(
    node: Node<'a>,
    keyword: &str,
) -> impl Iterator<Item = (&'a String, &'a Value)> + use<'a> {
    let object: Option<&Map<_, _>> = node.get(keyword).and_then(Value::as_object);
    let members = object.into_iter().flatten();
    members.take_while(move |(name, _)| node.budget.spend(10 + name.len()))
}
