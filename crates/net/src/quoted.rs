//! Quoted strings in HTTP headers.

/// The text between the quotes of an HTTP quoted string, less its backslashes.
pub fn unescape(quoted: &str) -> String {
    let mut chars = quoted.chars();
    let next = || {
        chars
            .next()
            .and_then(|c| if c == '\\' { chars.next() } else { Some(c) })
    };
    std::iter::from_fn(next).collect()
}
