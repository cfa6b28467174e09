//! The Kafka proxy beside a direct connection and HAProxy, on Apache Kafka with its own performance
//! tools. The three take turns in each round. The part `nats` has the NATS proxy beside HAProxy.
//!
//! `cargo bench -p gts-gateway --bench proxy` runs every part, or those named after `--`: `default`
//! and `large` for the producer's batches, and `idle`. It needs Linux, a JDK, Maven and HAProxy, and
//! an otherwise idle machine.
//!
//! | variable | effect |
//! |---|---|
//! | `GTS_TEST_BINARY` | the gateway to measure, in place of the one that Cargo built |
//! | `GTS_BENCH_ROUNDS` | how often each side runs; 5 by default |
//! | `GTS_BENCH_RECORDS` | how many records a saturated run has; 500,000 by default |

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing,
    clippy::string_slice
)]

#[allow(dead_code, reason = "the tests use more of it")]
#[path = "../../tests/gateway/kafka/cluster.rs"]
mod cluster;
#[allow(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../../tests/gateway/harness/mod.rs"]
mod harness;
mod idle;
#[path = "../../tests/gateway/kafka/install.rs"]
mod install;
mod load;
mod nats;
mod setup;
mod traffic;
#[path = "../relay/usage.rs"]
mod usage;
#[allow(dead_code, reason = "the relays use more of it")]
#[path = "../relay/workload.rs"]
mod workload;

const PARTS: [&str; 4] = ["default", "large", "idle", "nats"];

fn main() {
    let names: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    assert!(
        names.iter().all(|name| PARTS.contains(&name.as_str())),
        "choose among {PARTS:?}"
    );
    let is_chosen = |part: &str| names.is_empty() || names.iter().any(|name| name == part);

    if is_chosen("nats") {
        nats::compare();
    }
    if names == ["nats"] {
        return;
    }
    let setup = setup::Setup::start();
    let mut load = load::Load::start();
    for (part, batch_bytes) in [("default", 16 * 1024), ("large", 256 * 1024)] {
        if is_chosen(part) {
            traffic::compare(&setup, &mut load, batch_bytes);
        }
    }
    if is_chosen("idle") {
        idle::measure(&setup);
    }
}
