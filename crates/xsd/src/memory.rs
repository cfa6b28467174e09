//! Bounds the memory that the validator takes for one event: [`Memory`].
//!
//! The validator cannot be told a limit, so what it keeps is estimated as the event is read. The
//! sizes are measured ones, rounded up; the `worst` benchmark holds them to the target.

use std::collections::HashMap;

use xsd_schema::SchemaSet;
use xsd_schema::ids::{ElementKey, IdentityConstraintKey, TypeKey};
use xsd_schema::types::XmlTypeCode;

use crate::expansion::MAX_TYPE_DEPTH;

/// An event may take this many times its size beside itself, and a smaller one as much as 1 MB may.
const FACTOR: usize = 8;
const SMALL_EVENT: usize = 1_000_000;

const LIST_ITEM: usize = 128;
const ID: usize = 224;
const REFERENCE: usize = 256;
/// One field of a `key`, `keyref` or `unique`.
const KEY_FIELD: usize = 256;
/// An element or an attribute, and any other node, that is kept for an assertion.
const NAMED_NODE: usize = 150;
const OTHER_NODE: usize = 48;
/// What the matcher keeps for each byte that a repeated group has matched.
const REPEATED_GROUP: usize = 192;

/// What the validator keeps for a value of one type.
#[derive(Clone, Copy, Default)]
struct Cost {
    /// For each word, until the event ends.
    kept: usize,
    /// For each word, and for each byte, while the value is validated.
    word: usize,
    byte: usize,
}

/// The bytes that one event has left. Each method returns `false` once they run out.
pub(super) struct Memory<'a> {
    set: &'a SchemaSet,
    left: usize,
    /// The size of the table of names when it was last charged for.
    names: usize,
    /// Each identity constraint in scope, with the depth of its element.
    constraints: Vec<(usize, IdentityConstraintKey)>,
    depth: usize,
    /// The cost of the current element's text, and how much of that is taken so far.
    text: (Cost, usize),
    /// The depth of the outermost element with an assertion, and the bytes of its nodes so far.
    asserted: Option<(usize, usize)>,
    costs: HashMap<TypeKey, Cost>,
}

impl<'a> Memory<'a> {
    pub(super) fn new(set: &'a SchemaSet, event_bytes: usize) -> Self {
        Self {
            set,
            left: FACTOR * event_bytes.max(SMALL_EVENT),
            names: set.name_table.heap_bytes(),
            constraints: Vec::new(),
            depth: 0,
            text: Default::default(),
            asserted: None,
            costs: HashMap::new(),
        }
    }

    /// How many identity constraints look at each element here.
    pub(super) fn constraints(&self) -> usize {
        self.constraints.len()
    }

    pub(super) fn start_element(&mut self, name: &str, declaration: Option<ElementKey>) -> bool {
        let arenas = &self.set.arenas;
        let own = declaration.and_then(|key| arenas.elements.get(key));
        let referred = own.and_then(|element| arenas.elements.get(element.resolved_ref?));
        let declared = own.into_iter().chain(referred);
        let outer = self.constraints.len();
        self.depth += 1;
        let keys = declared.flat_map(|element| &element.identity_constraints);
        self.constraints.extend(keys.map(|key| (self.depth, *key)));
        let fields = self
            .constraints
            .iter()
            .enumerate()
            .filter_map(|(at, (_, key))| {
                let constraint = arenas.identity_constraints.get(*key)?;
                let is_selected = may_select(&constraint.selector.xpath, name, at >= outer);
                is_selected.then_some(constraint.fields.len())
            });
        let keys = KEY_FIELD * fields.sum::<usize>();
        // The table doubles, so there must be room for the next copy beside this one.
        let names = self.set.name_table.heap_bytes();
        let added = 3 * names.saturating_sub(std::mem::replace(&mut self.names, names));
        self.keep(keys + added) && self.node(NAMED_NODE)
    }

    pub(super) fn end_element(&mut self) {
        while self
            .constraints
            .pop_if(|(depth, _)| *depth == self.depth)
            .is_some()
        {}
        if let Some((_, nodes)) = self.asserted.take_if(|(depth, _)| *depth == self.depth) {
            self.left += nodes;
        }
        self.depth = self.depth.saturating_sub(1);
        self.text = Default::default();
    }

    /// Sets the type of the current element. With an assertion, all within it is kept until it ends.
    pub(super) fn start_content(&mut self, of: Option<TypeKey>, has_assertion: bool) {
        self.text = (self.cached_cost(of), 0);
        if has_assertion {
            self.asserted.get_or_insert((self.depth, 0));
        }
    }

    /// A text, a comment or a processing instruction.
    pub(super) fn other_node(&mut self) -> bool {
        self.node(OTHER_NODE)
    }

    pub(super) fn default_attributes(&mut self, count: usize) -> bool {
        self.node(count * NAMED_NODE)
    }

    fn node(&mut self, bytes: usize) -> bool {
        let Some((_, nodes)) = &mut self.asserted else {
            return true;
        };
        *nodes += bytes;
        self.keep(bytes)
    }

    pub(super) fn text(&mut self, piece: &str) -> bool {
        let (cost, taken) = self.text;
        if cost.kept + cost.word + cost.byte == 0 {
            return true;
        }
        let words = words(piece);
        self.text.1 = taken + words * cost.word + piece.len() * cost.byte;
        self.keep(words * cost.kept) && self.text.1 <= self.left
    }

    /// An attribute's type is known only once it is validated, so a large one must fit as a list of
    /// references, and under every pattern of the schema.
    pub(super) fn allows_attribute(&self, value: &str) -> bool {
        if value.len() * (LIST_ITEM + REFERENCE + REPEATED_GROUP) <= self.left {
            return true;
        }
        let mut types = self.set.arenas.simple_types.iter();
        let has_groups = types.any(|(key, simple)| {
            self.set.get_type_code(key).is_none() && repeats_group(&simple.facets)
        });
        let matching = usize::from(has_groups) * REPEATED_GROUP * value.len();
        words(value) * (LIST_ITEM + REFERENCE) + matching <= self.left
    }

    pub(super) fn attribute(&mut self, of: Option<TypeKey>, value: &str) -> bool {
        let kept = self.cached_cost(of).kept;
        (kept == 0 || self.keep(words(value) * kept)) && self.node(NAMED_NODE)
    }

    fn keep(&mut self, bytes: usize) -> bool {
        let left = self.left.checked_sub(bytes);
        self.left = left.unwrap_or(0);
        left.is_some()
    }

    fn cached_cost(&mut self, of: Option<TypeKey>) -> Cost {
        let Some(key) = of else {
            return Cost::default();
        };
        let cost = self.costs.get(&key).copied();
        cost.unwrap_or_else(|| {
            let cost = self.cost(of, 0);
            *self.costs.entry(key).or_insert(cost)
        })
    }

    fn cost(&self, of: Option<TypeKey>, depth: usize) -> Cost {
        let inner = |key: Option<TypeKey>| self.cost(key.filter(|it| Some(*it) != of), depth + 1);
        match of.filter(|_| depth <= MAX_TYPE_DEPTH + 16) {
            None => Cost::default(),
            Some(TypeKey::Complex(key)) => {
                let Some(complex) = self.set.arenas.complex_types.get(key) else {
                    return Cost::default();
                };
                inner(complex.resolved_simple_content_type).or(inner(complex.resolved_base_type))
            }
            Some(TypeKey::Simple(key)) => {
                let Some(simple) = self.set.arenas.simple_types.get(key) else {
                    return Cost::default();
                };
                let code = self.set.get_type_code(key);
                let own = Cost {
                    kept: match code {
                        Some(XmlTypeCode::Id) => ID,
                        Some(XmlTypeCode::IdRef) => REFERENCE,
                        _ => 0,
                    },
                    word: simple.resolved_item_type.map_or(0, |_| LIST_ITEM),
                    byte: usize::from(code.is_none() && repeats_group(&simple.facets))
                        * REPEATED_GROUP,
                };
                let base = simple.resolved_base_type.filter(|_| code.is_none());
                let members = simple.resolved_member_types.iter().copied();
                let parts = members.chain(base).chain(simple.resolved_item_type);
                parts.fold(own, |cost, part| cost.or(inner(Some(part))))
            }
        }
    }
}

impl Cost {
    /// The most that a value of either type takes.
    fn or(self, other: Self) -> Self {
        Self {
            kept: self.kept.max(other.kept),
            word: self.word.max(other.word),
            byte: self.byte.max(other.byte),
        }
    }
}

fn words(text: &str) -> usize {
    text.split_ascii_whitespace().count()
}

fn repeats_group(facets: &xsd_schema::types::facets::FacetSet) -> bool {
    let mut patterns = facets.patterns.iter().flatten();
    patterns.any(|it| [")*", ")+", "){"].iter().any(|end| it.value.contains(end)))
}

/// Whether the last step of a selector may match an element with this local name. `is_own` says
/// that the element declares the selector.
fn may_select(selector: &str, name: &str, is_own: bool) -> bool {
    selector.split('|').any(
        |path| match path.rsplit(['/', ':']).next().unwrap_or(path).trim() {
            "." => is_own || path.contains('/'),
            "*" => !is_own,
            last => !is_own && last == name,
        },
    )
}
