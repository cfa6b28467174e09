//! Migrations of the formats that are not plain JSON. Other people's libraries write the bodies and
//! say what the results should be.

use std::sync::Arc;

use apache_avro::types::Value as Datum;
use gts_gateway_cel::Expression;
use gts_gateway_document::Faults;
use gts_gateway_event::json::scan;
use gts_gateway_id::IdBuf;
use prost::Message;
use prost_reflect::DynamicMessage;
use serde_json::{Value, json};

use crate::{Assignment, CastPlan, Catalog, Definition, Format, Formats, Type};

fn compile(format: Format, major: u8, text: &str) -> Arc<Type> {
    let id = IdBuf::parse(&format!("gts.a.b.c.d.v{major}.0~")).unwrap();
    let (definition, mut faults) = (
        Definition::from_text(id.clone(), format, text),
        Faults::default(),
    );
    let catalog = Catalog::new(Formats::Assert).extend([definition.unwrap()], &mut faults);
    assert!(!faults.has_errors(), "{faults}");
    catalog.get(id.as_id()).unwrap().clone()
}

/// The plan, or its errors.
fn plan(format: Format, from: &str, to: &str, set: &[(&str, &str)]) -> Result<CastPlan, String> {
    let assignment = |(path, text): &(&str, &str)| Assignment {
        path: path.split('.').map(str::to_owned).collect(),
        expression: Expression::parse(text, "event").unwrap(),
    };
    let (assignments, mut flaws): (Vec<_>, _) = (set.iter().map(assignment).collect(), Vec::new());
    let (from, to) = (compile(format, 1, from), compile(format, 2, to));
    CastPlan::migration(&from, &to, &assignments, &mut flaws).ok_or_else(|| format!("{flaws:?}"))
}

fn record(name: &str, fields: &[(&str, Value)]) -> Value {
    let field = |(name, of): &(&str, Value)| match of.get("default") {
        Some(default) => json!({ "name": name, "type": of["of"], "default": default }),
        None => json!({ "name": name, "type": of }),
    };
    json!({ "type": "record", "name": name, "fields": fields.iter().map(field).collect::<Value>() })
}

fn avro(schema: &Value, datum: impl Into<Datum>) -> Vec<u8> {
    let schema = apache_avro::Schema::parse(schema.clone()).unwrap();
    let writer = apache_avro::writer::datum::GenericDatumWriter::builder(&schema)
        .build()
        .unwrap();
    writer
        .write_value_to_vec(datum.into().resolve(&schema).unwrap())
        .unwrap()
}

fn plan_avro(from: &Value, to: &Value, set: &[(&str, &str)]) -> Result<CastPlan, String> {
    plan(Format::Avro, &from.to_string(), &to.to_string(), set)
}

#[test]
fn avro_fields_move_nest_and_take_their_defaults() {
    let price = record(
        "Price",
        &[
            ("cents", json!("long")),
            ("currency", json!({ "of": "string", "default": "EUR" })),
        ],
    );
    let size = |symbols| json!({ "type": "enum", "name": "Size", "symbols": symbols });
    let old = record(
        "Old",
        &[
            ("cents", json!(["null", "int"])),
            ("size", size(["S", "L"])),
            ("note", json!("string")),
        ],
    );
    let new = record(
        "New",
        &[
            ("words", json!({ "type": "array", "items": "string" })),
            ("size", size(["L", "S"])),
            ("price", json!(["null", price])),
            (
                "extra",
                json!({ "type": "map", "values": ["long", "string"] }),
            ),
        ],
    );
    let set = [
        ("price.cents", "event.cents"),
        ("words", "event.note.split(' ')"),
        ("extra", "{'n': size(event.note)}"),
    ];
    let up = plan_avro(&old, &new, &set).unwrap();
    let down = plan_avro(
        &new,
        &old,
        &[
            ("cents", "has(event.price) ? event.price.cents : null"),
            ("note", "event.words.join(' ')"),
        ],
    )
    .unwrap();
    for (cents, price) in [
        (json!(5), json!({ "cents": 5, "currency": "EUR" })),
        (json!(null), json!(null)),
    ] {
        let datum = |value: Value| Datum::try_from(value).unwrap();
        let sent = avro(
            &old,
            datum(json!({ "cents": cents, "size": "S", "note": "a b" })),
        );
        let expected =
            json!({ "words": ["a", "b"], "size": "S", "price": price, "extra": { "n": 3 } });
        let migrated = up.apply_bytes(&sent).unwrap().body;
        assert_eq!(migrated, avro(&new, datum(expected)));
        assert_eq!(down.apply_bytes(&migrated).unwrap().body, sent);
    }
}

#[test]
fn a_named_avro_field_keeps_its_bytes_and_its_branch() {
    let either = json!([
        record("Card", &[("id", json!("long"))]),
        record("Bank", &[("id", json!("long"))])
    ]);
    let old = record(
        "R",
        &[
            ("a", json!("double")),
            ("b", either.clone()),
            ("c", json!("long")),
        ],
    );
    let new = record(
        "R",
        &[("z", json!("long")), ("y", either), ("x", json!("double"))],
    );
    let plan = plan_avro(
        &old,
        &new,
        &[("x", "event.a"), ("y", "event.b"), ("z", "event.c")],
    )
    .unwrap();
    let (odd_nan, second_branch, padded) =
        (&b"\x01\0\0\0\0\0\xf8\x7f"[..], b"\x02\x08", b"\x82\x00");
    let migrated = plan
        .apply_bytes(&[odd_nan, second_branch, padded].concat())
        .unwrap();
    assert_eq!(
        migrated.body,
        [&padded[..], second_branch, odd_nan].concat()
    );
}

#[test]
fn an_avro_value_is_converted_exactly_or_not_at_all() {
    let decimal = |scale| json!({ "type": "bytes", "logicalType": "decimal", "precision": 30, "scale": scale });
    let time = |unit: &str| json!({ "type": "long", "logicalType": format!("timestamp-{unit}") });
    for (from, to, text, sent, expected) in [
        (
            json!("long"),
            json!("int"),
            "event.a",
            &b"\x7e"[..],
            Ok(&b"\x7e"[..]),
        ),
        (
            json!("long"),
            json!("int"),
            "event.a",
            b"\x80\x80\x80\x80\x10",
            Err("the value is no int"),
        ),
        (
            decimal(1),
            decimal(2),
            "event.a",
            b"\x02\xf3",
            Ok(b"\x04\xff\x7e"),
        ),
        (
            decimal(2),
            decimal(1),
            "event.a",
            b"\x02\x0b",
            Err("the value is no bytes as decimal(30, 1)"),
        ),
        (
            json!("int"),
            decimal(2),
            "double(event.a) / 100.0",
            b"\x80\x02",
            Ok(b"\x04\x00\x80"),
        ),
        (
            time("millis"),
            time("micros"),
            "timestamp(event.a)",
            b"\x02",
            Ok(b"\xd0\x0f"),
        ),
        (
            json!("string"),
            json!("int"),
            "int(event.a)",
            b"\x0csecret",
            Err("`b` cannot be set: a value is no valid int"),
        ),
    ] {
        let plan = plan_avro(
            &record("R", &[("a", from)]),
            &record("R", &[("b", to)]),
            &[("b", text)],
        )
        .unwrap();
        match (plan.apply_bytes(sent), expected) {
            (Ok(migrated), Ok(expected)) => assert_eq!(migrated.body, expected, "{text}"),
            (Err(error), Err(cause)) => assert!(
                error.detail.contains(cause) && !error.detail.contains("secret"),
                "{error}"
            ),
            (result, _) => panic!("{text}: {result:?}"),
        }
    }
    let at = |unit| record("R", &[("at", time(unit))]);
    assert!(
        plan_avro(&at("millis"), &at("micros"), &[])
            .unwrap_err()
            .contains("another unit")
    );
    let lines = |name| {
        record(
            "R",
            &[(
                "lines",
                json!({ "type": "array", "items": record("L", &[(name, json!("int"))]) }),
            )],
        )
    };
    assert!(
        plan_avro(&lines("a"), &lines("b"), &[])
            .unwrap_err()
            .contains("requires `lines[*].b`")
    );
}

/// The message `M` of `schema`, from its JSON form.
fn protobuf(schema: &str, value: &Value) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("m.proto"), schema).unwrap();
    let mut compiler = protox::Compiler::new([folder.path()]).unwrap();
    let pool = compiler.open_file("m.proto").unwrap().descriptor_pool();
    let message = DynamicMessage::deserialize(pool.get_message_by_name("M").unwrap(), value);
    message.unwrap().encode_to_vec()
}

#[test]
fn protobuf_fields_and_enum_values_go_by_their_names() {
    const SCALARS: [&str; 15] = [
        "int32", "int64", "uint32", "uint64", "sint32", "sint64", "fixed32", "fixed64", "sfixed32",
        "sfixed64", "float", "double", "bool", "string", "bytes",
    ];
    let schema = |first: usize, symbols: &str| {
        let fields = SCALARS.iter().zip((first..).step_by(2)).map(|(of, at)| {
            format!(
                "{of} one_{of} = {at}; repeated {of} many_{of} = {};",
                at + 1
            )
        });
        format!(
            "syntax = 'proto3'; message M {{ {} E e = {}; map<sint32, M> inner = {}; optional int32 zero = {}; }} enum E {{ NONE = 0; {symbols} }}",
            fields.collect::<String>(),
            first + 40,
            first + 41,
            first + 42
        )
    };
    let (old, new) = (schema(1, "A = 1; B = 2;"), schema(4, "B = 1; A = 2;"));
    let plan = plan(Format::Protobuf, &old, &new, &[]).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..8 {
        let mut message = json!({ "e": "A", "zero": 0, "inner": { "-7": { "e": "B" } } });
        for of in SCALARS {
            let mut value = || match of {
                "int32" | "sint32" | "sfixed32" => json!(random.i32(..)),
                "int64" | "sint64" | "sfixed64" => json!(random.i64(..)),
                "uint32" | "fixed32" => json!(random.u32(..)),
                "uint64" | "fixed64" => json!(random.u64(..)),
                "float" => json!(random.f32() * 1e9),
                "double" => json!(random.f64() * 1e-200),
                "bool" => json!(random.bool()),
                "string" => json!(format!("\"{}\n", random.char(..))),
                _ => json!("AP8="),
            };
            message[format!("one_{of}")] = value();
            message[format!("many_{of}")] = json!([value(), value()]);
        }
        let migrated = plan.apply_bytes(&protobuf(&old, &message)).unwrap();
        assert_eq!(migrated.body, protobuf(&new, &message));
    }
}

#[test]
fn protobuf_fields_move_into_messages_oneofs_and_well_known_types() {
    let old = "syntax = 'proto3'; message M { int64 cents = 1; string card = 2; string iban = 3; int64 at = 4; int32 tip = 5; }";
    let new = "syntax = 'proto3'; import 'google/protobuf/timestamp.proto'; import 'google/protobuf/wrappers.proto';
        message M { Price price = 1; oneof by { string card = 2; string iban = 3; } google.protobuf.Timestamp at = 4; google.protobuf.Int32Value tip = 5; }
        message Price { sint32 cents = 1; string currency = 2; }";
    let set = [
        ("price.cents", "event.cents"),
        ("price.currency", "'EUR'"),
        ("at", "timestamp(event.at)"),
        ("tip", "event.tip"),
    ];
    let up = plan(Format::Protobuf, old, new, &set).unwrap();
    let down = [
        ("cents", "event.price.cents"),
        ("at", "int(event.at)"),
        ("tip", "event.tip"),
    ];
    let down = plan(Format::Protobuf, new, old, &down).unwrap();
    let sent = protobuf(
        old,
        &json!({ "cents": -5, "iban": "DE", "at": 60, "tip": 2 }),
    );
    let expected = json!({ "price": { "cents": -5, "currency": "EUR" }, "iban": "DE", "at": "1970-01-01T00:01:00Z", "tip": 2 });
    let migrated = up.apply_bytes(&sent).unwrap().body;
    assert_eq!(migrated, protobuf(new, &expected));
    assert_eq!(down.apply_bytes(&migrated).unwrap().body, sent);

    for (event, cause) in [
        (json!({ "card": "a", "iban": "b" }), "its oneof"),
        (json!({ "cents": 1_i64 << 40 }), "no sint32"),
    ] {
        let error = up.apply_bytes(&protobuf(old, &event)).unwrap_err();
        assert!(error.detail.contains(cause), "{error}");
    }
    assert!(
        plan(Format::Protobuf, old, new, &set[..3])
            .unwrap_err()
            .contains("`tip` is written in another form")
    );
    let required = "syntax = 'proto2'; message M { required string id = 9; }";
    assert!(
        plan(Format::Protobuf, old, required, &[])
            .unwrap_err()
            .contains("requires `id`")
    );
}

#[test]
fn json_structure_writes_a_wide_number_as_a_string() {
    let schema = |major: u8, properties: Value| {
        let document = json!({
            "$schema": "https://json-structure.org/meta/core/v0/#", "$id": format!("https://example.com/{major}"),
            "name": "Order", "type": "object", "properties": properties, "additionalProperties": false,
        });
        document.to_string()
    };
    let of = |name| json!({ "type": name });
    let old = schema(1, json!({ "count": of("int32"), "total": of("decimal") }));
    let new = schema(
        2,
        json!({ "count": of("int64"), "twice": of("int64"), "sum": of("decimal") }),
    );
    let set = [
        ("count", "event.count"),
        ("twice", "event.count * 2"),
        ("sum", "event.total"),
    ];
    let plan = plan(Format::JsonStructure, &old, &new, &set).unwrap();
    let event =
        br#"{"$schema":"https://example.com/1","count":21,"total":"12345678901234567890.10"}"#;
    let migrated = plan
        .apply_json(scan(event).unwrap().root(), &[])
        .unwrap()
        .body;
    let expected = r#"{"$schema":"https://example.com/2","count":"21","sum":"12345678901234567890.10","twice":"42"}"#;
    assert_eq!(String::from_utf8(migrated).unwrap(), expected);
}
