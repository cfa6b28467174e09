//! Schemas that name others. A definition's [`Import`](crate::Import)s are registered types, and its
//! [`Include`]s are documents without an identifier, which it carries along.

mod gather;
mod include;

pub(super) use self::gather::{Imported, gather};
pub use self::include::Include;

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
