//! [`HeaderFilter`]: which of a producer's headers a reader gets.

use std::fmt;

use crate::{Header, cloudevent};

/// The `headers` and `drop_headers` of a route or a mask. A name matches in any letter case, and
/// may end in `*`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HeaderFilter {
    /// If set, only these pass.
    only: Option<Vec<String>>,
    dropped: Vec<String>,
}

impl HeaderFilter {
    /// The filter of these lists, or `None` if they let every header pass.
    pub fn new(only: Option<Vec<String>>, dropped: Vec<String>) -> Option<Self> {
        (only.is_some() || !dropped.is_empty()).then_some(Self { only, dropped })
    }

    /// Why `name` cannot stand in a list, if it cannot.
    pub fn verify_name(name: &str) -> Result<(), String> {
        let start = name.strip_suffix('*').unwrap_or(name);
        if name.is_empty() || start.contains(|c: char| c == '*' || c == ',' || c.is_whitespace()) {
            return Err(format!(
                "{name:?} is no header name; write one name, or the start of one and `*`"
            ));
        }
        Ok(())
    }

    /// Whether the reader gets `header`. It always gets those that it needs to decode the event.
    pub fn passes(&self, header: &Header) -> bool {
        let matches = |name: &String| match name.strip_suffix('*') {
            Some(start) => header.starts_with(start),
            None => header.is(name),
        };
        let is_listed = (self.only.as_ref()).is_none_or(|only| only.iter().any(matches));
        (is_listed && !self.dropped.iter().any(matches))
            || header.describes_body()
            || cloudevent::is_required_header(header)
    }
}

impl Header {
    /// Whether it says how to decode the event: its type, its schema or its encoding.
    #[doc(hidden)]
    pub fn describes_body(&self) -> bool {
        let names = [
            "content-type",
            "gts-type",
            "gts-cast-from",
            "__value_schema_id",
            "__key_schema_id",
        ];
        names.iter().any(|name| self.is(name))
            || cloudevent::attribute_of(self).is_some_and(cloudevent::describes_data)
    }
}

impl fmt::Display for HeaderFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.only.as_deref() {
            None => f.write_str("all headers")?,
            Some([]) => f.write_str("no headers")?,
            Some(only) => write!(f, "only the headers {}", only.join(", "))?,
        }
        if !self.dropped.is_empty() {
            write!(f, " except {}", self.dropped.join(", "))?;
        }
        Ok(())
    }
}
