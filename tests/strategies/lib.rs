//! Seeded inputs for the property tests of several crates.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

/// A configuration that generates the same cases in every run.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(0x675),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Texts that match a regular expression, which is compiled only once.
#[expect(
    clippy::unwrap_used,
    reason = "a bad expression is a fault in the test"
)]
pub fn texts(expression: &str) -> SBoxedStrategy<String> {
    prop::string::string_regex(expression).unwrap().sboxed()
}

/// Identifiers built from few tokens, so that they often share a prefix.
pub fn identifiers() -> impl Strategy<Value = String> {
    texts(
        r"gts\.((a|ab)\.p\._\.(t|u)\.v(1|10)(\.[01])?~){0,2}(a|ab)\.p\._\.(t|u)\.v(1|10)(\.[01])?~?",
    )
}

/// Patterns that those identifiers often match.
pub fn patterns() -> impl Strategy<Value = String> {
    let tail = r"\*|(a|ab)\.(\*|p\.\*|p\._\.(t|u)\.(\*|v\*|v(1|10)(\.\*|(\.[01])?~?)))";
    (texts(r"((a|ab)\.p\._\.t\.v1(\.0)?~){0,1}"), texts(tail))
        .prop_map(|(chain, tail)| format!("gts.{chain}{tail}"))
}

/// Rules for `emit` that often match those identifiers.
pub fn rules(max_rules: usize) -> impl Strategy<Value = Vec<Value>> {
    let conditions = prop::sample::select(vec![
        json!({}),
        json!({}),
        json!({ "a": 1 }),
        json!({ "a": { "ne": 1 } }),
        json!({ "a": { "lt": 2 }, "b": 1 }),
    ]);
    let rule = (prop::bool::weighted(0.7), patterns(), conditions);
    let rule = rule.prop_map(|(allows, pattern, conditions)| json!({ (if allows { "allow" } else { "deny" }): ["emit"], "match": pattern, "where": conditions }));
    prop::collection::vec(rule, 1..max_rules)
}

/// Bodies that make each of the rules' predicates hold, fail and be unevaluable.
pub const BODIES: [&str; 4] = [
    "{}",
    r#"{"a":1,"b":1}"#,
    r#"{"a":2}"#,
    r#"{"a":"text","b":1}"#,
];
