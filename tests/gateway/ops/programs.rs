//! Finds the programs that the tests cannot install themselves. The main function is [`program`].

use std::path::PathBuf;

use crate::harness::skip;

/// Where `name` is on the `PATH`. If it is not, the test is reported as skipped and should return,
/// or fails under `GTS_TEST_REQUIRE_TOOLS=1`.
pub(super) fn program(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&path)
        .map(|folder| folder.join(name))
        .find(|file| file.is_file());
    if found.is_none() {
        let required = std::env::var_os("GTS_TEST_REQUIRE_TOOLS").is_some_and(|value| value == "1");
        assert!(
            !required,
            "{name} is not installed, and GTS_TEST_REQUIRE_TOOLS is 1"
        );
        skip(&format!("{name} is not installed"));
    }
    found
}
