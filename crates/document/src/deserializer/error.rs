//! [`Error`]: serde's errors, worded for someone who edits a YAML file.

use std::fmt;

use serde::de::{self, Expected, Unexpected};

use super::{Attempt, Node, address};
use crate::Fault;

#[derive(Debug)]
pub(super) struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    fault: Fault,
    missing: Option<&'static str>,
    /// The address of the faulty node, once it is known.
    node_address: Option<usize>,
    /// The fault is a consequence of one that is already reported.
    is_consequence: bool,
}

impl Error {
    /// Attributes the fault to `node`, unless it is already attributed to a node inside it.
    pub(super) fn locate(mut self, node: &Node, attempt: &Attempt<'_>) -> Self {
        let details = &mut *self.0;
        if details.node_address.is_none() {
            details.node_address = Some(address(node));
            details.fault.span.get_or_insert_with(|| node.span.clone());
            details.is_consequence = details
                .missing
                .and_then(|key| node.get(key))
                .is_some_and(|value| !attempt.includes(value));
        }
        self
    }

    pub(super) fn into_parts(self) -> (Option<Fault>, usize) {
        (
            (!self.0.is_consequence).then_some(self.0.fault),
            self.0.node_address.unwrap_or_default(),
        )
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self(Box::new(Details {
            fault,
            missing: None,
            node_address: None,
            is_consequence: false,
        }))
    }
}

pub(super) fn unknown_key(key: &str, known: &[&str]) -> Fault {
    Fault::error(format!("unknown key `{key}`")).suggest(key, known.iter().copied())
}

impl de::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Fault::error(message.to_string()).into()
    }

    // The value itself is left out: it may be a secret in the wrong place.
    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let found = match found {
            Unexpected::Unit | Unexpected::Option => "nothing",
            Unexpected::Bool(_) => "true or false",
            Unexpected::Unsigned(_) | Unexpected::Signed(_) => "a number",
            Unexpected::Float(_) => "a number with a fraction",
            Unexpected::Seq => "a list",
            Unexpected::Map => "a mapping",
            _ => "text",
        };
        Self::custom(format!("expected {}, found {found}", describe(expected)))
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::custom(format!("expected {}, found {found}", describe(expected)))
    }

    fn unknown_variant(word: &str, known: &'static [&'static str]) -> Self {
        Fault::error(format!("unknown value `{word}`"))
            .suggest(word, known.iter().copied())
            .into()
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        unknown_key(key, known).into()
    }

    fn missing_field(key: &'static str) -> Self {
        let mut error = Self::custom(format!("the key `{key}` is missing"));
        error.0.missing = Some(key);
        error
    }
}

fn describe(expected: &dyn Expected) -> String {
    let expected = expected.to_string();
    match expected.as_str() {
        "a sequence" => "a list",
        "a string" => "text",
        "a boolean" => "true or false",
        "u16" => "a whole number from 0 to 65535",
        "u8" | "u32" | "u64" | "usize" => "a whole number, not negative",
        "i32" | "i64" => "a whole number",
        "f32" | "f64" => "a number",
        other if other == "a map" || other.starts_with("struct ") => "a mapping",
        other if other.starts_with("a nonzero u") => "a whole number above 0",
        other => other,
    }
    .to_owned()
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.fault.message)
    }
}

impl std::error::Error for Error {}
