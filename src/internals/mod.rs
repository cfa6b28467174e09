//! Ways in for the benchmarks and the fuzzer. Nothing here is promised to last.

mod bench;
pub mod fuzz;

pub use bench::Metered;
