//! The gateway beside bare relays, on real brokers. Each figure is a ratio taken in one run.
//!
//! `cargo bench -p gts-gateway --bench relay` runs every comparison, or those named after `--`.
//! It needs Linux, and an otherwise idle machine.
//!
//! | variable | effect |
//! |---|---|
//! | `GTS_TEST_BINARY` | the gateway to measure, in place of the one that Cargo built |
//! | `GTS_BENCH_BASELINE` | another build of the gateway, which runs in each round too |
//! | `GTS_BENCH_ROUNDS` | how often each side runs |
//! | `GTS_BENCH_SECONDS` | how long the memory run lasts |

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]

mod bare;
mod contender;
#[allow(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../../tests/gateway/harness/mod.rs"]
mod harness;
mod http;
mod jetstream;
mod kafka;
mod memory;
mod report;
mod usage;
mod workload;

/// The gateway's allocator, so that the peers have it too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const COMPARISONS: [(&str, fn()); 4] = [
    ("jetstream", jetstream::compare),
    ("kafka", kafka::compare),
    ("http", http::compare),
    ("memory", memory::measure),
];

fn main() {
    let arguments: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    match arguments
        .iter()
        .map(String::as_str)
        .collect::<Vec<_>>()
        .as_slice()
    {
        // A bare relay is this program again, so that it has a process of its own as the gateway does.
        ["bare-jetstream", url] => harness::block_on(bare::jetstream(url)),
        ["bare-kafka", brokers] => kafka::bare(brokers),
        ["bare-http", url, address] => harness::block_on(bare::http(url, address)),
        names => {
            let known = COMPARISONS.map(|(name, _)| name);
            assert!(
                names.iter().all(|name| known.contains(name)),
                "choose among {known:?}"
            );
            let chosen = COMPARISONS
                .iter()
                .filter(|(name, _)| names.is_empty() || names.contains(name));
            chosen.for_each(|(_, run)| run());
        }
    }
}
