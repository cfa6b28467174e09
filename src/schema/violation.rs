//! Why an event does not fit its type: [`Violation`] and [`BodyError`].

/// One rule that an event breaks.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Violation {
    pub(crate) path: String,
    pub(crate) message: String,
}

/// Why a body that is not JSON is refused.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum BodyError {
    Malformed(String),
    Violations(Vec<Violation>),
}
