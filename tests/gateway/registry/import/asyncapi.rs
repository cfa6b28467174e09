//! Importing AsyncAPI documents.

use serde_json::json;

use super::super::{assert_contains, project};
use super::{add_mappings, detail, entries, import, verdict};

const VERSION_2: &str = r##"
asyncapi: 2.6.0
info: { title: Cab Fleet, version: 3.1.0 }
channels:
  rides:
    subscribe:
      message:
        oneOf:
          - $ref: "#/components/messages/RideStarted"
          - { name: ping }
  fares:
    publish:
      operationId: sendFare
      message:
        schemaFormat: application/vnd.apache.avro;version=1.9.0
        payload: { $ref: "parts/fare.avsc" }
  notes:
    publish:
      message: { name: note, schemaFormat: application/raml+yaml;version=1.0, payload: {} }
  lost:
    publish:
      message: { $ref: "https://apis.test/messages.yaml" }
components:
  messages:
    RideStarted:
      traits: [{ headers: { properties: { ce_type: { const: cab.ride.started } } } }]
      payload: { $ref: "#/components/schemas/Ride" }
  schemas:
    Ride:
      type: object
      properties:
        next: { $ref: "#/components/schemas/Ride" }
        seats: { $ref: "parts/numbers.yaml#/Seats" }
"##;

const VERSION_3: &str = r##"
asyncapi: 3.0.0
info: { title: Shop, version: 1.0.0 }
channels:
  orders:
    messages:
      placed: { $ref: "#/components/messages/placed" }
      paid:
        name: OrderPaid
        payload:
          schemaFormat: application/vnd.google.protobuf;version=3
          schema: "syntax = 'proto3'; message Paid { int32 cents = 1; }"
components:
  messages:
    placed:
      name: shop.order.placed
      payload:
        schemaFormat: application/vnd.oai.openapi;version=3.0.0
        schema: { properties: { note: { type: string, nullable: true } } }
"##;

#[test]
fn the_messages_of_version_2_become_types() {
    let project = project("");
    project
        .write("api/cab.yaml", VERSION_2)
        .write(
            "api/parts/numbers.yaml",
            "Seats: { type: integer, maximum: 8 }",
        )
        .write(
            "api/parts/fare.avsc",
            r#"{"type": "fixed", "name": "Fare", "size": 2}"#,
        );
    let report = import(
        &project,
        &[
            "api/cab.yaml",
            "--vendor",
            "abc",
            "--mappings",
            "names.yaml",
        ],
        1,
    );
    assert_eq!(
        entries(&report),
        [
            "new cab.yaml#RideStarted gts.abc.cab_fleet._.ride_started.v1.0~",
            "new cab.yaml#sendFare gts.abc.cab_fleet._.send_fare.v1.0~",
            "passed_over cab.yaml#ping",
            "refused cab.yaml#lost publish",
            "refused cab.yaml#note",
        ]
    );
    assert_contains(
        detail(&report, "cab.yaml#lost publish"),
        &["nothing is fetched"],
    );
    assert_contains(detail(&report, "cab.yaml#note"), &["raml"]);
    add_mappings(&project);
    let ride = |seats| {
        let event = json!({"specversion": "1.0", "id": "1", "source": "/", "type": "cab.ride.started",
            "data": {"next": {"seats": seats}}});
        verdict(&project, &[], event.to_string())
    };
    assert_eq!(ride(8), "gts.abc.cab_fleet._.ride_started.v1.0~");
    assert_eq!(ride(9), "schema_violation");
}

#[test]
fn the_messages_of_version_3_are_mapped_by_their_names() {
    let project = project("");
    project.write("api/shop.yaml", VERSION_3);
    let args = [
        "api",
        "--named-by",
        "header:x-event",
        "--mappings",
        "names.yaml",
    ];
    assert_eq!(import(&project, &args, 0)["new"], 2);
    add_mappings(&project);
    for (name, body, expected) in [
        (
            "shop.order.placed",
            &br#"{"note": null}"#[..],
            "gts.local.shop._.placed.v1.0~",
        ),
        ("shop.order.placed", br#"{"note": 1}"#, "schema_violation"),
        ("OrderPaid", &[8, 1], "gts.local.shop._.order_paid.v1.0~"),
    ] {
        let header = ["--header", &format!("x-event={name}")];
        assert_eq!(verdict(&project, &header, body), expected);
    }
}
