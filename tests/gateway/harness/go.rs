//! Builds the tests' Go programs. The main function is [`go_program`].

use std::fs::File;
use std::path::PathBuf;
use std::process::Command;

use super::{program, repository, tools_folder};

/// Builds the Go module in `folder` of this repository, and returns the program's path. Without Go
/// the test is reported as skipped, and should return.
pub(crate) fn go_program(folder: &str) -> Option<PathBuf> {
    go_package(folder, ".")
}

/// The same for another package that the module requires.
pub(crate) fn go_package(folder: &str, package: &str) -> Option<PathBuf> {
    let go = program("go")?;
    let built = tools_folder().join(folder.replace('/', "-"));
    let lock = File::create(built.with_extension("lock")).unwrap();
    lock.lock().unwrap();
    let output = Command::new(go)
        .args(["build", "-buildvcs=false", "-trimpath", "-o"])
        .arg(&built)
        .arg(package)
        .current_dir(repository(folder))
        .output()
        .unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "cannot build {folder}:\n{stderr}");
    Some(built)
}
