//! What makes two items of a set the same: [`Canonical`].

use std::borrow::Cow;

use gts_gateway_event::json::{Kind, Node};
use gts_gateway_id::Decimal;

/// A value as a set compares it: numbers by their value, and members in any order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Canonical<'a> {
    Word(&'a str),
    Number(Option<Decimal<'a>>),
    Text(Option<Cow<'a, str>>),
    Array(Vec<Self>),
    Object(Vec<(Self, Self)>),
}

impl<'a> Canonical<'a> {
    pub(super) fn of(node: Node<'a>) -> Self {
        match node.kind() {
            Kind::Null | Kind::Bool => Self::Word(node.raw()),
            Kind::Number => Self::Number(Decimal::parse(node.raw())),
            Kind::String => Self::Text(node.as_str()),
            Kind::Array => Self::Array(node.items().map(Self::of).collect()),
            Kind::Object => {
                let mut members: Vec<_> = node
                    .members()
                    .map(|(key, value)| (Self::of(key), Self::of(value)))
                    .collect();
                members.sort_unstable();
                Self::Object(members)
            }
        }
    }
}
