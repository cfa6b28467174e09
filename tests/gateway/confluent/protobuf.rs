//! Protobuf as text and as a base64 descriptor.

use super::*;

const MONEY: &str = "syntax = 'proto3'; package shop; message Money { sint64 cents = 1; }";
const ORDER: &str = r#"syntax = "proto3";
package shop;
import "shop/money.proto";
import "confluent/meta.proto";
// One order.
message Order {
  Money total = 1;
  string email = 2 [(confluent.field_meta) = { tags: "PII" }];
}"#;

#[test]
fn both_forms_of_a_schema_have_one_id_and_keep_its_tags() {
    let gateway = project("").start();
    let api = api(&gateway);
    api.register(
        "shop%2Fmoney.proto",
        &json!({ "schemaType": "PROTOBUF", "schema": MONEY }),
    );
    let order = |schema: &Value| {
        let reference =
            json!({ "name": "shop/money.proto", "subject": "shop/money.proto", "version": 1 });
        json!({ "schemaType": "PROTOBUF", "schema": schema, "references": [reference] })
    };
    let id = api.register("text", &order(&json!(ORDER)))["id"].clone();
    assert_eq!(api.get(&format!("/schemas/ids/{id}"))["schema"], ORDER);
    let descriptor = api.get(&format!("/schemas/ids/{id}?format=serialized"))["schema"].clone();
    assert!(!descriptor.as_str().unwrap().contains(' '));
    assert_eq!(api.register("binary", &order(&descriptor))["id"], id);
    assert_eq!(
        api.ok("POST /subjects/text", &order(&descriptor))["schema"],
        descriptor
    );

    let tagged = with(
        order(&descriptor),
        json!({ "metadata": { "properties": { "a": "b" } } }),
    );
    api.register("printed", &tagged);
    let printed = api
        .call("GET /subjects/printed/versions/1/schema", &Value::Null)
        .text;
    let field = r#"string email = 2 [(confluent.field_meta) = { tags: "PII" }];"#;
    assert!(printed.contains(field), "{printed}");
}
