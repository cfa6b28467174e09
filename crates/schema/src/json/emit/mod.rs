//! Writes part of a [`Graph`] as one self-contained 2020-12 schema for `jsonschema`. A chain, its
//! `allOf`s and its `$ref`s are merged, so an event is walked once however many types describe it.
//! The main type is [`Emitted`].

mod applicators;
mod parts;
mod values;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::custom::CustomKeyword;
use super::{EffectiveSchema, Graph, Ix, Keyword, Kinds, budget};

/// The keyword whose operand is an index into [`Emitted::customs`].
pub(super) const CUSTOM_KEYWORD: &str = "x-custom";
/// What compiling one subschema will cost.
const SUBSCHEMA_STEPS: usize = 200;
const COPY_STEPS: usize = 32;
/// Deeper subschemas become definitions of their own, which bounds every recursion over the result.
const MAX_INLINE_DEPTH: usize = 8;

/// A schema for `jsonschema`, and what its custom keywords stand for.
pub(super) struct Emitted {
    pub(super) schema: Value,
    pub(super) customs: Vec<CustomKeyword>,
    /// The most errors that any one value can have.
    pub(super) most_errors: usize,
}

/// Emits `roots`, which all apply to the value. An object may hold none of `forbidden`.
pub(super) fn emit(graph: &Graph, roots: &[Ix], forbidden: &[&str]) -> Emitted {
    let mut emitter = Emitter {
        graph,
        shared: shared(graph, roots),
        defined: HashMap::new(),
        pending: Vec::new(),
        customs: Vec::new(),
        most_errors: 0,
    };
    let mut root = emitter.body(
        &EffectiveSchema::of(graph, roots.iter().copied()),
        0,
        forbidden,
    );
    let mut definitions = Map::new();
    while let Some((name, effective)) = emitter.pending.pop() {
        let body = emitter.body(&effective, 0, &[]);
        definitions.insert(
            name.to_string(),
            Value::Object(emitter.with_charge(body, 1, Vec::new())),
        );
    }
    if !definitions.is_empty() {
        root.insert("$defs".to_owned(), Value::Object(definitions));
    }
    Emitted {
        schema: Value::Object(root),
        customs: emitter.customs,
        most_errors: emitter.most_errors,
    }
}

/// The subschemas that are reached in more than one way, other than by the chain itself.
fn shared(graph: &Graph, roots: &[Ix]) -> BTreeSet<Ix> {
    let mut seen: BTreeSet<Ix> = roots.iter().copied().collect();
    let mut shared = BTreeSet::new();
    let mut pending = roots.to_vec();
    while let Some(ix) = pending.pop() {
        for child in graph.keywords(ix).iter().flat_map(Keyword::children) {
            if seen.insert(child) {
                pending.push(child);
            } else {
                shared.insert(child);
            }
        }
    }
    shared
}

type Schema = Map<String, Value>;

struct Emitter<'g> {
    graph: &'g Graph,
    shared: BTreeSet<Ix>,
    defined: HashMap<Vec<Ix>, usize>,
    pending: Vec<(usize, EffectiveSchema<'g>)>,
    customs: Vec<CustomKeyword>,
    most_errors: usize,
}

/// A schema that is being built.
#[derive(Default)]
struct Body {
    keywords: Schema,
    /// Subschemas that cannot be merged into `keywords`.
    rest: Vec<Value>,
    /// How many subschemas it may try on the same value.
    branches: usize,
}

impl Body {
    fn put(&mut self, keyword: &str, operand: Value) {
        if self.keywords.contains_key(keyword) {
            self.rest.push(json!({ keyword: operand }));
        } else {
            self.keywords.insert(keyword.to_owned(), operand);
        }
    }
}

impl<'g> Emitter<'g> {
    fn one(&mut self, ix: Ix, depth: usize) -> Value {
        self.subschema(EffectiveSchema::of(self.graph, [ix]), depth)
    }

    fn subschema(&mut self, effective: EffectiveSchema<'g>, depth: usize) -> Value {
        if effective.is_trivial() {
            return Value::Bool(true);
        }
        if effective.stated_kinds() == Kinds::NONE || !budget::spend(SUBSCHEMA_STEPS) {
            return Value::Bool(false);
        }
        let is_large = effective.keywords().any(|keyword| match keyword {
            Keyword::Members(_) => true,
            Keyword::Const(value) => value.as_str().is_none_or(|text| text.len() > 1024),
            Keyword::Apply(_) => false,
            other => other.size() > 16 || !other.children().is_empty(),
        });
        if is_large
            && (depth >= MAX_INLINE_DEPTH
                || effective.members.iter().any(|ix| self.shared.contains(ix)))
        {
            let next = self.defined.len();
            let name = *self
                .defined
                .entry(effective.constraining().collect())
                .or_insert_with(|| {
                    self.pending.push((next, effective));
                    next
                });
            return json!({ "$ref": format!("#/$defs/{name}") });
        }
        Value::Object(self.body(&effective, depth + 1, &[]))
    }

    fn body(
        &mut self,
        effective: &EffectiveSchema<'g>,
        depth: usize,
        forbidden: &[&str],
    ) -> Schema {
        // Each entry of a list is copied into the result.
        if !budget::spend(COPY_STEPS * effective.keywords().map(Keyword::size).sum::<usize>()) {
            return Schema::new();
        }
        // `unevaluated*` sees only what its own subschema applies, so that part is merged apart.
        let has_unevaluated = |ix: &&Ix| {
            self.graph
                .keywords(**ix)
                .iter()
                .any(Keyword::is_unevaluated)
        };
        let scopes: Vec<(Ix, EffectiveSchema<'g>)> = effective
            .members
            .iter()
            .filter(has_unevaluated)
            .map(|ix| (*ix, EffectiveSchema::of(self.graph, [*ix])))
            .collect();
        let outermost = scopes
            .iter()
            .find(|(_, scope)| scope.constraining().eq(effective.constraining()))
            .map(|(ix, _)| *ix);
        let inner: Vec<_> = scopes
            .iter()
            .filter(|(ix, _)| Some(*ix) != outermost)
            .collect();
        let mut body = Body::default();
        let mut merged = effective.clone();
        for (ix, scope) in &inner {
            merged = merged.without(scope);
            if !inner
                .iter()
                .any(|(other, around)| other != ix && around.has(*ix))
            {
                body.rest.push(self.subschema(scope.clone(), depth + 2));
            }
        }
        self.scalars(&merged, &mut body);
        self.objects(&merged, &mut body, depth, forbidden);
        self.arrays(&merged, &mut body, depth);
        for keyword in merged.keywords() {
            self.applicator(keyword, &mut body, depth);
        }
        let Body {
            mut keywords,
            rest,
            branches,
        } = body;
        self.most_errors = self
            .most_errors
            .max(keywords.len() + rest.len() + merged.required().len());
        let steps = branches + rest.len().saturating_sub(4);
        if !rest.is_empty() {
            keywords.insert("allOf".to_owned(), Value::Array(rest));
        }
        let name_patterns: Vec<_> = merged.name_patterns().into_iter().cloned().collect();
        if steps == 0 && name_patterns.is_empty() {
            keywords
        } else {
            self.with_charge(keywords, steps, name_patterns)
        }
    }

    /// Wraps `schema` so that it is skipped once the budget has run out. The validation then fails.
    fn with_charge(
        &mut self,
        schema: Schema,
        steps: usize,
        name_patterns: Vec<Arc<super::Pattern>>,
    ) -> Schema {
        let charge = self.custom(CustomKeyword::Charge {
            steps,
            name_patterns,
        });
        Schema::from_iter([
            ("if".to_owned(), json!({ CUSTOM_KEYWORD: charge })),
            ("then".to_owned(), Value::Object(schema)),
        ])
    }

    fn custom(&mut self, custom: CustomKeyword) -> Value {
        self.customs.push(custom);
        json!(self.customs.len() - 1)
    }
}

fn type_operand(kinds: Kinds) -> Value {
    match kinds.names().as_slice() {
        [name] => json!(name),
        names => json!(names),
    }
}
