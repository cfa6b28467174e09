//! Parts of the path and the message of a violation.

use std::borrow::Cow;

/// The start of `text`, so that a message never grows with what it quotes.
pub(super) fn clip(text: &str, max_bytes: usize) -> Cow<'_, str> {
    match text.get(..text.floor_char_boundary(max_bytes)) {
        Some(start) if start.len() < text.len() => Cow::Owned(format!("{start}…")),
        _ => Cow::Borrowed(text),
    }
}

/// `pointer` followed by one more step.
pub(super) fn child_pointer(pointer: &str, step: &str) -> String {
    let mut child = String::with_capacity(pointer.len() + step.len() + 1);
    child.push_str(pointer);
    child.push('/');
    referencing::write_escaped_str(&mut child, step);
    child
}
