//! What the code for Avro, Protobuf, XSD and JSON Structure has in common.

pub(super) mod attributes;
pub(super) mod cursor;
mod difference;
mod error;
pub(super) mod growth;

pub(super) use self::difference::{Difference, child_path};
pub(super) use self::error::{Place, SchemaError};
pub(super) use gts_gateway_event::json::MAX_DEPTH;
