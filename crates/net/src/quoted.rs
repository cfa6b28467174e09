//! Quoted strings in HTTP headers.

/// Removes the backslash escapes from the content of an HTTP quoted string.
pub fn unescape(quoted: &str) -> String {
    let mut chars = quoted.chars();
    let next = || {
        chars
            .next()
            .and_then(|c| if c == '\\' { chars.next() } else { Some(c) })
    };
    std::iter::from_fn(next).collect()
}
