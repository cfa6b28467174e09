//! Schemas.

mod avro;
pub(crate) mod foreign;
mod protobuf;
mod structure;
mod violation;
#[cfg(feature = "xsd")]
mod xsd;

pub(crate) use foreign::Format;
pub(crate) use violation::{BodyError, Violation};
