//! What masking does at each place of an event. The main type is [`Steps`].

use std::sync::Arc;

use gts_gateway_event::Mask;

use super::replacement::Form;
use crate::json::Pattern;

/// The index of a value's step, or `None` for a value in which nothing is masked.
pub(super) type Next = Option<usize>;

/// The step of a whole event, and those of its parts. A recursive schema makes them cyclic.
#[derive(Debug)]
pub(crate) struct Steps {
    pub(super) root: Step,
    pub(super) parts: Vec<Step>,
}

/// A value that is masked, or that holds one that is.
#[derive(Debug, Default)]
pub(crate) struct Step {
    /// The mask on the value, or on one that holds it.
    pub(crate) mask: Option<Mask>,
    pub(super) form: Form,
    /// Sorted by name.
    pub(super) named: Vec<(Box<str>, Next)>,
    pub(super) patterns: Vec<Arc<Pattern>>,
    /// For other members, by the set of `patterns` that the name matches, as bits.
    pub(super) others: Vec<Next>,
    /// Sorted by index.
    pub(super) items: Vec<(usize, Next)>,
    pub(super) rest: Next,
    /// Whether the value is an element of a tuple, which cannot be left out.
    pub(super) is_positional: bool,
}

impl Step {
    /// Whether an array is masked item by item, so that its items stay joinable or recognizable.
    pub(crate) fn masks_items(&self) -> bool {
        matches!(self.mask, Some(Mask::Hash | Mask::KeepLast(_)))
    }

    /// Whether the value is left out of its object, array or map.
    #[inline]
    pub(crate) fn is_dropped(&self) -> bool {
        self.mask == Some(Mask::Drop) && !self.is_positional
    }
}

impl Steps {
    /// The step of a whole event. Its mask applies to each member of an object, and else to the event.
    pub(crate) fn root(&self) -> &Step {
        &self.root
    }

    #[inline]
    pub(super) fn get(&self, next: Next) -> Option<&Step> {
        self.parts.get(next?)
    }

    /// The step of a field, or of a map's value.
    pub(crate) fn member(&self, of: &Step, name: &str) -> Option<&Step> {
        let next = match of.named.binary_search_by(|(other, _)| (**other).cmp(name)) {
            Ok(at) => of.named.get(at)?.1,
            Err(_) => {
                let matches = of.patterns.iter().map(|pattern| pattern.is_match(name));
                let set = matches.rfold(0, |set, is_match| set << 1 | usize::from(is_match));
                *of.others.get(set)?
            }
        };
        self.get(next)
    }

    /// The step of an array's item.
    #[inline]
    pub(crate) fn item(&self, of: &Step, index: usize) -> Option<&Step> {
        let found = of.items.binary_search_by_key(&index, |(index, _)| *index);
        let own = found.ok().and_then(|at| of.items.get(at));
        self.get(own.map_or(of.rest, |(_, next)| *next))
    }
}
