//! [`Body`]: an event's body, once its type has said how to read it.

use super::stop::{Stop, malformed};
use crate::{
    event::{
        cloudevent::Envelope,
        json::{Node, ScanError},
        without_bom,
    },
    schema::Violation,
};

/// What the schema applies to.
pub(super) enum Data<'a> {
    Tombstone,
    Json(Node<'a>),
    /// Bytes of another format, and how they do not fit their type.
    Bytes(&'a [u8], Vec<Violation>),
    /// Bytes that are not JSON, of a type that is not registered.
    Unknown(&'a [u8], &'a ScanError),
}

/// An event's body, read.
pub(super) struct Body<'a> {
    pub(super) data: Data<'a>,
    /// The CloudEvent around the data.
    pub(super) envelope: Option<Envelope<'a>>,
    /// How many gateways it has passed.
    pub(super) hops: u8,
}

impl Body<'_> {
    /// With no schema to say what format it has, a body that starts as JSON must be JSON.
    pub(super) fn refuse_broken_json(&self) -> Result<(), Stop> {
        match self.data {
            Data::Unknown(bytes, error)
                if matches!(
                    without_bom(bytes).trim_ascii_start(),
                    [] | [b'{' | b'[' | b'"', ..]
                ) =>
            {
                Err(malformed(error))
            }
            _ => Ok(()),
        }
    }
}
