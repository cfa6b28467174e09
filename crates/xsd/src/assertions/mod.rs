//! Bounds the time that XPath takes in assertions and type alternatives. The main type is [`Budget`].
//!
//! The validator cannot be interrupted while it evaluates an expression. So the event is measured
//! first, and each evaluation is charged its estimated worst case before it starts.

mod cost;
mod sizes;
mod verify;

use std::collections::{HashMap, HashSet};

use xsd_schema::SchemaSet;
use xsd_schema::ids::{ElementKey, TypeKey};
use xsd_schema::parser::frames::ComplexContentResult;
use xsd_schema::xpath::AstNode;
use xsd_schema::xpath::ast::NodeTest;
use xsd_schema::xpath::parser::{ParsedXPath, parse};

use self::sizes::Sizes;
pub(crate) use self::sizes::{Defaults, text_size};
pub(crate) use self::verify::verify_xpath;

const BASE_STEPS: usize = 2 << 20;
const STEPS_PER_BYTE: usize = 16;
/// Attributes up to this total size are charged after they are validated.
const SMALL_ATTRIBUTES: usize = 64;

/// The parsed XPath expressions of one schema.
#[derive(Default)]
pub(crate) struct Expressions {
    /// By their text. `None` for one that does not parse.
    parsed: HashMap<String, Option<ParsedXPath>>,
    /// The local names that they mention.
    names: HashSet<String>,
}

impl Expressions {
    /// Parses `tests`, which [`verify_xpath`] has accepted.
    pub(crate) fn new(tests: &HashSet<String>) -> Self {
        let parsed: HashMap<_, _> = tests
            .iter()
            .map(|test| (normalized(test), parse(test).ok()))
            .collect();
        let nodes = parsed
            .values()
            .flatten()
            .flat_map(|xpath| xpath.arena.iter());
        let names = nodes.filter_map(|(_, node)| match node {
            AstNode::PathStep(step) if let NodeTest::Name(test) = &step.test => {
                test.local_name.clone()
            }
            _ => None,
        });
        Self {
            names: names.collect(),
            parsed,
        }
    }
}

/// XML parsers differ in the whitespace that they leave in an attribute.
fn normalized(test: &str) -> String {
    test.trim()
        .replace("\r\n", " ")
        .replace(['\t', '\n', '\r'], " ")
}

/// The steps that one event has left. Each `charge` method returns `false` once they run out.
pub(crate) struct Budget<'a> {
    set: &'a SchemaSet,
    expressions: &'a Expressions,
    defaults: &'a Defaults,
    sizes: Sizes,
    /// How many elements have started.
    started: usize,
    steps: f64,
}

impl<'a> Budget<'a> {
    /// Measures the event `text`. `None` if the schema has no XPath.
    pub(crate) fn new(
        set: &'a SchemaSet,
        expressions: &'a Expressions,
        defaults: &'a Defaults,
        text: &str,
    ) -> Result<Option<Self>, String> {
        if expressions.parsed.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self {
            set,
            expressions,
            defaults,
            sizes: Sizes::of(text, expressions.names.iter(), defaults)?,
            started: 0,
            steps: (BASE_STEPS + STEPS_PER_BYTE * text.len()) as f64,
        }))
    }

    /// The type of an attribute is known only once its assertions have run. So large attributes
    /// must fit the budget under every simple type of the schema.
    pub(crate) fn allows_attributes(&self) -> bool {
        let size = self.sizes.attributes;
        size <= SMALL_ATTRIBUTES
            || (self.set.arenas.simple_types.keys())
                .all(|key| self.type_steps(TypeKey::Simple(key), size, 0) <= self.steps)
    }

    /// Moves on to the next element, and charges for choosing among its type alternatives.
    pub(crate) fn charge_alternatives(&mut self, declaration: Option<ElementKey>) -> bool {
        self.started += 1;
        let elements = &self.set.arenas.elements;
        let own = declaration.and_then(|key| elements.get(key));
        let referred = own.and_then(|element| elements.get(element.resolved_ref?));
        let alternatives = own
            .into_iter()
            .chain(referred)
            .flat_map(|element| &element.alternatives);
        let tests = alternatives.filter_map(|alternative| alternative.test.as_deref());
        self.spend(
            tests
                .map(|test| self.test_steps(test, self.element_size()))
                .sum(),
        )
    }

    /// Charges for the assertions of the current element.
    pub(crate) fn charge_element(&mut self, of: Option<TypeKey>) -> bool {
        self.spend(of.map_or(0.0, |of| self.type_steps(of, self.element_size(), 0)))
    }

    pub(crate) fn has_assertions(&self, of: Option<TypeKey>) -> bool {
        of.is_some_and(|of| self.type_steps(of, 1, 0) > 0.0)
    }

    /// Charges for the assertions of an attribute. `value` is `None` if it is no longer known.
    pub(crate) fn charge_attribute(&mut self, of: Option<TypeKey>, value: Option<&str>) -> bool {
        let size = value.map_or(self.sizes.attributes, |value| text_size(value.as_bytes()));
        self.spend(of.map_or(0.0, |of| self.type_steps(of, size, 0)))
    }

    fn spend(&mut self, steps: f64) -> bool {
        self.steps -= steps;
        self.steps >= 0.0
    }

    fn element_size(&self) -> usize {
        let size = self.sizes.elements.get(self.started.wrapping_sub(1));
        size.copied().unwrap_or(usize::MAX)
    }

    /// The steps of one evaluation. The validator parses the expression again each time.
    fn test_steps(&self, test: &str, size: usize) -> f64 {
        let parsed = &self.expressions.parsed;
        let evaluating = match parsed.get(test).or_else(|| parsed.get(&normalized(test))) {
            Some(Some(xpath)) => cost::estimate(xpath, size, &self.sizes, self.defaults),
            Some(None) => 0.0,
            None if test.is_empty() => 0.0,
            None => f64::INFINITY,
        };
        evaluating + 16.0 + test.len() as f64
    }

    /// The steps of all assertions of a type, with those of its bases, members and list items.
    fn type_steps(&self, of: TypeKey, size: usize, depth: usize) -> f64 {
        if depth > crate::expansion::MAX_TYPE_DEPTH + 16 {
            return f64::INFINITY;
        }
        let inner = |key: Option<TypeKey>, size| {
            key.filter(|key| *key != of)
                .map_or(0.0, |key| self.type_steps(key, size, depth + 1))
        };
        let test = |test: &String| self.test_steps(test, size);
        match of {
            TypeKey::Simple(key) => self.set.arenas.simple_types.get(key).map_or(0.0, |simple| {
                let own: f64 = simple
                    .facets
                    .assertions
                    .iter()
                    .map(|facet| test(&facet.test))
                    .sum();
                let members: f64 = simple
                    .resolved_member_types
                    .iter()
                    .map(|member| inner(Some(*member), size))
                    .sum();
                // A list has many small items or a few large ones. The sum covers both.
                let item = simple.resolved_item_type;
                let items = size as f64 * inner(item, 1) + inner(item, size);
                own + members + items + inner(simple.resolved_base_type, size)
            }),
            TypeKey::Complex(key) => {
                self.set
                    .arenas
                    .complex_types
                    .get(key)
                    .map_or(0.0, |complex| {
                        let facets = match &complex.content {
                            ComplexContentResult::Simple(content) => {
                                content.facets.assertions.as_slice()
                            }
                            _ => &[],
                        };
                        let tests = complex.assertions.iter().map(|assertion| &assertion.test);
                        let own: f64 = tests
                            .chain(facets.iter().map(|facet| &facet.test))
                            .map(test)
                            .sum();
                        own + inner(complex.resolved_simple_content_type, size)
                            + inner(complex.resolved_base_type, size)
                    })
            }
        }
    }
}
