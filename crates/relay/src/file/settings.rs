//! The keys of a `file` sink. The main type is [`FileSink`].

use gts_gateway_document::{Fault, Faults, FilePath, Span};
use schemars::JsonSchema;
use serde::Deserialize;

/// Appends each delivery as one line to `<dir>/<topic>.jsonl`, and syncs it before it confirms.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FileSink {
    /// The folder, which is made if it is missing.
    pub dir: FilePath,
}

impl FileSink {
    /// Reports a folder that cannot be one.
    pub fn verify(&self, span: &Span, faults: &mut Faults) {
        if self.dir.exists() && !self.dir.is_dir() {
            let message = format!("`dir` must be a folder, and {} is not", self.dir.display());
            faults.push(Fault::error(message).at(span));
        }
    }
}
