//! The effective schemas of an object's properties and of an array's items.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{EffectiveSchema, distinct};
use crate::json::graph::Members;
use crate::json::{Ix, Keyword, Pattern};

impl<'g> EffectiveSchema<'g> {
    pub(crate) fn member_rules(&self) -> impl Iterator<Item = &'g Members> {
        operands!(self, Keyword::Members(members) => &**members)
    }

    pub(crate) fn required(&self) -> BTreeSet<&'g str> {
        operands!(self, Keyword::Required(names) => names)
            .flatten()
            .map(String::as_str)
            .collect()
    }

    /// Whether a `required` lists `name`.
    pub(crate) fn requires(&self, name: &str) -> bool {
        operands!(self, Keyword::Required(names) => names).any(|names| {
            names
                .binary_search_by(|other| other.as_str().cmp(name))
                .is_ok()
        })
    }

    /// Whether `name` is among [`Self::names`].
    pub(crate) fn has_name(&self, name: &str) -> bool {
        self.requires(name)
            || self
                .member_rules()
                .any(|members| members.get(name).is_some())
    }

    /// The properties that it declares or requires.
    pub(crate) fn names(&self) -> BTreeSet<&'g str> {
        let mut names = self.required();
        names.extend(
            self.member_rules()
                .flat_map(|members| &members.named)
                .map(|(name, _)| name.as_str()),
        );
        names
    }

    /// The patterns of its `patternProperties`.
    pub(crate) fn name_patterns(&self) -> Vec<&'g Arc<Pattern>> {
        distinct(
            self.member_rules()
                .flat_map(|members| &members.patterns)
                .map(|(pattern, _)| pattern),
        )
    }

    /// What applies to the property `name`.
    pub(crate) fn property(&self, name: &str) -> Self {
        self.member(Some(name), &|pattern| pattern.is_match(name))
    }

    /// What applies to a property that is not declared, and whose name matches just `pattern`, or none.
    pub(crate) fn undeclared(&self, pattern: Option<&Pattern>) -> Self {
        self.member(None, &|other| Some(other) == pattern)
    }

    /// What `properties` says of `name`.
    pub(crate) fn declaration(&self, name: &str) -> Self {
        Self::of(
            self.graph,
            self.member_rules().filter_map(|members| members.get(name)),
        )
    }

    fn member(&self, name: Option<&str>, matches: &dyn Fn(&Pattern) -> bool) -> Self {
        let applied = |members: &Members| {
            let mut found: Vec<Ix> = members
                .patterns
                .iter()
                .filter(|(pattern, _)| matches(pattern))
                .map(|(_, ix)| *ix)
                .collect();
            found.extend(name.and_then(|name| members.get(name)));
            if found.is_empty() {
                members.additional.into_iter().collect()
            } else {
                found
            }
        };
        let mut found: Vec<Ix> = self.member_rules().flat_map(applied).collect();
        for ix in &self.members {
            for keyword in self.graph.keywords(*ix) {
                if let Keyword::UnevaluatedProperties(rest) = keyword {
                    let inner = Self::of(self.graph, [*ix]).widened();
                    let has_inner_rest = inner.keywords().any(|other| matches!(other, Keyword::UnevaluatedProperties(other) if other != rest));
                    if !has_inner_rest
                        && inner
                            .member_rules()
                            .all(|members| applied(members).is_empty())
                    {
                        found.push(*rest);
                    }
                }
            }
        }
        Self::of(self.graph, found)
    }

    /// How many leading items have a schema of their own.
    pub(crate) fn prefix_length(&self) -> usize {
        operands!(self, Keyword::Items { prefix, .. } => prefix.len())
            .max()
            .unwrap_or(0)
    }

    /// What applies to the item at `index`.
    pub(crate) fn item(&self, index: usize) -> Self {
        Self::of(self.graph, operands!(self, Keyword::Items { prefix, rest } => prefix.get(index).copied().or(*rest)).flatten())
    }
}
