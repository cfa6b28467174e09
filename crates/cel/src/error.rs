//! What is wrong with an expression, a [`Problem`], or with one evaluation of it, an [`Error`].

use std::fmt;
use std::sync::Arc;

/// A flaw that shows without an event.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Problem {
    /// The expression names a field that the type does not declare.
    NoField {
        /// The field, as the expression reaches it.
        path: String,
        /// The last name of `path`.
        name: String,
        /// The names that the type declares there.
        declared: Vec<String>,
        /// Whether the expression tests for it with `has()`, and so can do without it.
        is_tested: bool,
    },
    /// Any other flaw, in words.
    Other(String),
}

impl Problem {
    /// Whether the expression can still be evaluated where it has this problem.
    pub fn is_harmless(&self) -> bool {
        matches!(self, Self::NoField { is_tested, .. } if *is_tested)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoField { path, .. } => write!(f, "the schema declares no field `{path}`"),
            Self::Other(message) => f.write_str(message),
        }
    }
}

/// Why an expression has no value for an event. It never holds anything from the event.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The event lacks a field that the expression names.
    Absent(Arc<str>),
    /// A map lacks the key that was asked for.
    NoKey,
    /// An operator or a function got a value of a type that it does not take.
    WrongType,
    /// A number, an index or a time is out of range.
    OutOfRange,
    /// A division or a remainder by zero.
    DivisionByZero,
    /// A value is not in the form that is named here.
    Invalid(&'static str),
    /// The evaluation took more steps than an event of its size is allowed.
    OutOfSteps,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absent(name) => write!(f, "the field `{name}` is absent"),
            Self::NoKey => f.write_str("a map has no such key"),
            Self::WrongType => f.write_str("a value is null, or of a type that does not fit there"),
            Self::OutOfRange => f.write_str("a number, an index or a time is out of range"),
            Self::DivisionByZero => f.write_str("it divides by zero"),
            Self::Invalid(form) => write!(f, "a value is no valid {form}"),
            Self::OutOfSteps => f.write_str("it takes more steps than one event is allowed"),
        }
    }
}

impl std::error::Error for Error {}
