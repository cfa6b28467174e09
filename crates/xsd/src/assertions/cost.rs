//! Estimates the most steps that an XPath expression can take on an element: [`estimate`].
//!
//! The estimate runs the expression on upper bounds in place of values. A step is about the work of
//! visiting one node. Inside a loop, every bound is a polynomial in the size of the loop's item, with
//! no negative coefficient. So the smallest and the largest item bound the whole loop.

use xsd_schema::xpath::ast::{
    Axis, BinaryOpKind, ForBinding, FunctionCallNode, NodeTest, PathStepNode, ValueNode,
};
use xsd_schema::xpath::parser::ParsedXPath;
use xsd_schema::xpath::{AstNode, AstNodeId};

use super::sizes::{Defaults, Sizes, UNIT_BYTES, text_size};
use super::verify::{literal, regex_of};

/// Each level of nested loops doubles the work of estimating.
const MAX_VISITS: usize = 20_000;
const MAX_NESTING: usize = 256;
const BYTES: f64 = UNIT_BYTES as f64;

/// Upper bounds on a sequence.
#[derive(Clone, Copy)]
struct Bounds {
    count: f64,
    /// The total size of the items.
    size: f64,
    /// The size of any one item. It does not vary within a loop, and is infinite if unknown.
    largest: f64,
    /// Whether no node is in the sequence twice.
    is_distinct: bool,
}

impl Bounds {
    const EMPTY: Self = Self::new(0.0, 0.0, 1.0);
    const SCALAR: Self = Self::new(1.0, 1.0, 1.0);

    const fn new(count: f64, size: f64, largest: f64) -> Self {
        Self {
            count,
            size,
            largest,
            is_distinct: false,
        }
    }

    fn concat(self, other: Self) -> Self {
        Self::new(
            self.count + other.count,
            self.size + other.size,
            self.largest.max(other.largest),
        )
    }
}

/// The steps that `xpath` can take on an element or a value of `size`. The result is infinite or
/// NaN if there is no bound.
pub(super) fn estimate(
    xpath: &ParsedXPath,
    size: usize,
    sizes: &Sizes,
    defaults: &Defaults,
) -> f64 {
    let whole = size as f64;
    let mut estimator = Estimator {
        xpath,
        sizes,
        defaults,
        whole,
        variables: vec![(("", "value"), Bounds::new(whole, whole, whole))],
        loops: 0,
        nesting: 0,
        visits: 0,
        steps: 0.0,
    };
    estimator.expression(
        xpath.root,
        Bounds {
            is_distinct: true,
            ..Bounds::new(1.0, whole, whole)
        },
    );
    estimator.steps + estimator.visits as f64
}

struct Estimator<'a> {
    xpath: &'a ParsedXPath,
    sizes: &'a Sizes,
    defaults: &'a Defaults,
    /// The size of the asserted element. An expression cannot see outside it.
    whole: f64,
    /// By prefix and local name, innermost last.
    variables: Vec<((&'a str, &'a str), Bounds)>,
    loops: usize,
    nesting: usize,
    visits: usize,
    steps: f64,
}

impl<'a> Estimator<'a> {
    fn unbounded(&mut self) -> Bounds {
        self.steps = f64::INFINITY;
        Bounds::EMPTY
    }

    fn expression(&mut self, id: AstNodeId, context: Bounds) -> Bounds {
        self.visits += 1;
        let is_in_limits = self.visits <= MAX_VISITS && self.nesting < MAX_NESTING;
        let Some(node) = self.xpath.arena.try_get(id).filter(|_| is_in_limits) else {
            return self.unbounded();
        };
        self.nesting += 1;
        let result = self.node(node, context);
        self.nesting -= 1;
        self.steps += 1.0 + result.count / 4.0;
        result
    }

    fn node(&mut self, node: &'a AstNode, context: Bounds) -> Bounds {
        match node {
            AstNode::Value(
                ValueNode::String(text) | ValueNode::Integer(text) | ValueNode::Decimal(text),
            ) => {
                let size = text_size(text.as_bytes()) as f64;
                Bounds::new(1.0, size, size)
            }
            AstNode::Value(_) => Bounds::SCALAR,
            AstNode::ContextItem(_) => context,
            AstNode::VarRef(variable) => {
                let name = (variable.prefix.as_str(), variable.local_name.as_str());
                // Two prefixes can stand for one namespace.
                let mut bound = self.variables.iter().rev();
                match bound
                    .find(|(other, _)| other.1 == name.1 && other.0.is_empty() == name.0.is_empty())
                {
                    Some((other, bounds)) if *other == name => *bounds,
                    Some(_) => self.unbounded(),
                    None => Bounds::EMPTY,
                }
            }
            AstNode::Expr(list) => {
                let items = list
                    .items
                    .iter()
                    .map(|item| self.expression(*item, context));
                items.reduce(Bounds::concat).unwrap_or(Bounds::EMPTY)
            }
            AstNode::If(node) => {
                self.expression(node.test, context);
                let then = self.expression(node.then_branch, context);
                then.concat(self.expression(node.else_branch, context))
            }
            AstNode::For(node) => self.bind(&node.bindings, node.return_expr, context),
            AstNode::Quantified(node) => {
                self.bind(&node.bindings, node.satisfies, context);
                Bounds::SCALAR
            }
            AstNode::FunctionCall(call) => self.call(call, context),
            AstNode::PathExpr(path) => {
                let mut current = if path.is_absolute {
                    self.anywhere(1.0)
                } else {
                    context
                };
                for (index, id) in path.steps.iter().enumerate() {
                    let is_axis =
                        matches!(self.xpath.arena.try_get(*id), Some(AstNode::PathStep(_)));
                    current = if is_axis || index == 0 {
                        self.expression(*id, current)
                    } else {
                        self.for_each(current, &|this, item| this.expression(*id, item))
                    };
                }
                current
            }
            AstNode::PathStep(step) => {
                let nodes = self.axis(step, context);
                self.filter(nodes, &step.predicates)
            }
            AstNode::FilterExpr(filter) => {
                let items = self.expression(filter.base, context);
                self.filter(items, &filter.predicates)
            }
            AstNode::UnaryOp(node) => self.read(node.operand, context),
            AstNode::TypeExpr(node) => self.read(node.operand, context),
            AstNode::BinaryOp(node) => {
                let left = self.expression(node.left, context);
                let right = self.expression(node.right, context);
                self.operator(node.kind, left, right)
            }
            AstNode::Range(_) => self.unbounded(),
        }
    }

    /// An operand whose whole value is read.
    fn read(&mut self, id: AstNodeId, context: Bounds) -> Bounds {
        let value = self.expression(id, context);
        self.steps += value.size;
        value
    }

    /// `count` nodes from anywhere in the asserted element.
    fn anywhere(&self, count: f64) -> Bounds {
        Bounds::new(count, count * self.whole, self.whole)
    }

    /// Runs `body` once for each of `items`, and gives the bounds of all results together.
    fn for_each(&mut self, items: Bounds, body: &dyn Fn(&mut Self, Bounds) -> Bounds) -> Bounds {
        let (most, times) = if items.largest.is_finite() {
            (items.largest, items.size / items.largest.max(1.0))
        } else {
            (items.size, 1.0)
        };
        let before = self.steps;
        self.loops += 1;
        let [(small, small_steps), (large, large_steps)] = [0.0, most].map(|size| {
            self.steps = 0.0;
            (
                body(self, Bounds::new(1.0, size, items.largest)),
                self.steps,
            )
        });
        self.loops -= 1;
        let sum = |small: f64, large: f64| items.count * small + times * (large - small).abs();
        self.steps = before + sum(small_steps, large_steps);
        Bounds::new(
            sum(small.count, large.count),
            sum(small.size, large.size),
            large.largest,
        )
    }

    fn bind(&mut self, bindings: &'a [ForBinding], body: AstNodeId, context: Bounds) -> Bounds {
        let Some((binding, rest)) = bindings.split_first() else {
            return self.expression(body, context);
        };
        let items = self.expression(binding.in_expr, context);
        self.for_each(items, &|this, item| {
            this.variables
                .push(((&binding.prefix, &binding.local_name), item));
            let result = this.bind(rest, body, context);
            this.variables.pop();
            result
        })
    }

    fn filter(&mut self, items: Bounds, predicates: &[AstNodeId]) -> Bounds {
        for predicate in predicates {
            self.for_each(items, &|this, item| this.expression(*predicate, item));
        }
        items
    }

    fn axis(&mut self, step: &PathStepNode, from: Bounds) -> Bounds {
        let name = match &step.test {
            NodeTest::Name(test) => test.local_name.as_deref().map(str::as_bytes),
            NodeTest::Kind(_) => None,
        };
        let named = name.and_then(|name| self.sizes.names.get(name));
        let depth = self.sizes.depth as f64 + 1.0;
        let everywhere = from.count * self.whole;
        let mut nodes = match step.axis {
            Axis::SelfAxis => return from,
            Axis::Attribute => {
                let all = (self.sizes.attributes + self.sizes.default_attributes) as f64;
                self.steps += from.count * all / 4.0;
                let Some((name, named)) = name.zip(named) else {
                    return Bounds::new(from.count * all, from.count * all, all);
                };
                let default = self.defaults.attributes.get(name);
                let largest = named.largest.max(*default.unwrap_or(&1)) as f64;
                // `*:name` can match an attribute in each namespace.
                let is_single = matches!(&step.test, NodeTest::Name(test) if test.prefix.is_some());
                let count = from.count * if is_single { 1.0 } else { all };
                let nodes = Bounds::new(count, count * largest, largest);
                if default.is_some() {
                    return nodes;
                }
                nodes
            }
            Axis::Child => Bounds::new(from.size, from.size, from.largest),
            Axis::Descendant | Axis::DescendantOrSelf => {
                Bounds::new(from.size, from.size * depth, from.largest)
            }
            Axis::Parent => self.anywhere(from.count),
            Axis::Ancestor | Axis::AncestorOrSelf => self.anywhere(from.count * depth),
            Axis::FollowingSibling | Axis::PrecedingSibling => {
                Bounds::new(everywhere, everywhere, self.whole)
            }
            Axis::Following | Axis::Preceding => {
                Bounds::new(everywhere, everywhere * depth, self.whole)
            }
            // The parser allows 128 namespaces in scope, of 2048 bytes each.
            Axis::Namespace => {
                self.steps += from.count * 129.0;
                return Bounds::new(from.count * 129.0, from.count * 129.0 * 65.0, 65.0);
            }
        };
        self.steps += nodes.count;
        nodes.is_distinct = from.is_distinct
            && (from.count <= 1.0 || matches!(step.axis, Axis::Child | Axis::Attribute));
        if let Some(named) = named {
            nodes.largest = nodes.largest.min(named.largest.max(1) as f64);
            // A minimum is no polynomial, so the event's totals apply only outside loops.
            if nodes.is_distinct && self.loops == 0 {
                nodes.count = nodes.count.min(named.count as f64);
                nodes.size = nodes.size.min(named.total as f64);
            }
        }
        nodes
    }

    fn operator(&mut self, kind: BinaryOpKind, left: Bounds, right: Bounds) -> Bounds {
        use BinaryOpKind as Op;
        let both = left.concat(right);
        let pairs = left.size * right.size / 4.0;
        let number = Bounds::new(1.0, both.size, left.largest + right.largest);
        let (steps, result) = match kind {
            Op::Or | Op::And | Op::Is | Op::Before | Op::After => (0.0, Bounds::SCALAR),
            Op::ValueEq | Op::ValueNe | Op::ValueLt | Op::ValueLe | Op::ValueGt | Op::ValueGe => {
                (both.size, Bounds::SCALAR)
            }
            Op::GeneralEq
            | Op::GeneralNe
            | Op::GeneralLt
            | Op::GeneralLe
            | Op::GeneralGt
            | Op::GeneralGe => (both.size + pairs, Bounds::SCALAR),
            Op::Add | Op::Sub => (both.size, number),
            Op::Mul | Op::Div | Op::IDiv | Op::Mod => (both.size + pairs, number),
            // These compare nodes in pairs, but only by identity.
            Op::Union | Op::Intersect | Op::Except => (both.count.powi(2) / 256.0, both),
        };
        self.steps += steps;
        result
    }

    fn call(&mut self, call: &FunctionCallNode, context: Bounds) -> Bounds {
        let arguments: Vec<_> = call
            .args
            .iter()
            .map(|id| self.expression(*id, context))
            .collect();
        let first = arguments.first().copied().unwrap_or(context);
        let second = arguments.get(1).copied().unwrap_or(Bounds::EMPTY);
        let all = arguments.iter().skip(1).fold(first, |all, next| Bounds {
            largest: all.largest + next.largest,
            ..all.concat(*next)
        });
        let text = |size| Bounds::new(1.0, size, f64::INFINITY);
        let name = call.local_name.as_str();
        let (steps, result) = match name {
            "true" | "false" | "position" | "last" | "not" | "boolean" | "exists" | "empty"
            | "count" => return Bounds::SCALAR,
            // The parser limits the length of a name, so it counts as a constant.
            "name" | "local-name" | "node-name" | "namespace-uri" => {
                return Bounds::new(1.0, 4.0, 4.0);
            }
            "contains" | "starts-with" | "ends-with" | "string-length" | "number" | "compare" => {
                (0.0, Bounds::SCALAR)
            }
            "sum" | "avg" | "min" | "max" if self.loops == 0 => (
                0.0,
                Bounds::new(1.0, all.size.min(all.largest) + 1.0, all.largest + 1.0),
            ),
            "sum" | "avg" | "min" | "max" | "concat" | "string" | "normalize-space"
            | "substring" => (
                0.0,
                Bounds {
                    count: 1.0,
                    is_distinct: false,
                    ..all
                },
            ),
            "distinct-values" => (
                first.size.powi(2) / 4.0,
                Bounds::new(first.size, first.size, first.largest),
            ),
            "index-of" => (
                first.size * second.size / 4.0,
                Bounds::new(first.size, first.size, 1.0),
            ),
            // Attributes are compared in pairs.
            "deep-equal" => (
                first.size * (self.sizes.attributes + self.sizes.default_attributes) as f64,
                Bounds::SCALAR,
            ),
            "string-join" => (0.0, text(first.size * (1.0 + second.size))),
            "codepoints-to-string" => (0.0, text(first.size)),
            "string-to-codepoints" => (
                0.0,
                Bounds::new(first.size * BYTES, first.size * BYTES, 1.0),
            ),
            "encode-for-uri" | "iri-to-uri" | "escape-html-uri" | "normalize-unicode" => {
                (0.0, text(first.size * 4.0))
            }
            "matches" => (self.search(call, first), Bounds::SCALAR),
            "tokenize" => (
                self.search(call, first),
                Bounds::new(first.size * BYTES, first.size * BYTES, first.largest),
            ),
            "replace" => {
                // Each character can become the whole replacement.
                let written = call.args.get(2).and_then(|id| literal(self.xpath, *id));
                let computed = || arguments.get(2).map_or(1.0, |it| 1.0 + it.size * BYTES);
                let growth = written.map_or_else(computed, |text| text.len().max(1) as f64);
                (self.search(call, first), text(first.size * growth))
            }
            "root" => (0.0, self.anywhere(1.0)),
            "id" | "idref" | "element-with-id" => {
                (first.size * self.whole, self.anywhere(self.whole))
            }
            "lang" | "base-uri" | "in-scope-prefixes" | "namespace-uri-for-prefix" => (
                self.whole,
                Bounds::new(129.0, 129.0 + self.whole, self.whole + 65.0),
            ),
            // The rest are linear, and return no more than they are given.
            _ => (
                0.0,
                Bounds::new(all.size + 1.0, all.size + 1.0, all.largest + 1.0),
            ),
        };
        self.steps += steps + all.size + result.size;
        result
    }

    /// The steps of a regular expression. It has at most one loop, which runs again from each
    /// character unless the expression is anchored.
    fn search(&self, call: &FunctionCallNode, input: Bounds) -> f64 {
        let Some((regex, flags)) = regex_of(self.xpath, call) else {
            return f64::INFINITY;
        };
        let is_anchored = regex.starts_with('^') && !regex.contains('|') && !flags.contains('m');
        // A match that ends with its loop cannot fail once the loop has run.
        let loops = regex.trim_end_matches(['*', '+']).contains(['*', '+', '{']);
        let bytes = input.size * BYTES;
        let tries = if loops && !is_anchored { bytes } else { 1.0 };
        bytes * (tries + regex.len() as f64) / 32.0
    }
}
