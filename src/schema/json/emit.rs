//! Writes part of a [`Graph`] as one self-contained 2020-12 schema for `jsonschema`. A chain, its
//! `allOf`s and its `$ref`s are merged, so an event is walked once however many types describe it.
//! The main type is [`Emitted`].

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::checks::{Check, Values};
use super::graph::{Graph, Ix, Keyword, Kinds, Measure, Members};
use super::outline::MAX_SUBSCHEMAS;
use super::view::View;
use crate::schema::Formats;

/// The keyword whose operand is an index into [`Emitted::checks`].
pub(super) const CHECK_KEYWORD: &str = "x-check";
/// Deeper subschemas become definitions of their own, which bounds every recursion over the result.
const MAX_INLINE_DEPTH: usize = 8;

/// A schema for `jsonschema`, and what its custom keywords stand for.
pub(super) struct Emitted {
    pub(super) schema: Value,
    pub(super) checks: Vec<Check>,
    /// The most errors that any one value can have.
    pub(super) most_errors: usize,
}

/// Emits `roots`, which all apply to the value. An object may hold none of `forbidden`.
pub(super) fn emit(graph: &Graph, roots: &[Ix], forbidden: &[&str]) -> Result<Emitted, String> {
    let mut emitter = Emitter {
        graph,
        shared: shared(graph, roots),
        defined: HashMap::new(),
        pending: Vec::new(),
        checks: Vec::new(),
        most_errors: 0,
        work: 0,
    };
    let mut root = emitter.body(&View::of(graph, roots.iter().copied()), 0, forbidden);
    let mut definitions = Map::new();
    while let Some((name, view)) = emitter.pending.pop() {
        let body = emitter.body(&view, 0, &[]);
        definitions.insert(
            name.to_string(),
            Value::Object(emitter.behind_toll(body, 1, Vec::new())),
        );
    }
    if emitter.is_overworked() {
        return Err(format!(
            "its references blow up: merged, they come to more than {MAX_SUBSCHEMAS} subschemas"
        ));
    }
    if !definitions.is_empty() {
        root.insert("$defs".to_owned(), Value::Object(definitions));
    }
    Ok(Emitted {
        schema: Value::Object(root),
        checks: emitter.checks,
        most_errors: emitter.most_errors,
    })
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
    pending: Vec<(usize, View<'g>)>,
    checks: Vec<Check>,
    most_errors: usize,
    work: usize,
}

/// A schema in the making.
#[derive(Default)]
struct Body {
    keywords: Schema,
    /// What cannot stand beside `keywords`.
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
    fn is_overworked(&self) -> bool {
        self.work > 4 * MAX_SUBSCHEMAS
    }

    fn one(&mut self, ix: Ix, depth: usize) -> Value {
        self.subschema(View::of(self.graph, [ix]), depth)
    }

    fn subschema(&mut self, view: View<'g>, depth: usize) -> Value {
        self.work += view.members.len();
        if view.is_trivial() {
            return Value::Bool(true);
        }
        if view.stated_kinds() == Kinds::NONE || self.is_overworked() {
            return Value::Bool(false);
        }
        let is_large = view.keywords().any(|keyword| match keyword {
            Keyword::Enum(values) => values.len() > 16,
            Keyword::Required(names) => names.len() > 16,
            Keyword::Const(value) => value.as_str().is_none_or(|text| text.len() > 1024),
            Keyword::Apply(_) => false,
            other => !other.children().is_empty(),
        });
        if is_large
            && (depth >= MAX_INLINE_DEPTH || view.members.iter().any(|ix| self.shared.contains(ix)))
        {
            let next = self.defined.len();
            let name = *self.defined.entry(view.members.clone()).or_insert_with(|| {
                self.pending.push((next, view));
                next
            });
            return json!({ "$ref": format!("#/$defs/{name}") });
        }
        Value::Object(self.body(&view, depth + 1, &[]))
    }

    fn body(&mut self, view: &View<'g>, depth: usize, forbidden: &[&str]) -> Schema {
        // `unevaluated*` sees only what its own subschema applies, so that part is merged apart.
        let has_unevaluated = |ix: &&Ix| {
            self.graph
                .keywords(**ix)
                .iter()
                .any(Keyword::is_unevaluated)
        };
        let scopes: Vec<(Ix, View<'g>)> = view
            .members
            .iter()
            .filter(has_unevaluated)
            .map(|ix| (*ix, View::of(self.graph, [*ix])))
            .collect();
        let outermost = scopes
            .iter()
            .find(|(_, scope)| scope.members == view.members)
            .map(|(ix, _)| *ix);
        let inner: Vec<_> = scopes
            .iter()
            .filter(|(ix, _)| Some(*ix) != outermost)
            .collect();
        let mut body = Body::default();
        let mut merged = view.clone();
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
            self.behind_toll(keywords, steps, name_patterns)
        }
    }

    /// Once the budget is spent `schema` is skipped, whatever is being computed, and the validation fails.
    fn behind_toll(
        &mut self,
        schema: Schema,
        steps: usize,
        name_patterns: Vec<Arc<super::Pattern>>,
    ) -> Schema {
        let toll = self.check(Check::Toll {
            steps,
            name_patterns,
        });
        Schema::from_iter([
            ("if".to_owned(), json!({ CHECK_KEYWORD: toll })),
            ("then".to_owned(), Value::Object(schema)),
        ])
    }

    fn check(&mut self, check: Check) -> Value {
        self.checks.push(check);
        json!(self.checks.len() - 1)
    }

    fn scalars(&mut self, view: &View<'g>, body: &mut Body) {
        match view.stated_kinds() {
            Kinds::ALL => {}
            Kinds::NONE => body.rest.push(Value::Bool(false)),
            kinds => body.put("type", type_operand(kinds)),
        }
        let mut checks = Vec::new();
        let values = view.values();
        match values.as_deref() {
            None => {}
            Some([]) => body.rest.push(Value::Bool(false)),
            Some([value]) if value.is_string() => body.put("const", (*value).clone()),
            Some(values) if values.iter().all(|value| value.is_string()) => {
                body.put("enum", json!(values))
            }
            Some(values) => checks.push(Check::Among(Arc::new(Values::new(values)))),
        }
        for limit in Measure::ALL
            .into_iter()
            .flat_map(|measure| [view.limit(measure, false), view.limit(measure, true)])
            .flatten()
        {
            match limit.measure {
                Measure::Value => checks.push(Check::Limit(limit.clone())),
                Measure::Precision | Measure::Scale => {}
                _ => body.put(limit.keyword(), json!(limit.count())),
            }
        }
        if self.graph.formats == Formats::Assert {
            view.formats()
                .into_iter()
                .for_each(|name| body.put("format", json!(name)));
        }
        checks.extend(view.divisors().into_iter().cloned().map(Check::MultipleOf));
        checks.extend(view.patterns().into_iter().cloned().map(Check::Pattern));
        // A reference is left out where a constant or a narrower reference already ensures it.
        let references = view.references();
        for (index, reference) in references.iter().enumerate() {
            let is_met = |values: &Vec<&Value>| {
                values
                    .iter()
                    .all(|value| value.as_str().is_none_or(|text| reference.accepts(text)))
            };
            let is_implied = references.iter().enumerate().take(16).any(|(at, other)| {
                !other.is_own()
                    && reference.covers(other)
                    && (at < index || !other.covers(reference))
            });
            if !is_implied && !values.as_ref().is_some_and(is_met) {
                checks.push(Check::Reference((*reference).clone()));
            }
        }
        for check in checks {
            let operand = self.check(check);
            body.put(CHECK_KEYWORD, operand);
        }
    }

    fn objects(&mut self, view: &View<'g>, body: &mut Body, depth: usize, forbidden: &[&str]) {
        let rules = view.keywords().filter_map(|keyword| {
            if let Keyword::Members(members) = keyword {
                Some(&**members)
            } else {
                None
            }
        });
        // Which patterns a name matches is only known with the event, so those rules stay apart.
        let (plain, patterned): (Vec<&Members>, Vec<&Members>) =
            rules.partition(|members| members.patterns.is_empty());
        let mut merged = self.members(&plain, depth);
        let is_closed = merged.get("additionalProperties") == Some(&Value::Bool(false));
        for name in forbidden {
            if (!is_closed || plain.iter().any(|members| members.get(name).is_some()))
                && let Value::Object(properties) =
                    merged.entry("properties").or_insert_with(|| json!({}))
            {
                properties.insert((*name).to_owned(), Value::Bool(false));
            }
        }
        body.keywords.extend(merged);
        for members in patterned {
            let depth = depth + 2;
            let mut apart = self.members(&[members], depth);
            let patterns: Schema = members
                .patterns
                .iter()
                .map(|(pattern, ix)| (pattern.as_str().to_owned(), self.one(*ix, depth)))
                .collect();
            apart.insert("patternProperties".to_owned(), Value::Object(patterns));
            body.rest.push(Value::Object(apart));
        }
        let required = view.required();
        if !required.is_empty() {
            body.put("required", json!(required));
        }
    }

    /// `properties` and `additionalProperties` that say what all of `rules` say.
    fn members(&mut self, rules: &[&'g Members], depth: usize) -> Schema {
        let mut schema = Schema::new();
        let names: BTreeSet<&str> = rules
            .iter()
            .flat_map(|members| &members.named)
            .map(|(name, _)| name.as_str())
            .collect();
        let mut properties = Schema::new();
        for name in names {
            self.work += rules.len() / 16;
            if self.is_overworked() {
                break;
            }
            let applied = rules
                .iter()
                .filter_map(|members| members.get(name).or(members.additional));
            properties.insert(
                name.to_owned(),
                self.subschema(View::of(self.graph, applied), depth),
            );
        }
        if !properties.is_empty() {
            schema.insert("properties".to_owned(), Value::Object(properties));
        }
        let additional = View::of(
            self.graph,
            rules.iter().filter_map(|members| members.additional),
        );
        if !additional.members.is_empty() {
            schema.insert(
                "additionalProperties".to_owned(),
                self.subschema(additional, depth),
            );
        }
        schema
    }

    fn arrays(&mut self, view: &View<'g>, body: &mut Body, depth: usize) {
        let length = view.prefix_length();
        if length > 0 {
            body.put(
                "prefixItems",
                (0..length)
                    .map(|index| self.subschema(view.item(index), depth))
                    .collect(),
            );
        }
        let rest = view.item(length);
        if !rest.members.is_empty() {
            body.put("items", self.subschema(rest, depth));
        }
        if view.has_unique_items() {
            body.put(CHECK_KEYWORD, self.check(Check::UniqueItems));
        }
    }

    fn applicator(&mut self, keyword: &Keyword, body: &mut Body, depth: usize) {
        // The toll, the `allOf` and the `if` around each subschema are levels too.
        let depth = depth + 4;
        let apart = match keyword {
            Keyword::UnevaluatedProperties(ix) => {
                return body.put("unevaluatedProperties", self.one(*ix, depth));
            }
            Keyword::UnevaluatedItems(ix) => {
                return body.put("unevaluatedItems", self.one(*ix, depth));
            }
            Keyword::PropertyNames(ix) => return body.put("propertyNames", self.one(*ix, depth)),
            Keyword::DependentRequired(name, names) => {
                self.most_errors = self.most_errors.max(names.len());
                json!({ "dependentRequired": { &**name: names } })
            }
            Keyword::DependentSchema(name, ix) => {
                json!({ "dependentSchemas": { &**name: self.one(*ix, depth) } })
            }
            Keyword::Contains { schema, min, max } => {
                let mut contains =
                    json!({ "contains": self.one(*schema, depth), "minContains": min });
                if let (Some(max), Some(contains)) = (max, contains.as_object_mut()) {
                    contains.insert("maxContains".to_owned(), json!(max));
                }
                contains
            }
            Keyword::Not(ix) => {
                json!({ "if": self.one(*ix, depth), "then": refusal("must not match the schema in `not`") })
            }
            Keyword::If {
                condition,
                then,
                otherwise,
            } => {
                let mut branch =
                    |ix: &Option<Ix>| ix.map_or(Value::Bool(true), |ix| self.one(ix, depth));
                json!({ "if": branch(&Some(*condition)), "then": branch(then), "else": branch(otherwise) })
            }
            Keyword::AnyOf(branches) => self.choice(
                "anyOf",
                branches,
                "must match one of the alternatives in `anyOf`",
                depth,
            ),
            Keyword::OneOf(branches) => self.choice(
                "oneOf",
                branches,
                "must match exactly one of the alternatives in `oneOf`",
                depth,
            ),
            _ => return,
        };
        body.branches += keyword.children().len();
        body.rest.push(apart);
    }

    /// A failed `anyOf` would copy the value once for each branch into its error, so it stands in an `if`.
    fn choice(&mut self, keyword: &str, branches: &[Ix], demand: &str, depth: usize) -> Value {
        let kinds: Vec<Kinds> = branches
            .iter()
            .take(8)
            .map(|ix| View::of(self.graph, [*ix]).stated_kinds())
            .collect();
        let union = kinds.iter().try_fold(Kinds::NONE, |seen, kinds| {
            (*kinds != Kinds::NONE && !seen.overlaps(*kinds)).then_some(seen | *kinds)
        });
        let branches = branches.iter().map(|ix| self.one(*ix, depth));
        match union {
            // The type of the value picks the branch, whose own errors then say what is wrong.
            Some(union) if !kinds.is_empty() => {
                let cases = kinds.iter().zip(branches).map(|(kinds, branch)| json!({ "if": { "type": type_operand(*kinds) }, "then": branch }));
                json!({ "type": type_operand(union), "allOf": cases.collect::<Vec<_>>() })
            }
            _ => {
                json!({ "if": { keyword: branches.collect::<Vec<_>>() }, "else": refusal(demand) })
            }
        }
    }
}

/// A schema that nothing passes, and whose error carries `demand`.
fn refusal(demand: &str) -> Value {
    json!({ "not": { "title": demand } })
}

fn type_operand(kinds: Kinds) -> Value {
    match kinds.names().as_slice() {
        [name] => json!(name),
        names => json!(names),
    }
}
