//! Which of a reader's types can take a writer's: [`Fit`].

use super::model::{Logical, Shape, Type, unqualified};

/// How well a reader's type matches a writer's. A union takes its best branch.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    Same,
    Renamed,
    Promoted,
}

pub(super) fn fit(written: &Type, read: &Type) -> Option<Fit> {
    // The bytes would decode, but milliseconds would be read as microseconds, or cents as whole
    // units.
    let is_decimal = |ty: &Type| matches!(ty.logical, Some(Logical::Decimal { .. }));
    let both_mean_something = written.logical.is_some() && read.logical.is_some();
    if written.logical != read.logical
        && (both_mean_something || is_decimal(written) || is_decimal(read))
    {
        return None;
    }
    match (&written.shape, &read.shape) {
        (Shape::Int, Shape::Long)
        | (Shape::Int | Shape::Long, Shape::Float | Shape::Double)
        | (Shape::Float, Shape::Double)
        | (Shape::String, Shape::Bytes)
        | (Shape::Bytes, Shape::String) => return Some(Fit::Promoted),
        (Shape::Fixed(from), Shape::Fixed(to)) if from != to => return None,
        (from, to) if from.keyword() != to.keyword() => return None,
        _ => {}
    }
    match (&written.name, &read.name) {
        (Some(from), Some(to)) if from.full != to.full => {
            let mut names = to.aliases.iter().chain([&to.full]);
            names
                .any(|name| unqualified(name) == unqualified(&from.full))
                .then_some(Fit::Renamed)
        }
        _ => Some(Fit::Same),
    }
}
