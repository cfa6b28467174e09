//! Schemas: a validator for each type, compatibility between minors, and casts. A [`Definition`] is
//! a schema or an instance as given; a [`Catalog`] compiles definitions into [`Type`]s.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod avro;
mod cast;
mod catalog;
mod compat;
mod compile;
pub mod confluent;
mod declared;
mod definition;
mod entity;
pub mod formats;
mod framed;
pub mod imports;
mod json;
mod language;
mod lifecycle;
mod mask;
mod protobuf;
mod retag;
mod selection;
mod structure;
mod tags;
#[cfg(test)]
mod tests;
mod violation;

pub use cast::{Assignment, Cast, CastError, CastPlan, Flaw, Set, Stage};
pub use catalog::{Catalog, Formats};
pub use compat::{Change, Mode, Report, Rules, compare, is_cleanly_compatible};
pub use definition::{Definition, Import, SubjectVersion};
pub use entity::{Instance, Type};
pub use formats::Format;
pub use framed::file_type;
pub use gts_gateway_event::{BodyError, Violation};
pub use imports::Include;
pub use lifecycle::{Deprecation, Lifecycle, Moment};
pub use mask::{MaskKey, MaskPlan, MaskPlanner, MaskedField, REDACTED, Repeat, Repeats, ValueMask};
pub use selection::Selection;
pub use tags::{TaggedField, Tags};
