//! What a compiler reports: a [`Flaw`], at a [`Place`].

/// Something wrong with a schema, or worth a warning.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Flaw {
    pub(crate) message: String,
    pub(crate) place: Place,
    pub(crate) is_error: bool,
}

impl Flaw {
    pub(crate) fn error(place: Place, message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            place,
            is_error: true,
        }
    }
}

/// Where in a schema a [`Flaw`] is.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Place {
    /// A JSON Pointer into the document.
    Pointer(String),
    /// A line and a column, counted from 1.
    Line(u32, u32),
    Whole,
}

impl Place {
    pub(crate) fn line(line: usize, column: usize) -> Self {
        let narrow = |count: usize| u32::try_from(count.max(1)).unwrap_or(u32::MAX);
        Self::Line(narrow(line), narrow(column))
    }
}
