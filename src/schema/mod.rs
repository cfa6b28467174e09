//! Schemas.

/// Where and how a body does not fit its type.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Violation {
    pub(crate) path: String,
    pub(crate) message: String,
}

mod avro;
pub(crate) mod foreign;
mod protobuf;
mod structure;
#[cfg(feature = "xsd")]
mod xsd;
