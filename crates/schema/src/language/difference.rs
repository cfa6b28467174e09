//! What a comparison of two versions reports: a [`Difference`].

/// One change between two versions, and the directions that stay compatible despite it.
#[derive(Debug, Clone, PartialEq)]
pub struct Difference {
    pub path: String,
    pub message: String,
    /// The new version still reads what the old one wrote.
    pub backward: bool,
    /// The old version still reads what the new one writes.
    pub forward: bool,
}

/// The path of `step` under `parent`, cut short where a chain of named types makes it endless.
pub(crate) fn child_path(parent: &str, step: &str) -> String {
    match parent.len() {
        0..256 => format!("{parent}/{step}"),
        _ if parent.ends_with('…') => parent.to_owned(),
        _ => format!("{parent}/…"),
    }
}
