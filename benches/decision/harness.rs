//! [`Project`]: a scratch folder with a configuration in it.

use std::{fs, path::PathBuf};

use crate::metered::Metered;
use tempfile::TempDir;

pub(crate) struct Project(TempDir);

impl Project {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    pub(crate) fn write(&self, file: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(file).parent().unwrap()).unwrap();
        fs::write(self.path(file), content).unwrap();
        self
    }

    pub(crate) fn load(&self) -> Metered {
        Metered::load(&self.path("gateway.yaml")).unwrap_or_else(|faults| panic!("{faults}"))
    }
}
