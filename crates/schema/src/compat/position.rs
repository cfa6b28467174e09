//! One place in an event, as each of two versions describes it. The main type is [`Position`].

use std::rc::Rc;
use std::sync::Arc;

use crate::json::{EffectiveSchema, Ix, Keyword, Kinds, Pattern};
use crate::violation::{child_pointer, clip};

#[derive(Clone)]
pub(super) struct Position<'g> {
    pub(super) old: Side<'g>,
    pub(super) new: Side<'g>,
    /// The enclosing value, and the step from it to this one.
    pub(super) parent: Option<(Rc<Position<'g>>, Step<'g>)>,
    pub(super) depth: usize,
}

/// One version's schema for a place.
#[derive(Clone)]
pub(super) struct Side<'g> {
    pub(super) effective: EffectiveSchema<'g>,
    /// All subschemas that may apply here, alternatives included. A producer may send whatever they
    /// declare.
    pub(super) around: EffectiveSchema<'g>,
    /// The kinds of value under consideration, while alternatives are compared one by one.
    pub(super) mask: Kinds,
    /// Whether this version's producers send a value here at all.
    pub(super) is_sent: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Step<'g> {
    Property(&'g str),
    /// A property that is not declared by name, and matches this pattern or none.
    Undeclared(Option<&'g Arc<Pattern>>),
    /// The item at `index`, which may stand for all that follow.
    Item {
        index: usize,
        is_rest: bool,
    },
}

/// All that the comparison of a position depends on.
pub(super) type Key = [(Vec<Ix>, Vec<Ix>, Kinds, bool); 2];

impl<'g> Position<'g> {
    pub(super) fn root(old: EffectiveSchema<'g>, new: EffectiveSchema<'g>) -> Self {
        let side = |effective: EffectiveSchema<'g>| Side {
            around: effective.widened(),
            effective,
            mask: Kinds::ALL,
            is_sent: true,
        };
        Self {
            old: side(old),
            new: side(new),
            parent: None,
            depth: 0,
        }
    }

    pub(super) fn child(self: &Rc<Self>, step: Step<'g>) -> Self {
        Self {
            old: self.old.child(step),
            new: self.new.child(step),
            parent: Some((Rc::clone(self), step)),
            depth: self.depth + 1,
        }
    }

    pub(super) fn key(&self) -> Key {
        [&self.old, &self.new].map(|side| {
            (
                side.effective.members.clone(),
                side.around.members.clone(),
                side.mask,
                side.is_sent,
            )
        })
    }

    /// The JSON Pointer of the place, with `*` for any item or undeclared property.
    pub(super) fn path(&self) -> String {
        let mut steps: Vec<Step<'_>> =
            std::iter::successors(self.parent.as_ref(), |(parent, _)| parent.parent.as_ref())
                .map(|(_, step)| *step)
                .collect();
        steps.reverse();
        let path = steps
            .into_iter()
            .fold(String::new(), |path, step| match step {
                Step::Property(name) => child_pointer(&path, &clip(name, 128)),
                Step::Item {
                    index,
                    is_rest: false,
                } => format!("{path}/{index}"),
                Step::Undeclared(_) | Step::Item { .. } => path + "/*",
            });
        if path.is_empty() {
            "/".to_owned()
        } else {
            path
        }
    }
}

impl<'g> Side<'g> {
    fn child(&self, step: Step<'g>) -> Self {
        Self {
            effective: step.of(&self.effective),
            around: step.of(&self.around).widened(),
            mask: Kinds::ALL,
            is_sent: self.is_sent,
        }
    }

    pub(super) fn kinds(&self) -> Kinds {
        self.effective.kinds() & self.mask
    }

    /// Whether something here describes a value, other than by forbidding it.
    pub(super) fn is_described(&self) -> bool {
        let is_noop = |keyword: &Keyword| {
            matches!(
                keyword,
                Keyword::Apply(_) | Keyword::Default(_) | Keyword::Type(Kinds::NONE)
            )
        };
        !self.around.keywords().all(is_noop)
    }
}

impl Step<'_> {
    /// What `effective` says of the value one step below it.
    pub(super) fn of<'g>(self, effective: &EffectiveSchema<'g>) -> EffectiveSchema<'g> {
        match self {
            Self::Property(name) => effective.property(name),
            Self::Undeclared(pattern) => effective.undeclared(pattern.map(|pattern| &**pattern)),
            Self::Item { index, .. } => effective.item(index),
        }
    }
}
