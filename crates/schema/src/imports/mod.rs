//! Schemas that name others. A definition's [`Import`](crate::Import)s are registered types, and its
//! [`Include`]s are documents without an identifier, which it carries along.

mod entry;
mod gather;
mod include;
mod mention;

pub use self::entry::ImportEntry;
pub(super) use self::gather::{Imported, gather};
pub use self::include::Include;
pub use self::mention::{Mention, mentions, names};
pub use crate::json::{iglu_key, in_gts_terms, older_draft, refs, written_id};
pub use crate::protobuf::ProtoSummary;

/// The most documents that one schema may import, directly or not.
pub const MAX_DOCUMENTS: usize = 512;
/// The most bytes that those documents may have together.
pub const MAX_BYTES: usize = 8 << 20;

pub(super) fn too_many() -> String {
    format!(
        "it imports more than {MAX_DOCUMENTS} documents, or more than {} MiB",
        MAX_BYTES >> 20
    )
}
