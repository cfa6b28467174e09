//! [`Predicate`]: a test of one attribute of an event. It evaluates to `None` if it cannot be
//! decided.

use std::cmp::Ordering;
use std::fmt;

use gts_gateway_event::Attributes;
use gts_gateway_id::{AttrPath, Attribute, Bracket, Decimal, Id, Pattern};
use regex::Regex;

use crate::principal::AttributeValue;
use crate::{Effect, Principal};

#[derive(Debug)]
pub(super) struct Predicate {
    pub(super) path: AttrPath,
    pub(super) test: Test,
}

#[derive(Debug)]
pub(super) enum Test {
    Bracket(Bracket),
    /// `eq` and `in`, or `ne` and `not_in` if negated. Only `in` and `not_in` accept a principal's
    /// list attribute.
    OneOf {
        operands: Vec<Operand>,
        is_list: bool,
        negated: bool,
    },
    Order {
        bound: Operand,
        side: Ordering,
        or_equal: bool,
    },
    Regex(Regex),
    Pattern(Pattern),
    Exists(bool),
}

#[derive(Debug)]
pub(super) enum Operand {
    Literal(Attribute<'static>),
    /// `${principal.NAME}`.
    Variable(Box<str>),
}

impl Predicate {
    #[inline]
    pub(super) fn evaluate(
        &self,
        effect: Effect,
        principal: &Principal,
        attributes: Attributes<'_>,
    ) -> Option<bool> {
        if !attributes.are_known() {
            return None;
        }
        let Some(found) = attributes.at(&self.path) else {
            return self
                .variables()
                .all(|name| principal.attribute(name).is_some())
                .then_some(match self.test {
                    Test::Exists(wanted) => !wanted,
                    Test::OneOf { negated, .. } => negated && effect == Effect::Deny,
                    _ => false,
                });
        };
        let found = found.attribute();
        match (&self.test, &found) {
            (Test::Exists(wanted), _) => Some(*wanted),
            (Test::Bracket(bracket), _) => {
                bracket.evaluate(&found, |name| principal.scalar(name)?.text())
            }
            (_, Attribute::Compound) => None,
            (
                Test::OneOf {
                    operands,
                    is_list,
                    negated,
                },
                _,
            ) => {
                let mut is_member = false;
                for operand in operands {
                    is_member |= operand
                        .values(principal, *is_list)?
                        .iter()
                        .any(|value| equal(value, &found));
                }
                Some(is_member != *negated)
            }
            (
                Test::Order {
                    bound,
                    side,
                    or_equal,
                },
                Attribute::Number(number),
            ) => {
                let bound = bound.values(principal, false)?.first()?.text()?;
                let order = compare(number, bound)?;
                Some(order == *side || (*or_equal && order.is_eq()))
            }
            (Test::Regex(regex), Attribute::Text(text)) => Some(regex.is_match(text)),
            (Test::Pattern(pattern), Attribute::Text(text)) => Id::parse(text)
                .map_or(Some(false), |id| {
                    pattern.matches_for(id, |name| principal.string_attribute(name))
                }),
            _ => None,
        }
    }

    /// The principal attributes that it uses.
    pub(super) fn variables(&self) -> impl Iterator<Item = &str> {
        let (operands, bracket, pattern) = match &self.test {
            Test::OneOf { operands, .. } => (&operands[..], None, None),
            Test::Order { bound, .. } => (std::slice::from_ref(bound), None, None),
            Test::Bracket(bracket) => (&[][..], Some(bracket), None),
            Test::Pattern(pattern) => (&[][..], None, Some(pattern)),
            Test::Regex(_) | Test::Exists(_) => (&[][..], None, None),
        };
        let names = operands.iter().filter_map(|operand| match operand {
            Operand::Variable(name) => Some(&**name),
            Operand::Literal(_) => None,
        });
        names
            .chain(bracket.into_iter().flat_map(Bracket::variables))
            .chain(pattern.into_iter().flat_map(Pattern::variables))
    }
}

impl Operand {
    #[inline]
    fn values<'a>(
        &'a self,
        principal: &'a Principal,
        list_allowed: bool,
    ) -> Option<&'a [Attribute<'static>]> {
        match self {
            Self::Literal(value) => Some(std::slice::from_ref(value)),
            Self::Variable(name) => match principal.attribute(name)? {
                AttributeValue::One(value) => Some(std::slice::from_ref(value)),
                AttributeValue::Many(values) => list_allowed.then_some(values),
            },
        }
    }
}

#[inline]
fn compare(left: &str, right: &str) -> Option<Ordering> {
    match (left.parse::<i64>(), right.parse::<i64>()) {
        (Ok(left), Ok(right)) => Some(left.cmp(&right)),
        _ => Some(Decimal::parse(left)?.cmp(&Decimal::parse(right)?)),
    }
}

#[inline]
fn equal(left: &Attribute<'_>, right: &Attribute<'_>) -> bool {
    match (left, right) {
        (Attribute::Number(left), Attribute::Number(right)) => {
            compare(left, right) == Some(Ordering::Equal)
        }
        _ => left == right,
    }
}

impl fmt::Display for Operand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Literal(Attribute::Text(text)) => write!(f, "{text:?}"),
            Self::Literal(value) => f.write_str(value.text().unwrap_or_default()),
            Self::Variable(name) => write!(f, "${{principal.{name}}}"),
        }
    }
}

impl fmt::Display for Predicate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = &self.path;
        match &self.test {
            Test::Bracket(bracket) => bracket.fmt(f),
            Test::OneOf {
                operands,
                is_list,
                negated,
            } => {
                let listed = operands
                    .iter()
                    .map(Operand::to_string)
                    .collect::<Vec<_>>()
                    .join(", ");
                match (is_list, negated) {
                    (false, false) => write!(f, "{path} eq {listed}"),
                    (false, true) => write!(f, "{path} ne {listed}"),
                    (true, false) => write!(f, "{path} in [{listed}]"),
                    (true, true) => write!(f, "{path} not_in [{listed}]"),
                }
            }
            Test::Order {
                bound,
                side,
                or_equal,
            } => {
                write!(
                    f,
                    "{path} {}{} {bound}",
                    if side.is_lt() { "lt" } else { "gt" },
                    if *or_equal { "e" } else { "" }
                )
            }
            Test::Regex(regex) => write!(f, "{path} matches {:?}", regex.as_str()),
            Test::Pattern(pattern) => write!(f, "{path} matches {pattern}"),
            Test::Exists(wanted) => write!(f, "{path} exists {wanted}"),
        }
    }
}
