//! Masks on JSON Structure, Avro and Protobuf.

use super::*;

fn string(text: &str) -> Vec<u8> {
    [&[text.len() as u8 * 2], text.as_bytes()].concat()
}

pub(super) fn field(number: u8, payload: impl AsRef<[u8]>) -> Vec<u8> {
    [
        &[number << 3 | 2, payload.as_ref().len() as u8],
        payload.as_ref(),
    ]
    .concat()
}

fn record(id: &str, fields: Value) -> Definition {
    schema(
        id,
        Format::Avro,
        json!({ "type": "record", "name": "User", "fields": fields }),
    )
}

pub(super) fn proto(id: &str, text: &str) -> Definition {
    let text = text.replace("PII", r#"[(confluent.field_meta) = { tags: ["PII"] }]"#);
    let imports = "import 'confluent/meta.proto'; import 'google/protobuf/wrappers.proto';";
    schema(
        id,
        Format::Protobuf,
        format!("syntax = 'proto3'; {imports} {text}"),
    )
}

#[test]
fn a_json_structure_value_keeps_its_own_type() {
    let typed = |name: &str| json!({ "type": name, "x-tags": ["pii"] });
    let document = json!({
        "$schema": "https://json-structure.org/meta/core/v0/#", "$id": USER, "name": "User", "type": "object",
        "properties": {
            "born": typed("date"), "id": typed("uuid"), "wide": typed("int64"), "small": typed("int8"),
            "mail": { "type": { "$ref": "#/definitions/Alias" } },
            "mails": { "type": "map", "values": { "type": { "$ref": "#/definitions/Mail" } } },
        },
        "definitions": { "Mail": pii(), "Alias": { "type": { "$ref": "#/definitions/Mail" } } },
    });
    let snapshot = masking(
        vec![schema(USER, Format::JsonStructure, document)],
        "{ tag: pii, with: hash }",
    );
    let id = "f81d4fae-7dec-11d0-a765-00a0c91e6bf6";
    let body = json!({ "born": "1984-02-03", "id": id, "wide": "7", "small": 7, "mail": EMAIL, "mails": { "a": EMAIL } });
    let view = json_of(&snapshot, USER, body);
    let expected = json!({
        "born": "1970-01-01", "id": view["id"], "wide": view["wide"], "small": 0, "mail": EMAIL_HASH, "mails": { "a": EMAIL_HASH },
    });
    assert!(
        view == expected && view["id"] != id && view["wide"] != "7",
        "{view}"
    );
    snapshot
        .catalog()
        .types()
        .for_each(|it| it.validate_value(&view).unwrap());
}

#[test]
fn an_avro_value_that_must_be_encoded_becomes_null_its_default_or_empty() {
    let colour = json!({ "type": "enum", "name": "Colour", "symbols": ["RED", "BLUE"] });
    let inner =
        json!({ "type": "record", "name": "Inner", "fields": [{ "name": "s", "type": "string" }] });
    let uuid = json!({ "type": "string", "logicalType": "uuid" });
    let nil = json!("00000000-0000-0000-0000-000000000000");
    let (text, optional) = (string(EMAIL), [vec![0], string(EMAIL)].concat());
    for (declared, with, datum, masked) in [
        (json!({ "type": "string" }), "drop", text.clone(), json!("")),
        (
            json!({ "type": "string", "default": "?" }),
            "drop",
            text.clone(),
            json!("?"),
        ),
        (
            json!({ "type": ["string", "null"], "default": "?" }),
            "drop",
            optional.clone(),
            json!(null),
        ),
        (
            json!({ "type": ["string", "null"] }),
            "hash",
            optional,
            json!(EMAIL_HASH),
        ),
        (json!({ "type": colour }), "hash", vec![2], json!("RED")),
        (
            json!({ "type": inner }),
            "hash",
            text.clone(),
            json!({ "s": "" }),
        ),
        (
            json!({ "type": uuid }),
            "redact",
            string("f81d4fae-7dec-11d0-a765-00a0c91e6bf6"),
            nil,
        ),
        (
            json!({ "type": { "type": "long", "logicalType": "timestamp-millis" } }),
            "hash",
            vec![8],
            json!(0),
        ),
        (
            json!({ "type": { "type": "array", "items": "string" } }),
            "hash",
            [&[1, 32], &text[..], &[0]].concat(),
            json!([EMAIL_HASH]),
        ),
    ] {
        let mut tagged = declared.clone();
        (tagged["name"], tagged["confluent:tags"]) = (json!("v"), json!(["PII"]));
        let schemas = vec![record(
            USER,
            json!([tagged, { "name": "w", "type": "int" }]),
        )];
        let snapshot = masking(schemas, &format!("{{ tag: pii, with: {with} }}"));
        let view = fields_of(&snapshot, USER, &[datum, vec![14]].concat());
        assert_eq!(view, json!({ "v": masked, "w": 7 }), "{declared} {with}");
    }
}

#[test]
fn a_renamed_field_keeps_its_tag() {
    let avro = vec![
        record(
            USER,
            json!([{ "name": "email", "type": "string", "confluent:tags": ["PII"] }]),
        ),
        record(
            USER_1_1,
            json!([{ "name": "mail", "aliases": ["email"], "type": "string" }]),
        ),
    ];
    let protobuf = vec![
        proto(USER, "message User { string email = 1 PII; }"),
        proto(USER_1_1, "message User { string mail = 1; }"),
    ];
    for (schemas, body) in [(avro, string(EMAIL)), (protobuf, field(1, EMAIL))] {
        let snapshot = masking(schemas, "{ tag: pii, with: hash }");
        assert_eq!(
            fields_of(&snapshot, USER_1_1, &body),
            json!({ "mail": EMAIL_HASH })
        );
    }
}

#[test]
fn protobuf_keeps_nothing_on_the_wire_that_a_parser_would_not_show() {
    let text = "message User {
        string mail = 1 PII;
        User boss = 2;
        oneof contact { string room = 3; string phone = 4 PII; }
        google.protobuf.StringValue alias = 5 PII;
        Desk desk = 6;
    }
    message Desk { string name = 1; }";
    let (mail, last) = (field(1, EMAIL), field(1, "***********.com"));
    let keep = "{ keep_last: 4 }";
    for (with, body, masked) in [
        (
            keep,
            [field(1, "an earlier value"), mail.clone()].concat(),
            last.clone(),
        ),
        (
            keep,
            [field(2, field(1, "an earlier value")), field(2, &mail)].concat(),
            field(2, &last),
        ),
        (keep, field(5, &mail), field(5, &last)),
        (
            keep,
            [
                field(9, EMAIL),
                field(6, [field(1, "a"), field(9, EMAIL)].concat()),
            ]
            .concat(),
            field(6, field(1, "a")),
        ),
        (
            "drop",
            [field(3, "a room"), field(4, "555-0100")].concat(),
            Vec::new(),
        ),
        (
            "drop",
            [field(4, "555-0100"), field(3, "a room")].concat(),
            field(3, "a room"),
        ),
    ] {
        let snapshot = masking(
            vec![proto(USER, text)],
            &format!("{{ tag: pii, with: {with} }}"),
        );
        assert_eq!(view(&snapshot, &event(USER, body)).body.unwrap(), masked);
    }
}

#[test]
fn a_masked_record_keeps_its_frame_and_another_message_has_its_own_tags() {
    let text = "message User { string mail = 1 PII; } message Desk { string name = 1; string owner = 2 PII; }";
    let mut definition = proto(USER, text);
    definition.subject = Some(gts_gateway_schema::SubjectVersion {
        subject: "users-value".into(),
        version: 0,
        schema_id: 7,
        guid: None,
    });
    let snapshot = masking(vec![definition], "{ tag: pii, with: redact }");
    let framed =
        |indexes: &[u8], fields: &[Vec<u8>]| [&[0, 0, 0, 0, 7], indexes, &fields.concat()].concat();
    for (body, masked) in [
        (
            framed(&[0], &[field(1, EMAIL)]),
            framed(&[0], &[field(1, "REDACTED")]),
        ),
        (
            framed(&[2, 2], &[field(1, "a"), field(2, EMAIL)]),
            framed(&[2, 2], &[field(1, "a"), field(2, "REDACTED")]),
        ),
    ] {
        assert_eq!(view(&snapshot, &Event::new(body)).body.unwrap(), masked);
    }
}

#[test]
fn a_data_contract_tags_fields_from_outside_their_schema() {
    let fields =
        json!([{ "name": "mail", "type": "string" }, { "name": "name", "type": "string" }]);
    let text = "message User { string mail = 1; string name = 2; }";
    for (mut definition, body) in [
        (
            record(USER, fields),
            [string(EMAIL), string("Ann")].concat(),
        ),
        (
            proto(USER, text),
            [field(1, EMAIL), field(2, "Ann")].concat(),
        ),
    ] {
        let tags =
            ["**.mail", "Desk.name"].map(|fields| (fields.to_owned(), vec!["PII".to_owned()]));
        definition.contract_tags = tags.into();
        let snapshot = masking(vec![definition], "{ tag: pii, with: hash }");
        assert_eq!(
            fields_of(&snapshot, USER, &body),
            json!({ "mail": EMAIL_HASH, "name": "Ann" })
        );
    }
}

#[test]
fn a_binary_type_has_the_tags_of_its_json_base() {
    let derived = "gts.abc.crm._.user.v1.0~abc.crm._.staff.v1.0~";
    let schemas = vec![
        object(USER, json!({ "mail": pii() })),
        record(derived, json!([{ "name": "mail", "type": "string" }])),
    ];
    let snapshot = masking(schemas, "{ tag: pii, with: hash }");
    assert_eq!(
        fields_of(&snapshot, derived, &string(EMAIL)),
        json!({ "mail": EMAIL_HASH })
    );
}

#[test]
fn a_cloudevent_whose_masked_bytes_are_no_text_carries_them_in_base64() {
    let snapshot = masking(
        vec![proto(USER, "message User { bytes mail = 1 PII; }")],
        "{ tag: pii, with: hash }",
    );
    let data = String::from_utf8(field(1, EMAIL)).unwrap();
    let body =
        json!({ "specversion": "1.0", "id": "1", "source": "/", "type": USER, "data": data });
    let view = json_of(&snapshot, USER, body);
    let digest = (0..32)
        .map(|at| u8::from_str_radix(EMAIL_HASH.get(at * 2..at * 2 + 2).unwrap(), 16).unwrap());
    let data = base64::Engine::encode(
        &base64::engine::general_purpose::STANDARD,
        field(1, Vec::from_iter(digest)),
    );
    assert_eq!(
        view,
        json!({ "specversion": "1.0", "id": "1", "source": "/", "type": USER, "data_base64": data })
    );
}
