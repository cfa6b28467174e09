//! Record batches in format 2: reading them in place, and editing them.
//!
//! A [`Batch`] gives its [`Records`], and an [`Editor`] makes the batch that a peer gets instead.

mod batch;
mod compression;
mod editor;
mod record;

pub use self::batch::Batch;
pub(crate) use self::batch::{Producer, commit_marker};
pub use self::editor::{Edited, Editor};
pub use self::record::{Record, Records};
use crate::{ErrorCode, ProtocolError};

/// Why a batch cannot be read or written.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BatchError {
    /// It is in the format of Kafka before 0.11.
    #[error("the records are in the message format v{0}, and only v2 is supported")]
    OldFormat(i8),
    /// It was damaged on its way.
    #[error("the batch does not fit its checksum")]
    Checksum,
    /// Its records take more than this many bytes.
    #[error("the batch takes more than {0} bytes without compression; send smaller batches")]
    TooLarge(usize),
    /// It breaks the format in this way.
    #[error("the batch is malformed: {0}")]
    Malformed(String),
}

impl BatchError {
    fn malformed(cause: impl ToString) -> Self {
        Self::Malformed(cause.to_string())
    }

    /// The code with which a broker refuses such a batch.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Checksum => ErrorCode::CORRUPT_MESSAGE,
            Self::TooLarge(_) => ErrorCode::MESSAGE_TOO_LARGE,
            Self::OldFormat(_) | Self::Malformed(_) => ErrorCode::INVALID_RECORD,
        }
    }
}

impl From<ProtocolError> for BatchError {
    #[cold]
    fn from(error: ProtocolError) -> Self {
        Self::malformed(error)
    }
}
