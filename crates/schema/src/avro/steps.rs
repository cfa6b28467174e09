//! What a resolution consists of: each [`Step`] of a cast, and each [`Note`] on a difference.

use super::model::TypeId;

pub(super) type StepId = usize;

/// How to turn one value of the writer into one of the reader.
#[derive(Debug)]
pub(super) enum Step {
    /// Copies the bytes of a value of this writer's type.
    Copy(TypeId),
    IntegerToFloat,
    IntegerToDouble,
    FloatToDouble,
    /// For each symbol of the writer, its index in the reader, or why it has none.
    Enum(Vec<Result<usize, String>>),
    Array(StepId),
    Map(StepId),
    FromUnion(Vec<StepId>),
    IntoUnion(usize, StepId),
    Record {
        read: Vec<(String, Use)>,
        write: Vec<Origin>,
    },
    Fail(String),
}

/// What becomes of a field of the writer.
#[derive(Debug)]
pub(super) enum Use {
    Keep(StepId),
    Drop(TypeId),
}

/// Where a field of the reader comes from.
#[derive(Debug)]
pub(super) enum Origin {
    Written(usize),
    Default(Vec<u8>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Effect {
    /// The reader supplies a default.
    Defaulted,
    /// Every value is still read, as another type or under another name.
    Converted,
    FailsSome,
    FailsAll,
}

#[derive(Debug)]
pub(super) struct Note {
    pub(super) path: String,
    pub(super) message: String,
    pub(super) effect: Effect,
}

impl Note {
    pub(super) fn fails(&self) -> bool {
        matches!(self.effect, Effect::FailsSome | Effect::FailsAll)
    }

    pub(super) fn describe(&self) -> String {
        match self.path.as_str() {
            "" => self.message.clone(),
            path => format!("{path}: {}", self.message),
        }
    }
}
