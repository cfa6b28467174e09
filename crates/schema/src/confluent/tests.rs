//! Confluent's rules and forms, format by format.

use gts_gateway_document::Faults;
use gts_gateway_id::IdBuf;
use serde_json::json;

use super::*;
use crate::Formats;

fn define(minor: u8, format: Format, text: &str) -> Definition {
    let id = IdBuf::parse(&format!("gts.t.p.n.thing.v1.{minor}~")).unwrap();
    Definition::from_text(id, format, text).unwrap()
}

fn compare(format: Format, old: &str, new: &str, policy: Policy) -> Result<String, String> {
    let (old, new) = (define(1, format, old), define(2, format, new));
    let mut faults = Faults::default();
    let catalog = Catalog::new(Formats::Assert).extend([old.clone(), new.clone()], &mut faults);
    assert!(!faults.has_errors(), "{faults}");
    let [old, new] = [old, new].map(|it| Arc::clone(catalog.get(it.id.as_id()).unwrap()));
    let found = incompatibilities(&new, &old, &catalog, policy)?;
    let texts: Vec<_> = found.iter().map(ToString::to_string).collect();
    Ok(texts.join(", "))
}

/// Each line has the old schema, the new one, and why the new cannot read the old, between `|`.
fn assert_table(format: Format, policy: Policy, whole: impl Fn(&str) -> String, table: &str) {
    for line in table.trim().lines() {
        let cells: Vec<_> = line.split('|').map(str::trim).collect();
        let found = compare(format, &whole(cells[0]), &whole(cells[1]), policy);
        assert_eq!(found.as_deref(), Ok(cells[2]), "{line}");
    }
}

#[test]
fn avro_is_compared_by_resolution_without_logical_types() {
    let table = r#"
        "int" | "double" |
        "long" | "int" | TYPE_MISMATCH at /f
        "string" | ["null", "bytes"] |
        ["null", "string"] | "string" | TYPE_MISMATCH at /f
        ["null", "string"] | ["null", "int"] | MISSING_UNION_BRANCH at /f
        ["null", "R"] | ["int", "null", "R"] |
        {"type": "int", "logicalType": "date"} | {"type": "long", "logicalType": "time-micros"} |
        {"type": "array", "items": "long"} | {"type": "array", "items": "int"} | TYPE_MISMATCH at /f/*
        {"type": "fixed", "name": "a.F", "size": 1} | {"type": "fixed", "name": "b.F", "size": 1} |
        {"type": "fixed", "name": "F", "size": 1} | {"type": "fixed", "name": "F", "size": 2} | FIXED_SIZE_MISMATCH at /f
        {"type": "fixed", "name": "F", "size": 1} | {"type": "fixed", "name": "G", "size": 1} | NAME_MISMATCH at /f
        {"type": "fixed", "name": "F", "size": 1} | {"type": "fixed", "name": "G", "size": 1, "aliases": ["F"]} |
        {"type": "enum", "name": "E", "symbols": ["A", "B"]} | {"type": "enum", "name": "E", "symbols": ["A"]} | MISSING_ENUM_SYMBOLS at /f/B
        {"type": "enum", "name": "E", "symbols": ["A", "B"]} | {"type": "enum", "name": "E", "symbols": ["A"], "default": "A"} |
        "int" | "int"}, {"name": "g", "type": "int" | READER_FIELD_MISSING_DEFAULT_VALUE at /g
        "int" | "int"}, {"name": "g", "type": "int", "default": 0 |
    "#;
    let whole = |of: &str| {
        format!(r#"{{"type": "record", "name": "R", "fields": [{{"name": "f", "type": {of}}}]}}"#)
    };
    assert_table(Format::Avro, Policy::Strict, whole, table);
}

#[test]
fn protobuf_is_compared_by_number_and_by_the_names_of_messages() {
    let table = "
        int32 a = 1; | bool b = 1; string c = 2; |
        int32 a = 1; | sint32 a = 1; | FIELD_SCALAR_KIND_CHANGED at #/M/1
        int32 a = 1; | enum E { A = 0; } E a = 1; |
        bytes a = 1; | M a = 1; | FIELD_KIND_CHANGED at #/M/1
        optional string a = 1; | repeated bytes a = 1; |
        optional int32 a = 1; | repeated int32 a = 1; | FIELD_NUMERIC_LABEL_CHANGED at #/M/1
        map<string, int32> a = 1; | map<string, int64> b = 1; |
        map<string, int32> a = 1; | map<string, float> a = 1; | FIELD_SCALAR_KIND_CHANGED at #/M/1
        message A {} message B {} | message B {} | MESSAGE_REMOVED at #/M/A
        message A {} A a = 1; | message A {} M a = 1; | FIELD_NAMED_TYPE_CHANGED at #/M/1
        message A { float x = 1; } | message A { double x = 1; } | FIELD_SCALAR_KIND_CHANGED at #/M/A/1
        int32 a = 1; | oneof o { int32 a = 1; int32 b = 2; } |
        int32 a = 1; int32 b = 2; | oneof o { int32 a = 1; int32 b = 2; } | MULTIPLE_FIELDS_MOVED_TO_ONEOF at #/M/o
        int32 a = 1; oneof o { int32 b = 2; } | oneof o { int32 a = 1; int32 b = 2; } | FIELD_MOVED_TO_EXISTING_ONEOF at #/M/o
        oneof o { int32 a = 1; int32 b = 2; } | oneof o { int32 a = 1; } | ONEOF_FIELD_REMOVED at #/M/o/2
        oneof o { int32 a = 1; int32 b = 2; } | |
    ";
    let proto3 = |body: &str| format!("syntax = 'proto3'; message M {{ {body} }}");
    assert_table(Format::Protobuf, Policy::Strict, proto3, table);
    let table = "
        package a; message M {} | package b; message M {} | PACKAGE_CHANGED at #/
        message M {} message N {} | message N {} message M {} |
        message M {} | message M { required int32 a = 1; } | REQUIRED_FIELD_ADDED at #/M/1
        message M { required int32 a = 1; } | message M {} | REQUIRED_FIELD_REMOVED at #/M/1
    ";
    assert_table(Format::Protobuf, Policy::Strict, str::to_owned, table);
}

#[test]
fn json_schema_is_compared_by_keyword_and_content_model() {
    let table = r##"
        "type": "integer", "maximum": 5 | "type": "number", "maximum": 6 |
        "type": "number", "minimum": 5 | "type": "integer", "minimum": 6 | MINIMUM_INCREASED at #/minimum, TYPE_NARROWED at #/
        "multipleOf": 0.3 | "multipleOf": 0.1 |
        "multipleOf": 2 | "multipleOf": 4 | MULTIPLE_OF_EXPANDED at #/multipleOf
        "type": "string" | "type": "string", "maxLength": 3, "format": "uuid" | MAX_LENGTH_ADDED at #/maxLength
        "type": "string" | "type": ["null", "string"] |
        "type": ["null", "string"] | "type": "string" | TYPE_CHANGED at #/
        "type": "string", "enum": ["a"] | "type": "string", "enum": ["a", "b"] |
        "enum": ["a", "b"] | "enum": ["a"] | ENUM_ARRAY_NARROWED at #/enum
        "not": {"type": "integer"} | "not": {"type": "number"} | NOT_TYPE_EXTENDED at #/not
        "oneOf": [{"maximum": 1}, {"maximum": 5}] | "oneOf": [{"maximum": 9}, {"maximum": 2}] |
        "oneOf": [{"maximum": 3}, {"maximum": 5}] | "oneOf": [{"maximum": 9}, {"maximum": 2}] | COMBINED_TYPE_SUBSCHEMAS_CHANGED at #/
        "properties": {} | "properties": {"a": {"type": "null"}} | OPTIONAL_PROPERTY_ADDED_TO_OPEN_CONTENT_MODEL at #/properties/a
        "additionalProperties": false | "properties": {"a": {"type": "null"}} |
        "additionalProperties": false | "properties": {"a": {}}, "required": ["a"] | REQUIRED_PROPERTY_ADDED_TO_UNOPEN_CONTENT_MODEL at #/properties/a
        "patternProperties": {"^a": {"type": "integer"}} | "properties": {"ab": {"type": "number"}} |
        "properties": {"a": {}} | "additionalProperties": false | PROPERTY_REMOVED_FROM_CLOSED_CONTENT_MODEL at #/properties/a, ADDITIONAL_PROPERTIES_REMOVED at #/additionalProperties
        "properties": {"a": {}} | "properties": {"a": {}}, "required": ["a"] | REQUIRED_ATTRIBUTE_ADDED at #/required/a
        "dependentRequired": {"a": ["b"]} | "dependentRequired": {"a": ["b", "c"]} | DEPENDENCY_ARRAY_EXTENDED at #/dependencies/a
        "items": {"type": "number"} | "items": {"type": "null"} | TYPE_CHANGED at #/items
        "prefixItems": [{}], "items": false | "prefixItems": [{}, {"type": "null"}], "items": false |
        "properties": {"next": {"$ref": "#"}}, "maxProperties": 2 | "properties": {"next": {"$ref": "#"}} |
        "$defs": {"a": {"$anchor": "x", "const": 1}}, "items": {"$ref": "#x"} | "items": {"const": 2} | ENUM_ARRAY_CHANGED at #/items/const
    "##;
    let whole = |members: &str| format!("{{{members}}}");
    assert_table(Format::JsonSchema, Policy::Strict, whole, table);
    let table = r#"
        "properties": {} | "properties": {"a": {"type": "null"}} |
        "properties": {"a": {}} | "additionalProperties": false |
        "properties": {} | "properties": {"a": {"type": "null"}}, "required": ["a"] | REQUIRED_PROPERTY_ADDED_TO_OPEN_CONTENT_MODEL at #/properties/a
    "#;
    assert_table(Format::JsonSchema, Policy::Lenient, whole, table);
}

#[test]
fn a_comparison_that_would_take_long_is_given_up() {
    let members = |first: u32| {
        let member = |at| json!({ "enum": (0..200).chain([at]).collect::<Vec<_>>() });
        json!({ "anyOf": (first..first + 300).map(member).collect::<Vec<_>>() }).to_string()
    };
    let outcome = compare(
        Format::JsonSchema,
        &members(1000),
        &members(2000),
        Policy::Strict,
    );
    assert_eq!(outcome, Err(TOO_INTRICATE.to_owned()));
}

/// It is written as the printer writes it.
const EVERYTHING: &str = r#"syntax = "proto2";
package a.b;
import public "google/protobuf/descriptor.proto";
option java_package = "a\"b\012é";

extend .google.protobuf.FieldOptions {
  optional .a.b.Note note = 50000;
}

message First {
  option deprecated = true;
  message Early {
  }
  map<string, .a.b.First.Early> pairs = 9;
  message Middle {
  }
  oneof choice {
    sint32 low = 3 [default = -1];
    group Part = 4 {
      required bytes raw = 1 [default = "\001\""];
    }
  }
  optional string name_of = 2 [default = "x", json_name = "other", (a.b.note) = { weight: 1.5, texts: "p", texts: "q" }];
  repeated .a.b.First.Kind kinds = 1 [packed = true];
  message Late {
  }
  enum Kind {
    ONE = 1 [deprecated = true];
    reserved 5 to max;
  }
  extensions 100 to max;
  reserved 20;
  reserved 30 to 39;
  reserved "gone";
}

message Note {
  optional double weight = 1 [default = inf];
  repeated string texts = 2;
}

service Desk {
  rpc Ask(stream .a.b.First) returns (.a.b.Note) {
  }
}
"#;

#[test]
fn a_descriptor_prints_as_the_text_that_it_was_made_from() {
    let catalog = Catalog::default();
    let text = define(1, Format::Protobuf, EVERYTHING);
    let descriptor = define(1, Format::Protobuf, &serialized(&text, &catalog).unwrap());
    assert!(is_descriptor(&descriptor) && !is_descriptor(&text));
    let forms = Forms::of(&descriptor, &catalog).unwrap();
    assert_eq!(forms.text, EVERYTHING);
    assert_eq!(forms, Forms::of(&text, &catalog).unwrap());
    // Sorting its fields would change the positions that frames name its messages by.
    assert_eq!(forms.normalized, EVERYTHING);
}

#[test]
fn a_descriptors_names_cannot_add_to_its_text() {
    use base64::Engine as _;
    use prost::Message as _;
    use prost_reflect::prost_types::{DescriptorProto, FileDescriptorProto};

    let message = DescriptorProto {
        name: Some("A {} message B".to_owned()),
        ..DescriptorProto::default()
    };
    let file = FileDescriptorProto {
        message_type: vec![message],
        ..FileDescriptorProto::default()
    };
    let encoded = base64::prelude::BASE64_STANDARD.encode(file.encode_to_vec());
    let refusal = source_text(&define(1, Format::Protobuf, &encoded), &Catalog::default());
    assert!(refusal.unwrap_err().contains("`name` is not valid"));
}

#[test]
fn only_a_comment_that_changes_how_events_are_read_makes_another_schema() {
    let [plain, remark, closed] = ["", "// Ours.", "// gts-closed"].map(|comment| {
        let text = define(1, Format::Protobuf, &format!("{comment}\nmessage M {{}}"));
        Forms::of(&text, &Catalog::default()).unwrap().normalized
    });
    assert_eq!(plain, remark);
    assert!(closed.starts_with("// gts-closed\n"));
}
