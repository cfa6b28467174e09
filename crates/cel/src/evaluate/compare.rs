//! Equality and order. Numbers of different kinds are compared by their exact values.

use std::cmp::Ordering;

use super::Evaluator;
use crate::program::Op;
use crate::value::Value;
use crate::{Error, Kind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    pub(crate) fn is_equality(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual)
    }

    #[inline]
    fn holds_for(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }
}

impl Value<'_> {
    /// `None` if the two have no order: their kinds differ or have none, or one is NaN.
    #[inline]
    pub(crate) fn order(&self, other: &Value<'_>) -> Option<Ordering> {
        match (self, other) {
            (Self::Int(a), Value::Int(b)) | (Self::Duration(a), Value::Duration(b)) => {
                Some(a.cmp(b))
            }
            (Self::Double(a), Value::Double(b)) => a.partial_cmp(b),
            (Self::String(a), Value::String(b)) => Some((**a).cmp(b)),
            (Self::Bytes(a), Value::Bytes(b)) => Some((**a).cmp(b)),
            (Self::Bool(a), Value::Bool(b)) => Some(a.cmp(b)),
            (Self::Timestamp(a), Value::Timestamp(b)) => Some(a.cmp(b)),
            (Self::Double(a), _) => against_double(other.whole()?, *a).map(Ordering::reverse),
            (_, Value::Double(b)) => against_double(self.whole()?, *b),
            _ => Some(self.whole()?.cmp(&other.whole()?)),
        }
    }

    /// Equality of two values that are neither lists nor maps.
    pub(super) fn equals_scalar(&self, other: &Value<'_>) -> bool {
        match (self, other) {
            (Self::Null, Value::Null) => true,
            (Self::Type(a), Value::Type(b)) => a == b,
            _ => self.order(other) == Some(Ordering::Equal),
        }
    }
}

/// Rounding keeps the order, so only a tie needs a closer look, and then the double is whole.
#[inline]
fn against_double(integer: i128, double: f64) -> Option<Ordering> {
    let rounded = i64::try_from(integer).map_or_else(|_| integer as u64 as f64, |int| int as f64);
    Some(
        rounded
            .partial_cmp(&double)?
            .then_with(|| integer.cmp(&(double as i128))),
    )
}

impl<'a> Evaluator<'a> {
    #[inline]
    pub(super) fn comparison(
        &mut self,
        comparison: Comparison,
        [left, right]: &'a [Op; 2],
    ) -> Result<bool, Error> {
        let left = self.operand(left)?;
        match right {
            Op::Constant(right) => self.compare(comparison, &left, right),
            _ => {
                let right = self.operand(right)?;
                self.compare(comparison, &left, &right)
            }
        }
    }

    /// Most operands are fields, which need not go through [`Self::value`].
    #[inline(always)]
    fn operand(&mut self, op: &'a Op) -> Result<Value<'a>, Error> {
        match op {
            Op::Path(path) => {
                let node = self.find(path)?;
                self.read(node, path.of)
            }
            _ => self.value(op),
        }
    }

    #[inline]
    pub(crate) fn compare(
        &mut self,
        comparison: Comparison,
        left: &Value<'a>,
        right: &Value<'a>,
    ) -> Result<bool, Error> {
        if let Value::String(_) | Value::Bytes(_) = left {
            self.spend_bytes(left.length().min(right.length()))?;
        }
        match left.order(right) {
            Some(order) => Ok(comparison.holds_for(order)),
            None if comparison.is_equality() => {
                Ok(self.equal(left, right)? == (comparison == Comparison::Equal))
            }
            // `!(x > limit)` must not let NaN through.
            None if left.kind().is_number() && right.kind().is_number() => {
                Err(Error::Invalid("number"))
            }
            None => Err(Error::WrongType),
        }
    }

    pub(super) fn equal(&mut self, left: &Value<'a>, right: &Value<'a>) -> Result<bool, Error> {
        match (left.kind(), right.kind()) {
            _ if left.length() != right.length() => Ok(false),
            (Kind::List, Kind::List) => self.nested(|it| it.equal_lists(left, right)),
            (Kind::Map, Kind::Map) => self.nested(|it| it.equal_maps(left, right)),
            _ => {
                self.spend_bytes(left.length())?;
                Ok(left.equals_scalar(right))
            }
        }
    }

    fn equal_lists(&mut self, left: &Value<'a>, right: &Value<'a>) -> Result<bool, Error> {
        let (mut left, mut right) = (left.elements()?, right.elements()?);
        while let (Some(a), Some(b)) = (self.next(&mut left)?, self.next(&mut right)?) {
            if !self.equal(&a, &b)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn equal_maps(&mut self, left: &Value<'a>, right: &Value<'a>) -> Result<bool, Error> {
        let mut entries = left.elements()?;
        while let Some((key, value)) = self.next_entry(&mut entries)? {
            match self.lookup(right, &key)? {
                Some(other) if self.equal(&value, &other)? => {}
                _ => return Ok(false),
            }
        }
        Ok(true)
    }
}
