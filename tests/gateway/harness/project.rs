//! A scratch folder in which the real binary runs. The main type is [`Project`].

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use serde_json::Value;
use tempfile::TempDir;

use super::{Gateway, Output};

/// The gateway to run. A benchmark swaps it to compare two builds.
pub(crate) static BINARY: LazyLock<Mutex<OsString>> = LazyLock::new(|| {
    let built = || env!("CARGO_BIN_EXE_gts-gateway").into();
    std::env::var_os("GTS_TEST_BINARY")
        .unwrap_or_else(built)
        .into()
});

/// An empty folder for one test's configuration and data. It lasts as long as its last clone.
#[derive(Clone)]
pub(crate) struct Project {
    folder: Arc<TempDir>,
}

impl Project {
    /// Makes the folder.
    pub(crate) fn new() -> Self {
        Self {
            folder: tempfile::Builder::new()
                .prefix("gts-test-")
                .tempdir()
                .unwrap()
                .into(),
        }
    }

    /// The full path of a file in the project; `""` is the folder itself.
    pub(crate) fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    /// Writes a file in one step, with the folders above it.
    pub(crate) fn write(&self, file: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(file);
        let folder = path.parent().unwrap();
        std::fs::create_dir_all(folder).unwrap();
        let draft = tempfile::NamedTempFile::new_in(folder).unwrap();
        std::fs::write(&draft, content).unwrap();
        draft.persist(path).unwrap();
        self
    }

    /// A file's text, which is empty if there is no such file.
    pub(crate) fn read(&self, file: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path(file)).unwrap_or_default()).into_owned()
    }

    /// The finished lines of a JSON Lines file, such as a file sink writes.
    pub(crate) fn json_lines(&self, file: &str) -> Vec<Value> {
        let text = self.read(file);
        let lines = text
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'));
        lines
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// The gateway's binary with `args`, to be run in the project.
    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(&*BINARY.lock());
        command
            .args(args)
            .current_dir(self.folder.path())
            .env("NO_COLOR", "1")
            .env_remove("GTS_LOG");
        command
    }

    /// Runs a command to its end.
    #[track_caller]
    pub(crate) fn run(&self, args: &[&str]) -> Output {
        self.run_with_input(args, "")
    }

    /// Runs a command to its end, with `input` on its standard input.
    #[track_caller]
    pub(crate) fn run_with_input(&self, args: &[&str], input: impl AsRef<[u8]>) -> Output {
        Output::of(&mut self.command(args), input)
    }

    /// Starts `run`, and waits for its admin listener only. The folder lasts as long as the gateway.
    #[track_caller]
    pub(crate) fn spawn(&self) -> Gateway {
        Gateway::spawn(&mut self.command(&["run"])).keeping(self.clone())
    }

    /// Starts `run`, and waits until the gateway is ready.
    #[track_caller]
    pub(crate) fn start(&self) -> Gateway {
        let gateway = self.spawn();
        gateway.wait_until_ready();
        gateway
    }
}
