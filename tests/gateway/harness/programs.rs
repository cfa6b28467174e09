//! Finds the programs that the tests cannot install themselves. The main function is [`program`].

use std::path::PathBuf;

use super::skip;

/// Where `name` is on the `PATH`. If it is not, the test is reported as skipped and should return,
/// or fails under `GTS_TEST_REQUIRE_TOOLS=1`.
pub(crate) fn program(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&path)
        .map(|folder| folder.join(name))
        .find(|file| file.is_file());
    if found.is_none() {
        skip(&format!("{name} is not installed"));
    }
    found
}
