//! What a compiler reports: a [`SchemaError`], at a [`Place`].

/// An error or a warning in a schema.
#[derive(Debug, Clone, PartialEq)]
pub struct SchemaError {
    pub message: String,
    pub place: Place,
    pub is_error: bool,
}

impl SchemaError {
    pub fn error(place: Place, message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            place,
            is_error: true,
        }
    }
}

/// Where in a schema a [`SchemaError`] is.
#[derive(Debug, Clone, PartialEq)]
pub enum Place {
    /// A JSON Pointer into the document.
    Pointer(String),
    /// A line and a column, counted from 1.
    Line(u32, u32),
    Whole,
}

impl Place {
    pub fn line(line: usize, column: usize) -> Self {
        let narrow = |count: usize| u32::try_from(count.max(1)).unwrap_or(u32::MAX);
        Self::Line(narrow(line), narrow(column))
    }
}

#[cfg(feature = "xsd")]
impl From<gts_gateway_xsd::XsdError> for SchemaError {
    fn from(error: gts_gateway_xsd::XsdError) -> Self {
        let line = |(line, column)| Place::Line(line, column);
        Self::error(error.position.map_or(Place::Whole, line), error.message)
    }
}
