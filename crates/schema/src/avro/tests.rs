//! Avro decoding, compatibility and casts.

use apache_avro::types::Value as Datum;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use super::wire::put_long;
use crate::formats::testing::{self, assert_has, compile_error, directions, source, verdict};
use crate::formats::{CompiledSchema, Format, excerpt};
use crate::language::Place;

fn compile(schema: &Value) -> CompiledSchema {
    testing::compile(Format::Avro, &schema.to_string())
}

fn record(fields: Value) -> Value {
    json!({"type": "record", "name": "R", "fields": fields})
}

fn holding(of: Value) -> Value {
    record(json!([{"name": "a", "type": of}]))
}

fn long(value: i64) -> Vec<u8> {
    let mut out = Vec::new();
    put_long(&mut out, value);
    out
}

fn array(items: Value) -> Value {
    json!({"type": "array", "items": items})
}

fn symbols(symbols: &[&str]) -> Value {
    json!({"type": "enum", "name": "E", "symbols": symbols})
}

fn decimal(precision: u32, scale: u32) -> Value {
    json!({"type": "bytes", "logicalType": "decimal", "precision": precision, "scale": scale})
}

/// Records that each hold two of the one before: 2^`levels` values in no bytes.
fn doubling(levels: usize, default: bool) -> Value {
    let mut types = vec![json!({"type": "record", "name": "T0", "fields": []})];
    for level in 1..=levels {
        let field = |name| match (format!("T{}", level - 1), default) {
            (of, true) => json!({"name": name, "type": of, "default": {}}),
            (of, false) => json!({"name": name, "type": of}),
        };
        types.push(json!({"type": "record", "name": format!("T{level}"), "fields": [field("l"), field("r")]}));
    }
    types.into()
}

#[test]
fn values_become_attributes() {
    let cases: [(Value, &[u8], &str); 13] = [
        (json!("long"), &long(i64::MAX), "9223372036854775807"),
        (json!("boolean"), &[1], "true"),
        (json!("float"), &0.1_f32.to_le_bytes(), "0.1"),
        (json!("double"), &f64::NAN.to_le_bytes(), "\"NaN\""),
        (json!("string"), b"\x04\"\n", r#""\"\n""#),
        (json!("bytes"), b"\x04\xff\x00", "\"/wA=\""),
        (json!(["null", "int"]), &[2, 5], "-3"),
        (symbols(&["A", "B"]), &[2], "\"B\""),
        (decimal(5, 2), &[4, 0xff, 0x6a], "-1.50"),
        (decimal(5, 3), &[2, 7], "0.007"),
        (array(json!("int")), &[2, 2, 3, 4, 4, 6, 0], "[1,2,3]"),
        (array(json!("null")), &[4, 0], "[null,null]"),
        (
            json!({"type": "map", "values": "int"}),
            b"\x04\x02k\x02\x02l\x04\x00",
            r#"{"k":1,"l":2}"#,
        ),
    ];
    for (of, body, attribute) in cases {
        assert_eq!(
            verdict(&compile(&holding(of)), body),
            format!(r#"{{"a":{attribute}}}"#)
        );
    }
}

#[test]
fn a_bad_body_is_refused_with_its_cause() {
    let list = holding(json!(["null", "R"]));
    let nulls_again_and_again = [long(10_000).repeat(1000), vec![0]].concat();
    let cases: [(Value, &[u8], &str); 19] = [
        (
            holding(json!("string")),
            b"\x0aab",
            "malformed: truncated: a length of 5 bytes is claimed at byte 1, but 2 remain, in /a",
        ),
        (json!("int"), &[], "malformed: truncated"),
        (json!("double"), &[1, 2], "malformed: truncated"),
        (json!("int"), &[2, 9, 9], "malformed: 2 trailing bytes"),
        (
            json!("bytes"),
            &long(8 << 30),
            "a length of 8589934592 bytes",
        ),
        (json!("string"), &long(-4), "a negative length"),
        (json!("long"), &[0xff; 11], "longer than 64 bits"),
        (json!("int"), &long(1 << 31), "does not fit an int"),
        (json!("string"), &[2, 0xff], "not UTF-8"),
        (json!("boolean"), &[2], "a boolean is 0 or 1"),
        (
            holding(symbols(&["A"])),
            &[2],
            "violation /a: there is no enum symbol 1",
        ),
        (json!(["null"]), &[1], "there is no union branch -1"),
        (
            array(json!("null")),
            &long(i64::MAX),
            "claims 9223372036854775807 items",
        ),
        (
            array(json!("null")),
            &nulls_again_and_again,
            "over 65536 items that take no bytes",
        ),
        (
            array(json!("int")),
            &[1, 6, 2, 0],
            "claims 3 bytes, but has 1",
        ),
        (
            doubling(60, false),
            &long(60),
            "too many values that take no bytes",
        ),
        (list, &[2; 100_000], "malformed: nested over 128 deep"),
        (
            json!({"type": "map", "values": "null"}),
            b"\x04\x02k\x02k\x00",
            "a key is repeated",
        ),
        (decimal(2, 0), &[2, 100], "more than 2 digits"),
    ];
    for (schema, body, cause) in cases {
        assert_has(&verdict(&compile(&schema), body), cause);
    }
}

#[test]
fn a_faulty_schema_is_refused_with_its_cause() {
    let aliases: Vec<_> = (0..30_000).map(|n| format!("A{n}")).collect();
    let deep = (0..500).fold("\"int\"".to_owned(), |inner, _| {
        format!(r#"{{"type":"array","items":{inner}}}"#)
    });
    for (schema, cause) in [
        (holding(json!("strng")).to_string(), "unknown type `strng`"),
        (holding(json!(["int", "int"])).to_string(), "duplicate"),
        (holding(symbols(&["a b"])).to_string(), "a b"),
        (
            holding(record(json!([]))).to_string(),
            "`R` is defined twice",
        ),
        (
            record(json!([{"name": "a", "type": "int", "default": "1"}])).to_string(),
            "not a valid int",
        ),
        (
            record(json!([{"name": "a", "type": "R", "default": {}}])).to_string(),
            "without end",
        ),
        (doubling(60, true).to_string(), "expand to more than 1 MiB"),
        (
            json!({"type": "fixed", "name": "F", "size": 1, "aliases": aliases}).to_string(),
            "more than 20000",
        ),
        (
            json!({"type": "int", "gts-framing": "ocf"}).to_string(),
            "binary, single-object or confluent",
        ),
        (deep, "nesting depth"),
    ] {
        assert_has(&compile_error(source(Format::Avro, &schema)).message, cause);
    }
    let place = compile_error(source(Format::Avro, &holding(json!("strng")).to_string())).place;
    assert_eq!(place, Place::Line(1, 58));
    let deepest = (0..120).fold(json!("int"), |inner, _| array(inner));
    assert_eq!(verdict(&compile(&deepest), &[0]), "[]");
}

#[test]
fn a_body_is_read_in_each_framing() {
    // The fingerprint of "int" is the one in the specification's test vectors.
    let single = [
        &[0xc3, 0x01][..],
        &8_247_732_601_305_521_295_i64.to_le_bytes(),
        &[14],
    ]
    .concat();
    let five_ints = record(
        ["a", "b", "c", "d"]
            .map(|name| json!({"name": name, "type": "int"}))
            .into_iter()
            .chain([json!({"name": "s", "type": "string"})])
            .collect(),
    );
    let both_ways = b"\0\0\0\0\x0a\x02\x02\x02\x02\x00";
    let with = |mut schema: Value, key: &str, value: Value| {
        schema[key] = value;
        schema
    };
    let int = || json!({"type": "int"});
    let cases: [(Value, &[u8], &str); 10] = [
        (int(), &single, "7"),
        (
            json!("long"),
            &single,
            "schema fingerprint is 8f5c393f1ad57572",
        ),
        (int(), &[0, 0, 0, 0, 42, 14], "7"),
        (int(), &[0xc3, 0x01], "-98"),
        (int(), &[0, 9, 9, 9, 9, 14], "5 trailing bytes"),
        (
            with(int(), "gts-confluent-id", json!(41)),
            &[0, 0, 0, 0, 42, 14],
            "id is 42, but this type's is 41",
        ),
        (
            with(int(), "gts-framing", json!("single-object")),
            &[14, 0],
            "starts with the bytes C3 01",
        ),
        (
            five_ints.clone(),
            both_ways,
            "valid both as a bare datum and as a Confluent frame",
        ),
        (
            with(five_ints.clone(), "gts-framing", json!("binary")),
            both_ways,
            r#"{"a":0,"#,
        ),
        (
            with(five_ints, "gts-framing", json!("confluent")),
            both_ways,
            r#"{"a":1,"#,
        ),
    ];
    for (schema, body, expected) in cases {
        assert_has(&verdict(&compile(&schema), body), expected);
    }
}

#[test]
fn compatibility_is_schema_resolution() {
    let int = || holding(json!("int"));
    let plus = |field: Value| record(json!([{"name": "a", "type": "int"}, field]));
    let stamp = |unit: &str| holding(json!({"type": "long", "logicalType": unit}));
    let lenient = json!({"type": "enum", "name": "E", "symbols": ["A"], "default": "A"});
    for (change, old, new, expected) in [
        (
            "a field with a default",
            int(),
            plus(json!({"name": "b", "type": "int", "default": 0})),
            (true, true),
        ),
        (
            "a field without one",
            int(),
            plus(json!({"name": "b", "type": "int"})),
            (false, true),
        ),
        ("a promotion", int(), holding(json!("long")), (true, false)),
        (
            "another type",
            int(),
            holding(json!("string")),
            (false, false),
        ),
        (
            "into a union",
            int(),
            holding(json!(["null", "int"])),
            (true, false),
        ),
        (
            "an alias",
            int(),
            record(json!([{"name": "b", "aliases": ["a"], "type": "int"}])),
            (true, false),
        ),
        (
            "a symbol",
            symbols(&["A"]),
            symbols(&["A", "B"]),
            (true, false),
        ),
        (
            "a symbol with a default",
            lenient,
            symbols(&["A", "B"]),
            (true, true),
        ),
        (
            "a record's name",
            int(),
            json!({"type": "record", "name": "S", "fields": []}),
            (false, false),
        ),
        (
            "array items",
            array(json!("double")),
            array(json!("float")),
            (false, true),
        ),
        (
            "a decimal's scale",
            decimal(9, 2),
            decimal(9, 3),
            (false, false),
        ),
        (
            "a timestamp's unit",
            stamp("timestamp-millis"),
            stamp("timestamp-micros"),
            (false, false),
        ),
        (
            "nothing, in a recursive type",
            holding(json!(["null", "R"])),
            holding(json!(["null", "R"])),
            (true, true),
        ),
    ] {
        assert_eq!(
            directions(&compile(&old), &compile(&new)),
            expected,
            "{change}"
        );
    }
}

#[test]
fn a_cast_that_cannot_work_says_why() {
    let plan = |from: Value, to: Value| compile(&from).cast_plan(&compile(&to));
    assert_has(
        &plan(record(json!([])), holding(json!("int"))).unwrap_err(),
        "/a: the field a is not written",
    );

    let narrowed = plan(holding(symbols(&["A", "B"])), holding(symbols(&["B"]))).unwrap();
    assert_has(&narrowed.risks()[0], "the symbol A is unknown");
    assert_eq!(narrowed.apply(&[2]).unwrap(), (vec![0], false));
    assert_has(
        &narrowed.apply(&[0]).unwrap_err(),
        "the symbol A is unknown",
    );

    let wide = record(json!([{"name": "a", "type": "string", "default": "x".repeat(1000)}]));
    let growing = plan(array(record(json!([]))), array(wide)).unwrap();
    assert_has(
        &growing
            .apply(&[long(60_000), vec![0]].concat())
            .unwrap_err(),
        "too large",
    );
}

#[test]
fn a_cast_never_keeps_the_writers_confluent_id() {
    let cast = |to: Value| {
        compile(&json!("int"))
            .cast_plan(&compile(&to))
            .unwrap()
            .apply(&[0, 0, 0, 0, 1, 14])
            .unwrap()
            .0
    };
    assert_eq!(
        cast(json!({"type": "long", "gts-confluent-id": 2})),
        [0, 0, 0, 0, 2, 14]
    );
    assert_eq!(cast(json!("long")), [14]);
}

#[test]
fn a_base_must_resolve_all_that_its_derived_type_writes() {
    let derived = |of: &str| {
        compile(
            &json!({"type": "record", "name": "D", "fields": [{"name": "x", "type": "int"}, {"name": "a", "type": of}]}),
        )
    };
    let base = compile(&holding(json!("long")));
    assert_eq!(derived("int").verify_base(&base), Ok(()));
    assert_has(
        &derived("string").verify_base(&base).unwrap_err(),
        "/a: string cannot be read as long",
    );
}

#[test]
fn a_deep_link_gives_a_record_with_what_it_needs() {
    let line = json!({"type": "record", "name": "shop.Line", "fields": [{"name": "e", "type": "E", "default": "B"}]});
    let text = json!([symbols(&["A", "B"]), line]).to_string();
    for name in ["Line", "shop.Line"] {
        let part = excerpt(source(Format::Avro, &text), name).unwrap();
        assert_eq!(
            verdict(&testing::compile(Format::Avro, &part), &[2]),
            r#"{"e":"B"}"#
        );
    }
    assert_has(
        &excerpt(source(Format::Avro, &text), "Order").unwrap_err(),
        "no record `Order`",
    );
}

/// Our fingerprint of `schema`, and that of `apache-avro`. `None` stands for a refusal.
fn fingerprints(schema: &Value) -> [Option<Vec<u8>>; 2] {
    let ours = super::parse::parse(schema, super::Tolerance::Nothing)
        .ok()
        .and_then(|(types, root)| super::fingerprint::of(&types, root));
    let theirs = apache_avro::Schema::parse(schema.clone()).ok();
    [
        ours.map(Vec::from),
        theirs.map(|schema| schema.fingerprint::<apache_avro::rabin::Rabin>().bytes),
    ]
}

#[test]
fn fingerprints_and_refusals_agree_with_apache_avro() {
    let fixed = |name: &str| json!({"type": "fixed", "name": name, "size": 4});
    let map = |values: &str| json!({"type": "map", "values": values});
    let spaced = |namespace: &str, of: Value| json!({"fields": [{"type": of, "name": "a", "doc": "d"}], "namespace": namespace, "type": "record", "name": "R"});
    let valid = [
        json!("null"),
        json!({"type": "bytes"}),
        json!([]),
        json!([
            "null",
            "boolean",
            "int",
            "long",
            "float",
            "double",
            "string",
            array(json!("int")),
            map("int")
        ]),
        json!([fixed("A"), fixed("x.A"), fixed("_b9"), symbols(&["A", "_"])]),
        symbols(&[]),
        record(json!([])),
        holding(json!(["null", "R"])),
        doubling(5, false),
        spaced(
            "a.b",
            json!([fixed("F"), fixed("c.F"), array(json!("F")), map("c.F"), "R"]),
        ),
        spaced("a", json!([fixed(".F"), array(json!(".F"))])),
        spaced(
            "a",
            json!({"type": "fixed", "name": "F", "namespace": "", "size": 0, "aliases": ["G"]}),
        ),
    ];
    for schema in valid {
        let [ours, theirs] = fingerprints(&schema);
        assert!(ours.is_some(), "{schema}");
        assert_eq!(ours, theirs, "{schema}");
    }
    let invalid = [
        json!(["int", "int"]),
        json!([array(json!("int")), array(json!("long"))]),
        json!([map("int"), map("long")]),
        json!(["null", ["int"]]),
        json!([fixed("A"), "A"]),
        holding(json!(["R", "R"])),
        json!(["int", {"type": "int", "logicalType": "date"}]),
        fixed(""),
        fixed("1a"),
        fixed("a-b"),
        fixed("é"),
        fixed("a..b"),
        fixed("a."),
        spaced("a b", json!("int")),
        spaced("a.", json!("int")),
        symbols(&["A", "A"]),
        symbols(&[""]),
        symbols(&["a.b"]),
        record(json!([{"name": "a.b", "type": "int"}])),
        record(json!([{"name": "", "type": "int"}])),
    ];
    for schema in invalid {
        assert_eq!(fingerprints(&schema), [None, None], "{schema}");
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(6), failure_persistence: None, cases: 64, ..Config::default() })]

    #[test]
    fn a_cast_agrees_with_apache_avro(count: i32, items in prop::collection::vec((any::<i32>(), ".{0,5}", any::<Option<i32>>()), 0..4)) {
        let item = |fields: Value| array(json!({"type": "record", "name": "I", "fields": fields}));
        let old = record(json!([
            {"name": "count", "type": "int"},
            {"name": "items", "type": item(json!([
                {"name": "n", "type": "int"}, {"name": "gone", "type": "string"}, {"name": "maybe", "type": ["null", "int"]},
            ]))},
        ]));
        let new = record(json!([
            {"name": "items", "type": item(json!([
                {"name": "maybe", "type": ["long", "null"]},
                {"name": "tags", "type": array(json!("string")), "default": ["é"]},
                {"name": "n", "type": "double"},
            ]))},
            {"name": "count", "type": "long"},
        ]));
        let fields = |fields: Vec<(&str, Datum)>| Datum::Record(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect());
        let items = items.into_iter().map(|(n, gone, maybe)| fields(vec![("n", n.into()), ("gone", gone.into()), ("maybe", maybe.into())]));
        let datum = fields(vec![("count", count.into()), ("items", Datum::Array(items.collect()))]);
        let write = |schema: &Value, datum: Datum| {
            let schema = apache_avro::Schema::parse(schema.clone()).unwrap();
            let writer = apache_avro::writer::datum::GenericDatumWriter::builder(&schema).build().unwrap();
            writer.write_value_to_vec(datum.resolve(&schema).unwrap()).unwrap()
        };
        let cast = compile(&old).cast_plan(&compile(&new)).unwrap();
        prop_assert_eq!(cast.apply(&write(&old, datum.clone())).unwrap().0, write(&new, datum));
    }
}

#[test]
fn a_default_that_breaks_its_logical_type_is_a_risk() {
    let with =
        |default| record(json!([{"name": "fee", "type": decimal(6, 2), "default": default}]));
    for (default, risks) in [("AA==", 1), ("\u{1}", 0)] {
        let cast = compile(&record(json!([])))
            .cast_plan(&compile(&with(default)))
            .unwrap();
        assert_eq!(cast.risks().len(), risks);
    }
}

#[test]
fn mutated_bodies_get_the_verdict_of_apache_avro() {
    let schema = record(json!([
        {"name": "a", "type": "long"},
        {"name": "b", "type": ["null", "string", "boolean"]},
        {"name": "c", "type": array(symbols(&["X", "Y"]))},
        {"name": "d", "type": {"type": "map", "values": "bytes"}},
    ]));
    let (ours, theirs) = (
        compile(&schema),
        apache_avro::Schema::parse(schema).unwrap(),
    );
    let reader = apache_avro::reader::datum::GenericDatumReader::builder(&theirs)
        .build()
        .unwrap();
    let good = b"\x54\x02\x04hi\x04\x00\x02\x00\x02\x02k\x02v\x00";
    let mut valid = 0;
    for (at, byte) in (0..good.len()).flat_map(|at| (0..128).map(move |byte| (at, byte))) {
        let mut body = good.to_vec();
        body[at] = byte;
        let mut rest = body.as_slice();
        let is_read = reader.read_value(&mut rest).is_ok() && rest.is_empty();
        // The library also reads some bodies that end early, so only one direction must hold.
        let is_valid = ours.decode(&body).is_ok();
        assert!(!is_valid || is_read, "{body:?}");
        valid += usize::from(is_valid);
    }
    assert!(valid > 500, "{valid}");
}
