//! Tests of parsing, variables, decoding and fault reports.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde_json::json;

use crate::*;

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
struct Settings {
    port: u16,
    name: String,
    pets: BTreeMap<String, Pet>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Pet {
    Cat { lives: u8 },
    Fish,
}

fn yaml(text: &str) -> Result<Node, String> {
    parse(text, Syntax::Yaml, Path::new("f.yaml"))
        .map(|mut all| all.remove(0))
        .map_err(|fault| fault.to_string())
}

fn settings(text: &str) -> (Option<Settings>, String) {
    let (mut node, mut faults) = (yaml(text).unwrap(), Faults::default());
    let environment = |name: &str| {
        [("PORT", "80"), ("TRICK", "x\nport: 1"), ("EMPTY", "")]
            .iter()
            .find(|it| it.0 == name)
            .map(|it| it.1.to_owned())
    };
    expand_environment(&mut node, &environment, &mut faults);
    (
        deserialize(&node, &NoFiles, &mut faults),
        faults.to_string(),
    )
}

#[test]
fn every_fault_is_reported_once_and_the_rest_is_read() {
    let (read, faults) = settings(
        "prot: 1\nport: many\npets:\n  a: {type: cta}\n  b: {type: cat, lives: -1}\n  c: {type: cat}\n  d: fish\n",
    );
    assert_eq!(read.unwrap().pets, [("d".to_owned(), Pet::Fish)].into());
    let expected = [
        "f.yaml:1:1: error: unknown key `prot`\n  help: did you mean `port`?",
        "f.yaml:2:7: error: expected a whole number from 0 to 65535, found text",
        "f.yaml:4:13: error: unknown value `cta`\n  help: did you mean `cat`?",
        "f.yaml:5:25: error: expected a whole number, not negative, found integer `-1`",
        "f.yaml:6:6: error: the key `lives` is missing",
    ];
    assert_eq!(faults, expected.join("\n"));
}

#[test]
fn a_variable_gives_a_value_and_never_structure() {
    for (text, port, name) in [
        ("port: ${PORT}\nname: ${TRICK}", 80, "x\nport: 1"),
        (
            "port: ${NONE:-8}\nname: a${EMPTY:-b}$${PORT}${principal.x}",
            8,
            "ab${PORT}${principal.x}",
        ),
        ("name: 1.10", 0, "1.10"),
    ] {
        assert_eq!(
            settings(text),
            (
                Some(Settings {
                    port,
                    name: name.into(),
                    ..Settings::default()
                }),
                String::new()
            )
        );
    }
    assert!(
        settings("\nname: ${NONE}")
            .1
            .starts_with("f.yaml:2:7: error: the environment variable `NONE` is not set")
    );
}

#[test]
fn anchors_merge_and_their_expansion_is_bounded() {
    assert_eq!(
        yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")
            .unwrap()
            .to_json()["b"],
        json!({ "y": 3, "x": 1 })
    );
    let nested_aliases: String = (1..12)
        .map(|n| format!("l{n}: &l{n} [{}]\n", format!("*l{},", n - 1).repeat(9)))
        .collect();
    for (text, message) in [
        (format!("l0: &l0 ha\n{nested_aliases}"), "aliases expand"),
        (
            "a: 1\na: 2".to_owned(),
            "f.yaml:2:1: error: the key `a` is repeated",
        ),
        ("- ".repeat(200), "nested more than 128"),
        ("a: [1".to_owned(), "not valid YAML"),
    ] {
        assert!(yaml(&text).unwrap_err().contains(message), "{message}");
    }
}

#[test]
fn byte_order_marks_and_line_ends_make_no_difference() {
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        "\u{feff}a: é\r\nb: 2\r"
            .encode_utf16()
            .flat_map(unit)
            .collect::<Vec<u8>>()
    };
    for bytes in [
        "\u{feff}a: é\r\nb: 2\n".into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        assert_eq!(decode(&bytes).unwrap(), "a: é\nb: 2\n");
    }
    assert_eq!(
        decode(b"a: 1\nb: caf\xe9").unwrap_err().span.unwrap().line,
        2
    );
}
