//! [`Known`]: what the compiler knows of a value before there is an event.

use crate::functions::Function;
use crate::program::Op;
use crate::value::Value;
use crate::{Kind, Type, TypeId, Types};

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Known {
    Any,
    Of(Kind),
    /// A value of the event.
    Declared(TypeId),
    /// A list that the expression makes.
    List(Box<Known>),
}

impl Known {
    pub(super) fn kind(&self, types: &Types) -> Option<Kind> {
        match self {
            Self::Any => None,
            Self::Of(kind) => Some(*kind),
            Self::Declared(id) => types.kind(*id),
            Self::List(_) => Some(Kind::List),
        }
    }

    /// What is known of a value that is this or `other`.
    pub(super) fn or(self, other: Self, types: &Types) -> Self {
        match (self.kind(types), other.kind(types)) {
            _ if self == other => self,
            (_, Some(Kind::Null)) => self,
            (Some(Kind::Null), _) => other,
            (Some(one), Some(another)) if one == another => Self::Of(one),
            _ => Self::Any,
        }
    }

    /// What is known of a list's items, or of a map's keys.
    pub(super) fn element(&self, types: &Types) -> Self {
        match self {
            Self::List(item) => (**item).clone(),
            Self::Declared(id) if types.kind(*id) == Some(Kind::Map) => Self::Of(types.key(*id)),
            Self::Declared(id) => Self::Declared(types.item(*id)),
            _ => Self::Any,
        }
    }

    /// The function that makes it a timestamp, if the schema says that it stands for one.
    pub(super) fn to_timestamp(&self, types: &Types) -> Option<Function> {
        let Self::Declared(id) = self else {
            return None;
        };
        match types.get(*id) {
            Type::DateTime => Some(Function::Convert(Kind::Timestamp)),
            Type::Epoch(unit) => Some(Function::FromEpoch(*unit)),
            _ => None,
        }
    }
}

/// A compiled part of an expression.
pub(super) struct Typed {
    pub(super) op: Op,
    pub(super) known: Known,
}

impl Typed {
    pub(super) fn new(op: Op, known: Known) -> Self {
        Self { op, known }
    }

    pub(super) fn constant(value: Value<'static>) -> Self {
        let known = Known::Of(value.kind());
        Self::new(Op::Constant(value), known)
    }

    pub(super) fn bool(op: Op) -> Self {
        Self::new(op, Known::Of(Kind::Bool))
    }

    pub(super) fn is_constant(&self) -> bool {
        matches!(self.op, Op::Constant(_))
    }

    /// Its text, if it is a constant string.
    pub(super) fn text(&self) -> Option<&str> {
        match &self.op {
            Op::Constant(Value::String(text)) => Some(text),
            _ => None,
        }
    }

    /// As a timestamp, if the schema says that it stands for one.
    pub(super) fn timed(self, types: &Types) -> Self {
        match self.known.to_timestamp(types) {
            Some(function) => Self::new(
                Op::Call(function, vec![self.op]),
                Known::Of(Kind::Timestamp),
            ),
            None => self,
        }
    }
}
