//! Files that people write, in JSON, JSONC or YAML, read into [`Node`]s that know their file and line.

mod deserializer;
mod environment;
mod fields;
mod jsonc;
mod kinds;
mod node;
#[cfg(test)]
mod tests;
mod text;
mod walk;
mod yaml;

use std::path::Path;

pub(crate) use deserializer::deserialize;
pub(crate) use environment::expand_environment;
pub(crate) use fields::{FilePath, Interval, Located, Merged, Secret};
pub(crate) use kinds::kinds_schema;
pub(crate) use node::Node;
pub(crate) use text::{decode, read_text};
pub(crate) use walk::{files, tidy};

use crate::fault::Fault;

/// How deep lists and mappings may nest.
const MAX_DEPTH: usize = 128;

/// How a file is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Syntax {
    /// JSON, with comments and trailing commas allowed.
    Json,
    Yaml,
}

impl Syntax {
    /// The syntax that a file's extension stands for.
    pub(crate) fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "json" | "jsonc" => Some(Self::Json),
            "yaml" | "yml" => Some(Self::Yaml),
            _ => None,
        }
    }
}

/// The documents of a file; none if it is empty. An unknown extension is read as YAML.
pub(crate) fn read(path: &Path) -> Result<Vec<Node>, Fault> {
    parse(
        &read_text(path)?,
        Syntax::of(path).unwrap_or(Syntax::Yaml),
        path,
    )
}

/// The documents of a text, which came from `file`.
pub(crate) fn parse(text: &str, syntax: Syntax, file: &Path) -> Result<Vec<Node>, Fault> {
    match syntax {
        Syntax::Json => jsonc::parse(text, file.into()),
        Syntax::Yaml => yaml::parse(text, file.into()),
    }
}
