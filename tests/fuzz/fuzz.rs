//! Runs the target that `GTS_FUZZ_TARGET` names under libFuzzer. `scripts/fuzz` builds and starts it.

#![no_main]
#![expect(clippy::expect_used, reason = "a run without a target cannot start")]

use std::sync::LazyLock;

use gts_gateway_fuzz::{TARGETS, Target};

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let name = std::env::var("GTS_FUZZ_TARGET").expect("GTS_FUZZ_TARGET names a target");
    TARGETS
        .into_iter()
        .find(|(known, _)| *known == name)
        .expect("a known target")
        .1
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| TARGET(input));
