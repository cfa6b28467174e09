//! Runs the real binary and real brokers for tests. The main types are [`Project`], [`Gateway`]
//! and [`Nats`]. Whatever a test starts is ended and removed when its value is dropped.
//!
//! | variable | effect |
//! |---|---|
//! | `GTS_TEST_BINARY` | the gateway to run, in place of the one that Cargo built |
//! | `GTS_TEST_NATS_VERSION` | the NATS server to run, in place of the newest |
//! | `GTS_TEST_TOOLS` | where tools are installed, in place of the target folder |
//! | `GTS_TEST_REQUIRE_TOOLS` | `1` fails a test that would skip for a missing program or missing data |

mod fifo;
mod gateway;
mod go;
mod http;
mod metrics;
pub(crate) mod mock;
mod nats;
mod process;
mod programs;
pub(crate) mod project;
mod tools;
mod wait;

use std::io::Write;
use std::path::{Path, PathBuf};

pub(crate) use fifo::{make_fifo, spawn_into_fifo};
pub(crate) use gateway::Gateway;
pub(crate) use go::{go_package, go_program};
pub(crate) use http::{Reply, client, send};
pub(crate) use metrics::Metrics;
pub(crate) use nats::{Nats, Stored, block_on};
pub(crate) use process::{Output, Process, free_port};
pub(crate) use programs::program;
pub(crate) use project::Project;
pub(crate) use tools::{pypi, tools_folder};
pub(crate) use wait::{eventually, wait_until};

/// A path in this repository.
pub(crate) fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A path under `../shared`, which holds other people's data. If it is absent the test is
/// [skipped](skip), and should return.
pub(crate) fn shared(path: &str) -> Option<PathBuf> {
    let found = repository("../shared").join(path);
    if !found.exists() {
        skip(&format!("../shared/{path} is absent"));
        return None;
    }
    Some(found)
}

/// Says that the current test does not run, past the capture of its output. Under
/// `GTS_TEST_REQUIRE_TOOLS=1` the test fails instead.
pub(crate) fn skip(why: &str) {
    let required = std::env::var_os("GTS_TEST_REQUIRE_TOOLS").is_some_and(|value| value == "1");
    assert!(!required, "{why}, and GTS_TEST_REQUIRE_TOOLS is 1");
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    let line = format!("SKIPPED {test}: {why}\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}
