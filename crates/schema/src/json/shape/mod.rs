//! A fast validator for schemas without alternatives, conditions or recursion. The main type is
//! [`Shape`].
//!
//! A `jsonschema` validator is many small allocations, so with many types each event causes cache
//! misses. A shape is two small arrays. It only accepts or rejects, and `jsonschema` explains a
//! rejection.

mod format;
mod read;
#[cfg(test)]
mod tests;

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;

use foldhash::fast::RandomState;
use gts_gateway_event::json::{Kind, Node};

use self::format::StringFormat;
use super::Kinds;
use super::custom::CustomKeyword;

pub(super) struct Shape {
    root: Rule,
    entries: Box<[Entry]>,
    /// Every name and constant, run together.
    text: Box<[u8]>,
    customs: Arc<[CustomKeyword]>,
    hasher: RandomState,
}

/// A range of a shape's entries, or of its text.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u16,
    length: u16,
}

/// A rule, with the name of its property if it has one. Named ones are sorted by their hashes.
#[derive(Clone, Copy)]
struct Entry {
    hash: u32,
    name: Span,
    rule: Rule,
}

/// What one value must be.
#[derive(Clone, Copy)]
struct Rule {
    kinds: Kinds,
    is_required: bool,
    constraint: Constraint,
}

/// A constraint on values of one kind. Values of other kinds pass, unless the constraint lists
/// strings.
#[derive(Clone, Copy)]
enum Constraint {
    None,
    All(Span),
    Is(Span),
    /// The name of one of these entries.
    Among(Span),
    Format(StringFormat),
    /// So many characters, items or properties.
    AtLeast(Kind, u16),
    AtMost(Kind, u16),
    CustomKeyword(u16),
    /// The most common string that passes, and the custom keyword for all others.
    WithCommonValue(Span, u16),
    Items(u16),
    /// The named properties, and how many are required. The next entry is for all others.
    Members(Span, u16),
}

impl Span {
    #[inline(always)]
    fn of<T>(self, table: &[T]) -> &[T] {
        let start = usize::from(self.start);
        table
            .get(start..start + usize::from(self.length))
            .unwrap_or_default()
    }
}

impl Shape {
    #[inline]
    pub(super) fn accepts(&self, node: Node<'_>) -> bool {
        self.holds(&self.root, node)
    }

    #[inline(always)]
    fn holds(&self, rule: &Rule, node: Node<'_>) -> bool {
        rule.kinds.allows(node)
            && match rule.constraint {
                Constraint::None => true,
                Constraint::Format(format) => format.accepts(node),
                _ => self.passes(&rule.constraint, node),
            }
    }

    fn passes(&self, constraint: &Constraint, node: Node<'_>) -> bool {
        let is = |span: Span| {
            node.as_bytes()
                .is_some_and(|text| *text == *span.of(&self.text))
        };
        let custom =
            |index| (self.customs.get(usize::from(index))).is_some_and(|it| it.passes(node));
        match *constraint {
            Constraint::None => true,
            Constraint::All(parts) => {
                (parts.of(&self.entries).iter()).all(|it| self.holds(&it.rule, node))
            }
            Constraint::Is(text) => is(text),
            Constraint::Among(names) => self.find(names.of(&self.entries), node).is_some(),
            Constraint::Format(format) => format.accepts(node),
            Constraint::AtLeast(kind, least) => {
                node.kind() != kind || !is_shorter(node, least.into())
            }
            Constraint::AtMost(kind, most) => {
                node.kind() != kind || is_shorter(node, usize::from(most) + 1)
            }
            Constraint::CustomKeyword(index) => custom(index),
            Constraint::WithCommonValue(text, index) => is(text) || custom(index),
            Constraint::Items(index) => (self.entries.get(usize::from(index)))
                .is_some_and(|it| node.items().all(|item| self.holds(&it.rule, item))),
            Constraint::Members(named, required) => {
                node.kind() != Kind::Object || self.count_required(named, node) == Some(required)
            }
        }
    }

    /// How many required properties an object has, if all of its properties pass. A scan holds no
    /// key twice, so that says whether one is missing.
    fn count_required(&self, named: Span, object: Node<'_>) -> Option<u16> {
        let others = self
            .entries
            .get(usize::from(named.start) + usize::from(named.length))?;
        let (named, mut required) = (named.of(&self.entries), 0);
        for (key, value) in object.members() {
            let rule = &self.find(named, key).unwrap_or(others).rule;
            required += u16::from(rule.is_required);
            self.holds(rule, value).then_some(())?;
        }
        Some(required)
    }

    /// The entry that a string names.
    #[inline(always)]
    fn find<'a>(&self, named: &'a [Entry], string: Node<'_>) -> Option<&'a Entry> {
        let name = string.as_bytes()?;
        let hash = hash(&self.hasher, &name);
        let entry = named.get(named.binary_search_by_key(&hash, |it| it.hash).ok()?)?;
        (*name == *entry.name.of(&self.text)).then_some(entry)
    }
}

#[inline(always)]
fn hash(hasher: &RandomState, name: &[u8]) -> u32 {
    let mut hasher = hasher.build_hasher();
    hasher.write(name);
    hasher.finish() as u32
}

/// Whether a value has fewer than `size` characters, items or properties.
fn is_shorter(node: Node<'_>, size: usize) -> bool {
    // A character takes one to four bytes, so few strings need counting.
    node.as_str().map_or(node.len() < size, |text| {
        text.len() < size || (text.len() < size * 4 && text.chars().count() < size)
    })
}
