//! The file in which `schema pull` notes what its registry had admitted: [`Manifest`].
//!
//! `schema push` marks the files that are still the same, so that a registry can restore them
//! without comparing them again.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// Readers of a folder skip a name that starts with a dot.
const FILE_NAME: &str = ".admitted.json";

/// The checksum of each admitted file of one folder, by its name.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Manifest(BTreeMap<String, String>);

impl Manifest {
    /// The manifest of `folder`. A missing or broken one is empty.
    pub(super) fn of(folder: &Path) -> Self {
        let bytes = std::fs::read(Self::path(folder)).unwrap_or_default();
        serde_json::from_slice(&bytes).unwrap_or_default()
    }

    pub(super) fn path(folder: &Path) -> PathBuf {
        folder.join(FILE_NAME)
    }

    pub(super) fn add(&mut self, name: &str, content: &[u8]) {
        self.0.insert(name.to_owned(), checksum(content));
    }

    /// Whether `file` is as it was pulled.
    pub(super) fn has(&self, file: &Path) -> bool {
        let listed = file.file_name().and_then(|name| self.0.get(name.to_str()?));
        listed.is_some_and(|sum| std::fs::read(file).is_ok_and(|it| checksum(&it) == *sum))
    }
}

fn checksum(content: &[u8]) -> String {
    hex::encode(Sha256::digest(content))
}
