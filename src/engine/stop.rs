//! [`Stop`]: the verdict with which a stage ends a decision.

use super::{Reason, Rejection, Verdict};

/// How a decision ends early. It is boxed to keep the good path's results small.
pub(super) type Stop = Box<Verdict>;

#[cold]
pub(super) fn refuse(reason: Reason, detail: impl Into<String>) -> Stop {
    Box::new(Verdict::Rejected(Rejection::new(reason, detail)))
}

#[cold]
pub(super) fn malformed(detail: impl ToString) -> Stop {
    refuse(Reason::Malformed, detail.to_string())
}

impl From<Rejection> for Stop {
    fn from(rejection: Rejection) -> Self {
        Box::new(Verdict::Rejected(rejection))
    }
}
