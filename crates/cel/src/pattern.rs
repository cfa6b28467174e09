//! The regular expressions of `matches`, which CEL defines as RE2's. The main type is [`Patterns`].

use std::collections::BTreeMap;
use std::sync::Arc;

use regex::{Regex, RegexBuilder};

/// Matching can take time in proportion to the compiled size, for each byte.
const MAX_COMPILED_BYTES: usize = 1 << 20;

/// The compiled patterns of one expression, by their text.
#[derive(Debug, Clone, Default)]
pub(crate) struct Patterns(BTreeMap<String, Arc<Regex>>);

impl Patterns {
    pub(crate) fn compile(&mut self, text: &str) -> Result<Arc<Regex>, String> {
        if let Some(known) = self.0.get(text) {
            return Ok(known.clone());
        }
        let built = RegexBuilder::new(&with_ascii_classes(text))
            .size_limit(MAX_COMPILED_BYTES)
            .build();
        let regex = Arc::new(built.map_err(|error| {
            let error = error.to_string();
            let cause = error.rsplit("error: ").next().unwrap_or(&error);
            format!("`{text}` is no valid pattern: {cause}")
        })?);
        self.0.insert(text.to_owned(), regex.clone());
        Ok(regex)
    }
}

/// In RE2, `\d`, `\w`, `\s` and `\b` know only ASCII. In the `regex` crate they know all of Unicode.
fn with_ascii_classes(pattern: &str) -> String {
    let mut rewritten = String::with_capacity(pattern.len());
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        if character != '\\' {
            rewritten.push(character);
            continue;
        }
        match characters.next() {
            Some('d') => rewritten.push_str("[0-9]"),
            Some('D') => rewritten.push_str("[^0-9]"),
            Some('w') => rewritten.push_str("[0-9A-Za-z_]"),
            Some('W') => rewritten.push_str("[^0-9A-Za-z_]"),
            Some('s') => rewritten.push_str(r"[\t\n\f\r\x20]"),
            Some('S') => rewritten.push_str(r"[^\t\n\f\r\x20]"),
            Some('b') => rewritten.push_str(r"(?-u:\b)"),
            Some('B') => rewritten.push_str(r"(?-u:\B)"),
            // RE2 reads these as themselves, and the crate as word boundaries.
            Some(bracket @ ('<' | '>')) => rewritten.push(bracket),
            other => rewritten.extend(Some('\\').into_iter().chain(other)),
        }
    }
    rewritten
}
