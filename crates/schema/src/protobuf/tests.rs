//! Protobuf decoding, compatibility and casts.

use prost::encoding::encode_varint;

use crate::formats::testing::{self, assert_has, compile_error, directions, source, verdict};
use crate::formats::{CompiledSchema, Format, Source, excerpt};
use crate::language::Place;

/// A message `M` with these fields.
fn message(syntax: u8, fields: &str) -> CompiledSchema {
    testing::compile(
        Format::Protobuf,
        &format!("syntax = 'proto{syntax}'; message M {{ {fields} }}"),
    )
}

fn varint(value: u64) -> Vec<u8> {
    let mut out = Vec::new();
    encode_varint(value, &mut out);
    out
}

#[test]
fn attributes_are_what_a_consumer_reads() {
    let largest = [&[8][..], &varint(u64::MAX)].concat();
    let cases: [(u8, &str, &[u8], &str); 14] = [
        (
            3,
            "uint64 a = 1;",
            &largest,
            r#"{"a":18446744073709551615}"#,
        ),
        (3, "int32 a = 1;", &largest, r#"{"a":-1}"#),
        (
            3,
            "sint32 a = 1; float b = 2;",
            b"\x08\x05\x15\xcd\xcc\xcc\x3d",
            r#"{"a":-3,"b":0.1}"#,
        ),
        (
            3,
            "int32 a = 1; string b = 2; optional int32 c = 3; M d = 4; repeated bool e = 5;",
            b"",
            r#"{"a":0,"b":"","e":[]}"#,
        ),
        (
            2,
            "optional string a = 1 [default = 'XTS']; optional int32 b = 2;",
            b"",
            r#"{"a":"XTS"}"#,
        ),
        (3, "int32 a = 1;", b"\x08\x01\x08\x02", r#"{"a":2}"#),
        (
            3,
            "repeated int32 a = 1;",
            b"\x0a\x02\x01\x02\x08\x03",
            r#"{"a":[1,2,3]}"#,
        ),
        (
            3,
            "oneof o { int32 a = 1; int32 b = 2; }",
            b"\x08\x01\x10\x02",
            r#"{"b":2}"#,
        ),
        (
            2,
            "optional N n = 1; message N { required int32 a = 1; required int32 b = 2; }",
            b"\x0a\x02\x08\x01\x0a\x02\x10\x02",
            r#"{"n":{"a":1,"b":2}}"#,
        ),
        (
            3,
            "map<string, int32> a = 1;",
            b"\x0a\x05\x0a\x01k\x10\x01\x0a\x05\x0a\x01k\x10\x02\x0a\x00",
            r#"{"a":{"":0,"k":2}}"#,
        ),
        (
            3,
            "repeated E a = 1; enum E { A = 0; B = 1; }",
            b"\x0a\x02\x01\x07",
            r#"{"a":["B",7]}"#,
        ),
        (
            2,
            "optional group G = 1 { optional bool a = 2; }",
            b"\x0b\x10\x01\x0c",
            r#"{"g":{"a":true}}"#,
        ),
        (
            3,
            "bytes a = 1;",
            b"\x0a\x01\xff\x48\x01",
            r#"{"a":"/w=="}"#,
        ),
        (
            3,
            "map<int32, M> a = 1;",
            b"\x0a\x02\x08\x07",
            r#"{"a":{"7":{"a":{}}}}"#,
        ),
    ];
    for (syntax, fields, body, attributes) in cases {
        assert_eq!(
            verdict(&message(syntax, fields), body),
            attributes,
            "{fields}"
        );
    }
}

#[test]
fn a_bad_body_is_refused_with_its_cause() {
    let nested = |depth| {
        (0..depth).fold(Vec::new(), |inner, _| {
            [&[0x0a][..], &varint(inner.len() as u64), &inner].concat()
        })
    };
    let gigabytes = [&[0x0a][..], &varint(8 << 30)].concat();
    let too_wide = [&[8][..], &varint(1 << 32)].concat();
    let cases: [(u8, &str, &[u8], &str); 15] = [
        (
            3,
            "map<int32, int32> a = 1;",
            b"\x0a\x02\x18\x01",
            "violation /a: field 3 is not declared",
        ),
        (
            3,
            "string a = 1;",
            b"\x0a\x05ab",
            "malformed: truncated: a length of 5 bytes",
        ),
        (3, "int32 a = 1;", b"\x08", "malformed: truncated"),
        (
            3,
            "int32 a = 1;",
            b"\x08\x01\x00\x00",
            "malformed: trailing or damaged bytes: byte 2",
        ),
        (3, "int32 a = 1;", b"\x0f", "wire type 7"),
        (
            3,
            "bytes a = 1;",
            &gigabytes,
            "a length of 8589934592 bytes",
        ),
        (
            3,
            "M a = 1;",
            &nested(101),
            "malformed: nested over 100 deep",
        ),
        (
            3,
            "int32 a = 1;",
            &[0x13; 100_000],
            "malformed: nested over 100 deep",
        ),
        (
            3,
            "int32 a = 1;",
            b"\x13\x1c",
            "a group that was not started",
        ),
        (
            3,
            "string a = 1;",
            b"\x0a\x01\xff\x0a\x00",
            "not UTF-8 at byte 2, in /a",
        ),
        (
            3,
            "string a = 1;",
            b"\x08\x01",
            "violation /a: field 1 has wire type 0, but string needs wire type 2",
        ),
        (
            3,
            "uint32 a = 1;",
            &too_wide,
            "4294967296 does not fit uint32",
        ),
        (3, "repeated fixed32 a = 1;", b"\x0a\x03abc", "truncated"),
        (
            2,
            "repeated N n = 1; message N { required int32 a = 1; }",
            b"\x0a\x00",
            "violation /n/0/a: a required field is missing",
        ),
        (
            2,
            "optional E a = 1; enum E { A = 0; }",
            b"\x08\x01",
            "1 is not a value of M.E",
        ),
    ];
    for (syntax, fields, body, cause) in cases {
        assert_has(&verdict(&message(syntax, fields), body), cause);
    }
    assert_has(
        &verdict(&message(3, "M a = 1;"), &nested(100)),
        r#"{"a":{"a":"#,
    );
}

#[test]
fn attributes_over_their_limit_are_absent() {
    let wide = format!("repeated M a = 1; string {} = 2;", "n".repeat(2000));
    assert_eq!(
        verdict(&message(3, &wide), &b"\x0a\x00".repeat(5000)),
        "valid"
    );
}

#[test]
fn a_faulty_schema_is_refused_with_its_cause() {
    let option = format!(
        "option (o) = {}{};",
        "{a:".repeat(50_000),
        "}".repeat(50_000)
    );
    for (text, cause) in [
        (
            "syntax = 'proto3'; message M { int32 a = 1; } }".to_owned(),
            "found '}'",
        ),
        (
            "syntax = 'proto3'; message M { int32 a = 1; int32 b = 1; }".to_owned(),
            "already used",
        ),
        (
            "syntax = 'proto3'; package a;".to_owned(),
            "declares no message",
        ),
        (
            "import 'Cargo.toml'; message M {}".to_owned(),
            "it is not built in",
        ),
        (
            "import 'gts-schema.proto'; message M {}".to_owned(),
            "import cycle",
        ),
        (
            "// gts-message: N\nmessage M {}".to_owned(),
            "no message `N`; it has: M",
        ),
        ("message M {".repeat(10_000), "nested over 48 deep"),
        (option, "nested over 48 deep"),
        (
            format!("option (o){} = 1;", ".a".repeat(50_000)),
            "a dotted name is too long",
        ),
        (
            format!(
                "package {}; {}",
                "p".repeat(100_000),
                "message M {}".repeat(1000)
            ),
            "16 MiB of full names",
        ),
    ] {
        assert_has(
            &compile_error(source(Format::Protobuf, &text)).message,
            cause,
        );
    }
    let unknown = source(
        Format::Protobuf,
        "syntax = 'proto3';\nmessage M {\n  Money a = 1;\n}",
    );
    assert_eq!(compile_error(unknown).place, Place::Line(3, 3));
    let mislabelled = Source {
        name: Some("protobuf/3"),
        ..source(Format::Protobuf, "message M {}")
    };
    assert_has(
        &compile_error(mislabelled).message,
        "the syntax is not proto3",
    );
}

#[test]
fn the_message_is_the_first_unless_another_is_named() {
    let text = "syntax = 'proto3'; package shop; import 'google/protobuf/timestamp.proto';
        message Line { int32 first = 1; } message Order { google.protobuf.Timestamp at = 1; message Note { bool inner = 1; } }";
    let read = |text: &str, body: &[u8]| verdict(&testing::compile(Format::Protobuf, text), body);
    assert_eq!(read(text, b""), r#"{"first":0}"#);
    assert_eq!(
        read(
            &format!("{text} /* gts-message: shop.Order */"),
            b"\x0a\x02\x08\x09"
        ),
        r#"{"at":{"seconds":9,"nanos":0}}"#
    );
    assert_eq!(
        read(
            &excerpt(source(Format::Protobuf, text), "Order.Note").unwrap(),
            b""
        ),
        r#"{"inner":false}"#
    );
    assert_has(
        &excerpt(source(Format::Protobuf, text), "Nope").unwrap_err(),
        "no message `Nope`",
    );
}

#[test]
fn compatibility_goes_by_field_number_and_wire_type() {
    for (syntax, old, new, expected) in [
        (
            3,
            "int32 a = 1;",
            "int32 a = 1; string b = 2;",
            (true, true),
        ),
        (3, "int32 a = 1;", "int32 renamed = 1;", (true, true)),
        (3, "int32 a = 1;", "int64 a = 1;", (true, true)),
        (3, "int32 a = 1;", "int32 a = 2;", (false, false)),
        (3, "int32 a = 1;", "string a = 1;", (false, false)),
        (3, "int32 a = 1;", "sint32 a = 1;", (false, false)),
        (3, "float a = 1;", "fixed32 a = 1;", (false, false)),
        (3, "string a = 1;", "bytes a = 1;", (true, false)),
        (3, "int32 a = 1;", "repeated int32 a = 1;", (true, false)),
        (
            3,
            "int32 a = 1; int32 b = 2;",
            "oneof o { int32 a = 1; int32 b = 2; }",
            (false, true),
        ),
        (
            3,
            "map<string, int32> a = 1; M m = 2;",
            "map<string, double> a = 1; M m = 2;",
            (false, false),
        ),
        (
            3,
            "E a = 1; enum E { A = 0; }",
            "E a = 1; enum E { A = 0; B = 1; }",
            (true, true),
        ),
        (
            2,
            "optional E a = 1; enum E { A = 0; }",
            "optional E a = 1; enum E { A = 0; B = 1; }",
            (true, false),
        ),
        (2, "", "required int32 a = 1;", (false, true)),
        (
            2,
            "required int32 a = 1;",
            "optional int32 a = 1;",
            (true, false),
        ),
    ] {
        let (old_schema, new_schema) = (message(syntax, old), message(syntax, new));
        assert_eq!(
            directions(&old_schema, &new_schema),
            expected,
            "{old} to {new}"
        );
        assert_eq!(
            directions(&new_schema, &old_schema),
            (expected.1, expected.0),
            "{new} to {old}"
        );
    }
}

#[test]
fn a_cast_keeps_only_what_both_versions_declare() {
    let cast = |from, to, body: &[u8]| match message(3, from)
        .cast_plan(&message(3, to))
        .unwrap()
        .apply(body)
    {
        Ok((body, _)) => hex::encode(body),
        Err(why) => why,
    };
    let large = [&[8][..], &varint(3_000_000_000)].concat();
    let cases: [(&str, &str, &[u8], &str); 9] = [
        (
            "int32 a = 1; int32 b = 2;",
            "int32 a = 1;",
            b"\x10\x02\x08\x01",
            "0801",
        ),
        (
            "repeated M m = 1; int32 b = 2;",
            "repeated M m = 1;",
            b"\x0a\x02\x10\x02\x0a\x00",
            "0a000a00",
        ),
        (
            "int32 a = 1;",
            "int32 a = 1; int32 unseen = 2;",
            b"\x08\x01\x10\x02",
            "0801",
        ),
        (
            "oneof o { int32 a = 1; int32 b = 2; }",
            "oneof o { int32 a = 1; }",
            b"\x08\x01\x10\x02",
            "",
        ),
        ("int64 a = 1;", "int32 a = 1;", b"\x08\x01", "0801"),
        (
            "int64 a = 1;",
            "int32 a = 1;",
            &large,
            "3000000000 does not fit int32, in /a",
        ),
        (
            "int32 a = 1;",
            "sint32 a = 1;",
            b"\x08\x01",
            "int32 cannot be read as sint32, in /a",
        ),
        (
            "int32 a = 1;",
            "int32 a = 2;",
            b"\x08\x01",
            "the target has this field under number 2, in /a",
        ),
        (
            "repeated string a = 1;",
            "string a = 1;",
            b"\x0a\x00\x0a\x00",
            "the field occurs several times, and is repeated in only one version, in /a",
        ),
    ];
    for (from, to, body, expected) in cases {
        assert_eq!(cast(from, to, body), expected, "{from} to {to}");
    }
    let narrowed = message(3, "int64 a = 1;")
        .cast_plan(&message(3, "int32 a = 1;"))
        .unwrap();
    assert_has(&narrowed.risks()[0], "holds fewer values");
}

#[test]
fn a_closed_schema_refuses_what_it_does_not_declare() {
    let old = message(3, "/* gts-closed */ M a = 1;");
    let new = message(3, "/* gts-closed */ M a = 1; int32 b = 2;");
    let body = b"\x0a\x02\x10\x01";
    assert_eq!(verdict(&old, body), "violation /a: field 2 is not declared");
    assert_eq!(directions(&old, &new), (true, false));
    assert_eq!(directions(&new, &old), (false, true));
    let down = new.cast_plan(&old).unwrap();
    assert!(down.risks().is_empty());
    assert_eq!(down.apply(body).unwrap().0, b"\x0a\x00");
}

#[test]
fn an_extension_is_a_declared_field() {
    let with = |kind: &str| {
        let text = format!(
            "package p; message M {{ optional int32 a = 1; extensions 100 to 199; }} extend M {{ optional {kind} a = 100; }}"
        );
        testing::compile(Format::Protobuf, &text)
    };
    let (number, body) = (with("int32"), b"\x08\x01\xa0\x06\x2a");
    assert_eq!(verdict(&number, body), r#"{"a":1,"a_100":42}"#);
    assert_eq!(
        number
            .cast_plan(&with("int32"))
            .unwrap()
            .apply(body)
            .unwrap()
            .0,
        body
    );
    assert_eq!(directions(&number, &with("string")), (false, false));
    assert_has(&verdict(&with("string"), body), "a_100");
}

#[test]
fn a_change_of_meaning_is_incompatible() {
    let states = |values| message(3, &format!("S s = 1; enum S {{ NONE = 0; {values} }}"));
    let (old, new) = (states("PAID = 1; GONE = 2;"), states("PAID = 2; GONE = 1;"));
    assert_eq!(directions(&old, &new), (false, false));
    assert!(old.cast_plan(&new).unwrap().apply(b"\x08\x01").is_err());
    let file = |text| testing::compile(Format::Protobuf, text);
    let order = file("message Order {}");
    assert_eq!(
        directions(&order, &file("message Address {} message Order {}")),
        (false, false)
    );
    assert_eq!(
        directions(&order, &file("message Purchase {}")),
        (true, true)
    );
}

#[test]
fn proto2_fields_may_share_a_json_name() {
    let schema = message(
        2,
        "optional int32 order_id = 1; optional int32 orderId = 2;",
    );
    assert_eq!(verdict(&schema, b"\x10\x01"), r#"{"orderId":1}"#);
}

#[test]
fn an_edition_keeps_its_features() {
    const ENUM: &str = "enum E { Z = 0; }";
    let closed = "enum E { option features.enum_type = CLOSED; Z = 0; }";
    let implicit = "option features = { field_presence: IMPLICIT };";
    let cases: [(&str, &str, &[u8], &str); 9] = [
        (
            "",
            "int32 a = 1; map<string, M> b = 2; oneof o { M c = 3; } reserved d, e;",
            b"",
            r#"{"b":{}}"#,
        ),
        (
            "",
            "int32 a = 1 [deprecated = true, default = -5];",
            b"",
            r#"{"a":-5}"#,
        ),
        (
            "",
            "int32 a = 1 [features.field_presence = IMPLICIT];",
            b"",
            r#"{"a":0}"#,
        ),
        (
            implicit,
            "int32 a = 1; M b = 2; int32 c = 3 [features.field_presence = EXPLICIT];",
            b"",
            r#"{"a":0}"#,
        ),
        (
            "",
            "int32 a = 1 [features.field_presence = LEGACY_REQUIRED];",
            b"",
            "a required field is missing",
        ),
        (ENUM, "E a = 1;", b"\x08\x07", r#"{"a":7}"#),
        (closed, "E a = 1;", b"\x08\x07", "7 is not a value"),
        (
            "option features.enum_type = CLOSED; enum E { Z = 0; }",
            "E a = 1;",
            b"\x08\x07",
            "7 is not a value",
        ),
        (
            "",
            "repeated int32 a = 1 [features.repeated_field_encoding = EXPANDED];",
            b"\x0a\x01\x02",
            r#"{"a":[2]}"#,
        ),
    ];
    for (before, fields, body, expected) in cases {
        let text = format!("edition = \"2023\";\n{before}\nmessage M {{ {fields} }}");
        assert_has(
            &verdict(&testing::compile(Format::Protobuf, &text), body),
            expected,
        );
    }
    for (text, line) in [
        (
            "edition = '2023';\noption features.message_encoding = DELIMITED;",
            2,
        ),
        ("edition =\n'2023';\nmessage M {\nUnknown a = 1; }", 4),
    ] {
        let place = compile_error(source(Format::Protobuf, text)).place;
        assert!(
            matches!(place, Place::Line(found, _) if found == line),
            "{place:?}"
        );
    }
}

#[test]
fn built_in_files_are_imported_and_custom_options_stay_readable() {
    let tagged = "[(confluent.field_meta) = { tags: ['PII', 'CARD'] }]";
    for text in [
        format!("syntax = 'proto3'; IMPORTS message M {{ google.type.Money a = 1 {tagged}; }}"),
        format!("edition = '2023'; IMPORTS message M {{ confluent.type.Decimal a = 1 {tagged}; }}"),
        format!(
            "IMPORTS message M {{ extensions 1; }} extend M {{ optional int32 a = 1 {tagged}; }}"
        ),
    ] {
        let imports = "import 'confluent/meta.proto'; import 'confluent/types/decimal.proto';
                       import 'google/type/money.proto';";
        let schema =
            super::Protobuf::compile(&text.replace("IMPORTS", imports), None, &[]).unwrap();
        let pool = schema.message.parent_pool();
        let meta = pool.get_extension_by_name("confluent.field_meta").unwrap();
        let options = schema.message.get_field(1).unwrap().options();
        let meta = options.get_extension(&meta);
        let tags = meta
            .as_message()
            .unwrap()
            .get_field_by_name("tags")
            .unwrap();
        assert_eq!(tags.as_list().unwrap().len(), 2, "{text}");
    }
}
