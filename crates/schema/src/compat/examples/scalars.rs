//! Strings and numbers at the limits of two schemas.

use serde_json::{Value, json};

use super::sizes;
use crate::json::{EffectiveSchema, Inclusion, Measure, budget};

const FORMATS: [(&str, &str); 19] = [
    ("date", "2025-01-31"),
    ("date-time", "2025-01-31T12:00:00Z"),
    ("duration", "P1D"),
    ("email", "a@example.com"),
    ("hostname", "example.com"),
    ("idn-email", "a@example.com"),
    ("idn-hostname", "example.com"),
    ("ipv4", "192.0.2.1"),
    ("ipv6", "2001:db8::1"),
    ("iri", "https://example.com/"),
    ("iri-reference", "a"),
    ("json-pointer", "/a"),
    ("regex", "a"),
    ("relative-json-pointer", "0"),
    ("time", "12:00:00Z"),
    ("uri", "https://example.com/"),
    ("uri-reference", "a"),
    ("uri-template", "a"),
    ("uuid", "00000000-0000-4000-8000-000000000000"),
];

pub(super) fn strings(effective: &EffectiveSchema<'_>, other: &EffectiveSchema<'_>) -> Vec<String> {
    let formats = effective.formats();
    let mut strings: Vec<String> = FORMATS
        .iter()
        .filter(|(name, _)| formats.contains(name))
        .map(|(_, text)| (*text).to_owned())
        .collect();
    strings.extend(
        effective
            .references()
            .iter()
            .flat_map(|reference| reference.examples()),
    );
    for pattern in effective.patterns() {
        strings.extend(jsonschema_regex::pattern_witness(pattern.as_str()));
        strings.extend(jsonschema_regex::pattern_witness_through_optional_parts(
            pattern.as_str(),
        ));
        for outer in other
            .patterns()
            .into_iter()
            .filter(|outer| *outer != pattern)
        {
            if let Inclusion::Fails(text) = Inclusion::of(pattern, outer) {
                strings.push(text);
            }
        }
    }
    strings.extend(["a", "b", "0", "A", "", "a b%"].map(str::to_owned));
    let stems: Vec<String> = strings.iter().take(8).cloned().collect();
    for length in sizes(effective, other, Measure::Length) {
        for stem in stems.iter().filter(|_| budget::spend(length / 4)) {
            let filler = std::iter::repeat(stem.chars().last().unwrap_or('a'));
            strings.push(stem.chars().chain(filler).take(length).collect());
        }
    }
    strings
}

pub(super) fn numbers(effective: &EffectiveSchema<'_>, other: &EffectiveSchema<'_>) -> Vec<Value> {
    let limits = [effective, other]
        .into_iter()
        .flat_map(|effective| {
            [false, true].map(|is_upper| effective.limit(Measure::Value, is_upper))
        })
        .flatten();
    let mut numbers = vec![
        json!(1),
        json!(0),
        json!(2),
        json!(3),
        json!(-1),
        json!(0.5),
    ];
    let mut bounds = vec![0.0];
    for limit in limits {
        // Integers are stepped exactly, as a float cannot tell large neighbours apart.
        let exact = limit.bound.as_str().parse::<i128>().ok();
        let neighbours = exact
            .into_iter()
            .flat_map(|bound| [bound, bound - 1, bound + 1]);
        numbers.extend(
            neighbours
                .filter_map(serde_json::Number::from_i128)
                .map(Value::Number),
        );
        bounds.push(limit.bound.approximate());
    }
    let divisors: Vec<f64> = effective
        .divisors()
        .iter()
        .map(|divisor| divisor.approximate())
        .chain([1.0])
        .collect();
    let mut floats = Vec::new();
    for bound in &bounds {
        floats.extend([*bound, bound + 0.5, bound - 0.5]);
        floats.extend(bounds.iter().map(|another| f64::midpoint(*bound, *another)));
        floats.extend(divisors.iter().flat_map(|divisor| {
            [-1.0, 0.0, 1.0, 2.0].map(|shift| ((bound / divisor).floor() + shift) * divisor)
        }));
    }
    let number = |float: f64| {
        if float.fract() == 0.0 && float.abs() < 1e15 {
            json!(float as i64)
        } else {
            json!(float)
        }
    };
    numbers.extend(
        floats
            .into_iter()
            .filter(|float| float.is_finite())
            .map(number),
    );
    numbers
}
