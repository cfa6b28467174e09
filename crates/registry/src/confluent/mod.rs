//! Confluent's view of the registry: subjects, their versions, and numbered [`Schema`]s.
//!
//! Version n of a subject is minor n of a GTS type. [`SubjectMap`] says of which.

mod naming;
mod schema;

pub use naming::{SubjectMap, SubjectMapping};
pub use schema::{Reference, Schema, SchemaType};
