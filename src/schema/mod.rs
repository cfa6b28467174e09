//! Schemas: a validator for each type, compatibility between minors, and casts. A [`Definition`] is
//! a schema or an instance as given; a [`Catalog`] compiles definitions into [`Type`]s.

mod avro;
mod cast;
mod catalog;
mod compat;
mod compile;
mod definition;
mod entity;
pub(crate) mod foreign;
mod json;
mod language;
mod protobuf;
mod retag;
mod structure;
#[cfg(test)]
mod tests;
mod violation;
#[cfg(feature = "xsd")]
mod xsd;

pub(crate) use cast::{Cast, CastPlan};
pub(crate) use catalog::{Catalog, Formats};
pub(crate) use compat::{Change, Mode, Report, Rules, compare};
pub(crate) use definition::Definition;
pub(crate) use entity::{Instance, Type};
pub(crate) use foreign::Format;
pub(crate) use violation::{BodyError, Violation};
