//! Parses JSON, JSONC and YAML files into [`Node`]s, which know their file and line.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod deserializer;
mod environment;
mod fault;
mod fields;
mod jsonc;
mod kinds;
mod node;
mod printable;
#[cfg(test)]
mod tests;
mod text;
mod yaml;

use std::path::{Path, PathBuf};

pub use deserializer::deserialize;
pub use environment::expand_environment;
pub use fault::{Fault, Faults, Severity, Span, nearest};
pub use fields::{FilePath, Interval, Located, Merged, Secret};
pub use kinds::tagged_schema;
pub use node::Node;
pub use printable::printable;
pub use text::decode;

/// How deep lists and mappings may nest.
const MAX_DEPTH: usize = 128;

/// Reads the files that a document names. The caller passes one in, as this crate does no I/O.
pub trait FileReader {
    /// The text of a file.
    fn read_text(&self, path: &Path) -> Result<String, Fault>;

    /// A shorter path to the same file.
    fn normalize(&self, path: &Path) -> PathBuf;
}

/// A [`FileReader`] for documents that may name no file.
#[derive(Debug)]
pub struct NoFiles;

impl FileReader for NoFiles {
    fn read_text(&self, path: &Path) -> Result<String, Fault> {
        Err(Fault::error("no file can be read here").in_file(path))
    }

    fn normalize(&self, path: &Path) -> PathBuf {
        path.to_owned()
    }
}

/// How a file is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    /// JSON, with comments and trailing commas allowed.
    Json,
    /// YAML 1.2.
    Yaml,
}

impl Syntax {
    /// The syntax that a file's extension stands for.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "json" | "jsonc" => Some(Self::Json),
            "yaml" | "yml" => Some(Self::Yaml),
            _ => None,
        }
    }
}

/// The documents of a text, which came from `file`.
pub fn parse(text: &str, syntax: Syntax, file: &Path) -> Result<Vec<Node>, Fault> {
    match syntax {
        Syntax::Json => jsonc::parse(text, file.into()),
        Syntax::Yaml => yaml::parse(text, file.into()),
    }
}
