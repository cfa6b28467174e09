//! Validation of events against JSON Structure.

use serde_json::{Value, json};

use super::{defining, object, reference, structure, verdict};
use crate::formats::testing::assert_has;

/// `valid` and `invalid` are events with ` | ` between them.
fn assert_divides(section: &str, members: Value, valid: &str, invalid: &str) {
    let schema = structure(members);
    for event in valid.split(" | ") {
        assert_eq!(verdict(&schema, event), "valid", "{section}: {event}");
    }
    for event in invalid.split(" | ") {
        assert_ne!(verdict(&schema, event), "valid", "{section}: {event}");
    }
}

#[test]
fn a_json_number_keeps_to_its_range() {
    for (section, name, valid, invalid) in [
        ("3.2.1.2", "number", "1 | -1.5e400", "\"1\" | null"),
        ("3.2.1.3", "boolean", "true | false", "1 | \"true\""),
        ("3.2.1.4", "null", "null", "0"),
        (
            "3.2.2.2",
            "int8",
            "-128 | 127",
            "-129 | 128 | 1.0 | 1e1 | \"1\" | true",
        ),
        ("3.2.2.3", "uint8", "0 | 255", "-1 | 256"),
        ("3.2.2.4", "int16", "-32768 | 32767", "-32769 | 32768"),
        ("3.2.2.5", "uint16", "0 | 65535", "-1 | 65536"),
        (
            "3.2.2.6",
            "int32",
            "-2147483648 | 2147483647",
            "-2147483649 | 2147483648 | true",
        ),
        ("samples", "integer", "2147483647", "2147483648 | 0.5"),
        (
            "3.2.2.7",
            "uint32",
            "0 | 4294967295",
            "-1 | 4294967296 | 99999999999999999999",
        ),
        ("3.2.2.12", "float8", "-3400 | 0.8", "3401"),
        ("3.2.2.13", "float", "3.4028235e38 | 1", "3.5e38"),
        ("3.2.2.14", "double", "1.7e308", "1.8e308"),
    ] {
        assert_divides(section, json!({"type": name}), valid, invalid);
    }
}

#[test]
fn a_string_keeps_to_its_grammar() {
    let quoted = |texts: &str| {
        texts
            .split(" | ")
            .map(|text| json!(text).to_string())
            .collect::<Vec<_>>()
            .join(" | ")
    };
    let binary = |encoding| json!({"type": "binary", "contentEncoding": encoding});
    let of = |name| json!({"type": name});
    for (section, schema, valid, invalid) in [
        (
            "3.2.2.1",
            of("binary"),
            " | Zg== | Zm8= | Zm9v",
            "Zg | Zg= | Z=== | Zm9v==== | -_-_ | Z g=",
        ),
        ("3.8.4", binary("base64url"), "-_-_ | Zg | Zg==", "+/+/ | Z"),
        (
            "3.8.4",
            binary("base32"),
            "MY====== | MZXW6YTB",
            "MY | M======= | MZX===== | 01234567",
        ),
        ("3.8.4", binary("base32hex"), "CO======", "WW======"),
        (
            "3.8.4",
            json!({"type": "binary", "encoding": "base16"}),
            "66 | 6F6f",
            "6 | 6G | 6=",
        ),
        (
            "3.2.2.8",
            of("int64"),
            "-9223372036854775808 | 9223372036854775807 | 0",
            "-9223372036854775809 | 9223372036854775808 | +1 | 01 | 1.0 | ",
        ),
        (
            "3.2.2.9",
            of("uint64"),
            "18446744073709551615",
            "18446744073709551616 | -0",
        ),
        (
            "3.2.2.10",
            of("int128"),
            "-170141183460469231731687303715884105728",
            "170141183460469231731687303715884105728 | 1e3",
        ),
        (
            "3.2.2.11",
            of("uint128"),
            "340282366920938463463374607431768211455",
            "340282366920938463463374607431768211456 | -1",
        ),
        (
            "3.2.2.15",
            of("decimal"),
            "-0.5 | 1.1234567",
            "1 | .5 | 1. | 01.5 | 1.5e3 | 1.12345678 | 1234567890123456789012345678901234.5",
        ),
        (
            "3.8.2, 3.8.3",
            json!({"type": "decimal", "precision": 4, "scale": 2}),
            "12.34 | -0.01",
            "123.45 | 1.234 | 1.230",
        ),
        (
            "3.8.3",
            json!({"type": "decimal", "scale": 0}),
            "12",
            "12.0",
        ),
        (
            "3.2.2.16",
            of("date"),
            "2024-02-29 | 2000-02-29",
            "2025-02-29 | 1900-02-29 | 2025-02-30 | 2025-13-01 | 2025-1-01 | +025-01-01",
        ),
        (
            "3.2.2.17",
            of("datetime"),
            "2025-01-31T09:30:00Z | 2016-12-31t15:59:60.5-08:00",
            "2025-01-31T09:30:00 | 2025-01-31 09:30:00Z | 2025-04-31T09:30:00Z | 2025-01-31T09:30:60Z",
        ),
        (
            "3.2.2.18",
            of("time"),
            "09:30:00 | 09:30:00.25+01:00",
            "24:00:00 | 09:60:00 | 09:30 | 09:30:00. | 09:30:00+24:00 | 09:30:00Zz",
        ),
        (
            "3.2.2.19",
            of("duration"),
            "P1Y2M3DT4H5M6S | PT36H | P2W",
            "P | PT | P1DT | PT2.5S | P1S | P1Y2W | PT1M1H | P1 | 1D | PD | Pé",
        ),
        (
            "3.2.2.20",
            of("uuid"),
            "f81d4fae-7dec-11d0-A765-00a0c91e6bf6",
            "f81d4fae7dec11d0a76500a0c91e6bf6 | g81d4fae-7dec-11d0-a765-00a0c91e6bf6",
        ),
        (
            "3.2.2.21",
            of("uri"),
            "https://example.com/a?b#c | ../a | urn:x:y",
            "a b | %zz | http://[ | é",
        ),
        (
            "3.2.2.22",
            of("jsonpointer"),
            " | /a~1b/0 | #/a",
            "a | /~2 | /~",
        ),
        (
            "3.8.1",
            json!({"type": "string", "maxLength": 2}),
            "é😀",
            "abc",
        ),
        ("3.7.6", json!({"type": "string", "const": "a"}), "a", "A"),
        (
            "3.7.7",
            json!({"type": "string", "enum": ["b", "a"]}),
            "a | b",
            "c",
        ),
    ] {
        assert_divides(
            section,
            schema,
            &quoted(valid),
            &format!("{} | 1", quoted(invalid)),
        );
    }
}

#[test]
fn a_compound_value_keeps_to_its_shape() {
    let pair = |more: Value| {
        let mut schema = object("a", more);
        schema["properties"]["b"] = json!({"type": "int8"});
        schema
    };
    let union = json!({"type": ["int8", {"$ref": "#/Names/B"}, {"type": "map", "values": {"type": "null"}}]});
    for (section, schema, valid, invalid) in [
        (
            "3.8.2, 3.8.3",
            json!({"type": "number", "precision": 3, "scale": 1}),
            "12.5 | 1.50 | 1e2 | 150e-2 | 0.00",
            "1.25 | 1234 | 1e3 | 1e-2",
        ),
        (
            "3.7.7",
            json!({"type": "number", "enum": [10, 2.5]}),
            "1e1 | 2.50",
            "2.500000000000000000001",
        ),
        (
            "3.7.3",
            pair(json!({"required": ["a"]})),
            r#"{"a": "", "other": 1} | {"\u0061": ""}"#,
            r#"{} | {"a": null} | []"#,
        ),
        (
            "3.7.3",
            pair(json!({"required": [["a"], ["b"]]})),
            r#"{"a": ""} | {"b": 1}"#,
            r#"{} | {"a": "", "b": 1}"#,
        ),
        (
            "3.7.8",
            pair(json!({"additionalProperties": false})),
            r#"{"b": 1}"#,
            r#"{"c": 1}"#,
        ),
        (
            "3.7.8",
            pair(json!({"additionalProperties": {"type": "null"}})),
            r#"{"c": null}"#,
            r#"{"c": 1}"#,
        ),
        (
            "3.2.3.2",
            json!({"type": "array", "items": {"type": "int8"}}),
            "[] | [1, 1]",
            "[1, null] | {}",
        ),
        (
            "3.2.3.3",
            json!({"type": "set", "items": {"type": "any"}}),
            r#"[1, "1", [1, 2], [2, 1], 9007199254740992, 9007199254740993]"#,
            r#"[1, 1.0] | ["a", "\u0061"] | [{"a": 1, "b": 2}, {"b": 2, "a": 1}]"#,
        ),
        (
            "3.2.3.4, 3.6",
            json!({"type": "map", "values": {"type": "int8"}}),
            r#"{"1.a-b_": 1}"#,
            r#"{"a b": 1} | {"": 1} | {"a": ""}"#,
        ),
        (
            "samples",
            json!({"type": "map", "keys": {"type": "string", "enum": ["a"]}, "values": {"type": "any"}}),
            r#"{"a": 1}"#,
            r#"{"b": 1}"#,
        ),
        (
            "3.2.3.5",
            pair(json!({"type": "tuple"})),
            r#"["", 1]"#,
            r#"[1, ""] | [""] | ["", 1, 1]"#,
        ),
        (
            "samples",
            pair(json!({"type": "tuple", "tuple": ["b", "a"]})),
            r#"[1, ""]"#,
            r#"["", 1]"#,
        ),
        (
            "3.2.3.7",
            json!({"type": "choice", "choices": {"s": {"type": "string"}, "n": {"type": "int8"}}}),
            r#"{"s": ""} | {"n": 1}"#,
            r#"{} | {"s": 1} | {"x": 1} | {"s": "", "n": 1}"#,
        ),
        (
            "3.5.1",
            defining(json!({"A": union, "Names": {"B": {"type": "date"}}})),
            r#"1 | "2025-01-01" | {"k": null}"#,
            r#"300 | "x" | {"k": 1} | null"#,
        ),
        (
            "3.3.2",
            pair(json!({"additionalProperties": false})),
            r#"{"$schema": "https://example.com/t"}"#,
            r#"{"$schema": "https://example.com/u"} | {"$schema": 1}"#,
        ),
        (
            "3.3.2",
            pair(json!({"$id": "gts://gts.a.b.c.d.v1.0~"})),
            r#"{"$schema": "gts://gts.a.b.c.d.v1.1~"}"#,
            r#"{"$schema": "gts://gts.a.b.c.e.v1.0~"} | {"$schema": "t"}"#,
        ),
    ] {
        assert_divides(section, schema, valid, invalid);
    }
}

#[test]
fn a_type_inherits_from_its_bases_and_the_add_ins_in_use() {
    let base = |name| object(name, json!({"abstract": true, "required": [name]}));
    let closed = |name, bases: Value| {
        object(
            name,
            json!({"$extends": bases, "additionalProperties": false}),
        )
    };
    let both = closed("a", json!(["#/definitions/B", "#/definitions/C"]));
    assert_divides(
        "3.10.2",
        defining(json!({"A": both, "B": base("b"), "C": base("c")})),
        r#"{"a": "", "b": "", "c": ""}"#,
        r#"{"b": ""} | {"b": "", "c": 1} | {"b": "", "c": "", "d": ""}"#,
    );

    let union = json!({"type": "choice", "$extends": "#/definitions/B", "selector": "kind", "choices": {"C": reference("C"), "D": reference("D")}});
    assert_divides(
        "3.2.3.7",
        defining(
            json!({"A": union, "B": base("b"), "C": closed("c", json!("#/definitions/B")), "D": closed("d", json!("#/definitions/B"))}),
        ),
        r#"{"kind": "C", "b": "", "c": ""} | {"kind": "D", "b": ""}"#,
        r#"{"b": ""} | {"kind": "E", "b": ""} | {"kind": 1, "b": ""} | {"kind": "D", "b": "", "c": ""} | {"kind": "C"}"#,
    );

    let add_in = object(
        "x",
        json!({"abstract": true, "$extends": "#/definitions/A", "required": ["x"]}),
    );
    let mut offering =
        defining(json!({"A": object("a", json!({"additionalProperties": false})), "X": add_in}));
    offering["$offers"] = json!({"Extra": "#/definitions/X"});
    assert_divides(
        "3.10.4",
        offering,
        r##"{} | {"$uses": ["Extra"], "x": ""} | {"$uses": ["#/definitions/X"], "x": ""}"##,
        r#"{"x": ""} | {"$uses": ["Extra"]} | {"$uses": ["Extra"], "x": 1} | {"$uses": ["Other"]} | {"$uses": "Extra"} | {"$uses": ["Extra", "Extra"], "x": ""}"#,
    );
}

#[test]
fn violations_name_their_place_and_rule() {
    let schema = structure(
        json!({"type": "map", "values": {"type": "array", "items": {"type": ["uint8", "null"]}}}),
    );
    assert_eq!(
        verdict(&schema, r#"{"k": [1, 256, true]}"#),
        "violation /k/1: must be of type uint8: a number from 0 to 255, without a point\nviolation /k/2: matches no type of the union"
    );
    assert_eq!(
        verdict(&schema, &json!({"k": vec![256; 1000]}).to_string())
            .lines()
            .count(),
        10
    );
}

#[test]
fn nested_unions_are_tried_once_for_each_value() {
    let list = || json!({"type": "array", "items": reference("A")});
    let schema = structure(defining(
        json!({"A": {"type": [reference("B"), reference("C")]}, "B": list(), "C": list()}),
    ));
    let nested = |core: &str| format!("{}{core}{}", "[".repeat(127), "]".repeat(127));
    assert_eq!(verdict(&schema, &nested("")), "valid");
    assert_has(
        &verdict(&schema, &nested("1")),
        "matches no type of the union",
    );
}

#[test]
fn a_wide_union_cannot_stall_the_validator() {
    let members = [vec!["null"; 2000], vec!["int8"]].concat();
    let schema = structure(json!({"type": "array", "items": {"type": members}}));
    assert_eq!(verdict(&schema, &json!(vec![1; 100]).to_string()), "valid");
    assert_has(
        &verdict(&schema, &json!(vec![1; 1000]).to_string()),
        "too many steps",
    );
}
