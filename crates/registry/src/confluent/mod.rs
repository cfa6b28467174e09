//! Confluent's view of the registry: subjects, their [`Version`]s, and numbered [`Schema`]s.
//!
//! Version n of a subject is minor n of a GTS type, and [`SubjectMap`] says of which. The store
//! holds subjects, not their types, so a mapping that is added later applies to what is there.

mod binding;
pub mod contract;
mod draft;
mod naming;
mod records;
mod schema;
mod subjects;
mod write;

pub use draft::Draft;
pub use naming::{SubjectMap, SubjectMapping};
pub(crate) use records::Index;
pub use records::{MAX_NUMBER, Numbered, RECORD_PREFIX, Status};
pub use schema::{Reference, Schema, SchemaType};
pub use subjects::{Subjects, Version};
pub use write::Added;
