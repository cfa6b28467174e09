//! Reads documents from disk, for the crates that do no I/O. The main type is [`Disk`].

mod walk;

use std::path::{Path, PathBuf};

use gts_gateway_document::{Fault, FileReader, Node, Span, Syntax, decode, parse};

pub use self::walk::{list, normalize};

/// The [`FileReader`] that reads the local file system.
#[derive(Debug)]
pub struct Disk;

impl FileReader for Disk {
    fn read_text(&self, path: &Path) -> Result<String, Fault> {
        read_text(path)
    }

    fn normalize(&self, path: &Path) -> PathBuf {
        normalize(path)
    }
}

/// The documents of a file; none if it is empty. An unknown extension is read as YAML.
pub fn read_documents(path: &Path) -> Result<Vec<Node>, Fault> {
    parse(
        &read_text(path)?,
        Syntax::of(path).unwrap_or(Syntax::Yaml),
        path,
    )
}

/// Reads UTF-8, or UTF-16 with a byte-order mark. Every line then ends in `\n`.
pub fn read_text(path: &Path) -> Result<String, Fault> {
    let bytes = std::fs::read(path)
        .map_err(|error| Fault::error(format!("cannot read the file: {error}")).in_file(path))?;
    decode(&bytes).map_err(|fault| {
        let line = fault.span.as_ref().map_or(0, |span| span.line);
        fault.at(&Span {
            file: path.into(),
            line,
            column: 1,
        })
    })
}
