//! The decision beside its peers. Each figure is a ratio of medians, taken in turns in one run.
//!
//! `cargo bench -p gts-gateway-bench` runs every comparison; names after `--` choose among them.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing,
    clippy::string_slice
)]

mod checks;
mod frames;
mod harness;
mod masks;
mod metered;
mod mix;
mod orders;
mod peers;
mod plot;
mod race;
mod scaling;
#[allow(dead_code, reason = "the relay benchmark uses the rest")]
#[path = "../relay/workload.rs"]
mod workload;
mod worst;

use orders::Orders;

/// The gateway's allocator, so that the peers have it too.
#[global_allocator]
static ALLOCATOR: worst::Counting = worst::Counting;

type Comparison = fn(&Orders);

const COMPARISONS: [(&str, Comparison); 13] = [
    ("decision", peers::decision),
    ("authorization", peers::authorization),
    ("cast", peers::cast),
    ("masks", masks::three_fields),
    ("frames", frames::admission),
    ("check", checks::check),
    ("migration", checks::migration),
    ("rules", scaling::rules),
    ("sizes", scaling::sizes),
    ("rejections", scaling::rejections),
    ("worst", worst::shapes),
    ("mix", mix::one_thread),
    ("threads", mix::two_threads),
];

fn main() {
    let names: Vec<String> = std::env::args()
        .skip(1)
        .filter(|name| !name.starts_with('-'))
        .collect();
    let known = COMPARISONS.map(|(name, _)| name);
    assert!(
        names.iter().all(|name| known.contains(&name.as_str())),
        "choose among {known:?}"
    );
    let orders = Orders::find();
    println!(
        "The event: {}, {} bytes.\n",
        orders.origin,
        orders.event.len()
    );
    println!("| what | ours | beside | theirs | ratio | target | |\n|---|---|---|---|---|---|---|");
    for (name, compare) in COMPARISONS {
        if names.is_empty() || names.iter().any(|chosen| chosen == name) {
            compare(&orders);
        }
    }
}
