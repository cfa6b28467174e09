//! Arrays, JSON Lines and CloudEvents batches.

use serde_json::{Value, json};

use super::platform::*;
use crate::harness::{Nats, Reply};

fn outcomes(reply: &Reply) -> Vec<String> {
    let outcome = |it: &Value| {
        it.get("reason")
            .unwrap_or(&it["outcome"])
            .as_str()
            .unwrap()
            .to_owned()
    };
    reply
        .json()
        .as_array()
        .unwrap()
        .iter()
        .map(outcome)
        .collect()
}

#[test]
fn a_bad_item_does_not_spoil_the_others() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    let items: [(Vec<u8>, &str); 9] = [
        (event("abc", "first").into(), "routed"),
        (br#"{"id":1,"id":2}"#.to_vec(), "malformed"),
        (b"{\"a\":\"\xff\"}".to_vec(), "malformed"),
        (b"{nonsense}".to_vec(), "malformed"),
        (("[".repeat(200) + &"]".repeat(200)).into(), "malformed"),
        (b"{}".to_vec(), "missing_id"),
        (event("xyz", 1).into(), "denied"),
        (padded(1, (1 << 20) + 1).into(), "too_large"),
        (event("abc", "last ],\"").into(), "routed"),
    ];
    let bodies = items.clone().map(|item| item.0);
    let array = [&b"\xEF\xBB\xBF\n ["[..], &bodies.join(&b","[..]), b"]\n"].concat();
    let lines = [&b"\xEF\xBB\xBF"[..], &bodies.join(&b"\r\n \n"[..])].concat();
    for reply in [
        gateway.post("web", &[], array),
        gateway.post("web", &[LINES], lines),
    ] {
        assert_eq!(
            outcomes(&reply.expect_status(422)),
            items.clone().map(|item| item.1)
        );
    }
    assert_eq!(
        delivered_ids(&project),
        ["first", "last ],\"", "first", "last ],\""]
    );
}

#[test]
fn a_long_batch_leaves_in_order() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    let ids: Vec<String> = (0..1500).map(|id| id.to_string()).collect();
    let lines: String = ids.iter().map(|id| padded(id, 1000) + "\n").collect();
    assert_eq!(
        outcomes(&gateway.post("web", &[LINES], lines).expect_status(202)),
        ["routed"; 1500]
    );
    assert_eq!(delivered_ids(&project), ids);
}

#[test]
fn a_batch_that_cannot_be_cut_or_is_too_long_is_refused_whole() {
    let project = project("principal: abc-app, max_batch_events: 2");
    let gateway = project.start();
    let one = event("abc", 1);
    for (headers, body, status, reason) in [
        (&[][..], format!("[{one},{one}"), 400, "malformed"),
        (&[], format!("[{one}] []"), 400, "malformed"),
        (&[LINES], "\n\n".to_owned(), 400, "malformed"),
        (&[], format!("[{one},{one},{one}]"), 413, "too_large"),
        (&[LINES], format!("{one}\n{one}\n{one}"), 413, "too_large"),
    ] {
        assert_eq!(
            gateway
                .post("web", headers, &body)
                .expect_status(status)
                .json()["reason"],
            reason,
            "{body}"
        );
    }
    assert_eq!(
        gateway.post("web", &[], "[]").expect_status(202).json(),
        json!([])
    );
    assert_eq!(deliveries(&project).len(), 0);
    assert_eq!(
        gateway
            .metrics()
            .sum("events_total", &[("outcome", "rejected")]),
        5.0
    );
    gateway
        .post("web", &[], format!("[{one},{one}]"))
        .expect_status(202);
}

#[test]
fn an_array_with_a_type_header_is_one_event() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    gateway
        .post(
            "web",
            &[("gts-type", "gts.abc.app.store.readings.v1~")],
            "[1,2]",
        )
        .expect_status(202);
    assert_eq!(deliveries(&project)[0]["event"], json!([1, 2]));
}

#[test]
fn cloud_events_pass_in_binary_structured_and_batched_form() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    let (kind, data) = (type_of("abc"), json!({"id": "1", "payload": {"amount": 5}}));
    let wrap = |data: &Value| json!({"specversion": "1.0", "id": "1", "source": "/shop", "type": kind, "data": data});
    let binary = [
        ("ce-specversion", "1.0"),
        ("ce-id", "1"),
        ("ce-source", "/shop"),
        ("ce-type", &kind),
    ];
    gateway
        .post("web", &binary, data.to_string())
        .expect_status(202);
    let structured = [(
        "content-type",
        "application/cloudevents+json; charset=utf-8",
    )];
    gateway
        .post("web", &structured, wrap(&data).to_string())
        .expect_status(202);
    let batch = json!([wrap(&json!({"id": "2"})), wrap(&data)]).to_string();
    let reply = gateway.post(
        "web",
        &[("content-type", "Application/CloudEvents-Batch+JSON")],
        batch,
    );
    assert_eq!(
        outcomes(&reply.expect_status(422)),
        ["schema_violation", "routed"]
    );

    let [binary, structured, item] = deliveries(&project).try_into().unwrap();
    assert_eq!(
        (&binary["event"], &binary["headers"]["ce-source"]),
        (&data, &json!("/shop"))
    );
    assert_eq!(
        (&structured["event"], &item["event"]),
        (&wrap(&data), &wrap(&data))
    );
    assert_eq!(
        item["headers"]["content-type"],
        "application/cloudevents+json"
    );
}

#[test]
fn a_batch_sent_again_with_its_idempotency_key_is_stored_once() {
    let nats = Nats::start();
    nats.add_stream("OUT", &["events"]);
    let project = project_with_sink("", &format!("{{ type: nats, url: '{}' }}", nats.url()));
    let gateway = project.start();
    let batch = |vendor| {
        (0..600)
            .map(|id| event(vendor, id) + "\n")
            .collect::<String>()
    };
    for (token, vendor, key, stored) in [
        (ABC, "abc", "a", 600),
        (ABC, "abc", "a", 600),
        (XYZ, "xyz", "a", 1200),
        (ABC, "abc", "b", 1800),
        (ABC, "abc", "", 2400),
        (ABC, "abc", "", 3000),
    ] {
        gateway
            .post(
                "web",
                &[token, LINES, ("idempotency-key", key)],
                batch(vendor),
            )
            .expect_status(202);
        assert_eq!(nats.count("OUT"), stored, "{vendor} {key:?}");
    }
}

#[test]
fn a_batch_with_a_key_is_charged_whole_and_the_key_hides_no_other_event() {
    let nats = Nats::start();
    nats.add_stream("OUT", &["events"]);
    let project = project_with_sink("", &format!("{{ type: nats, url: '{}' }}", nats.url()));
    let policy = policy("")
        .replace("1/m", "3/h")
        .replacen("[vendor]", "[metered]", 1);
    let gateway = project.write("policy.yaml", policy).start();
    let post = |token, vendor, ids: std::ops::Range<usize>| {
        let batch: String = ids.map(|id| event(vendor, id) + "\n").collect();
        outcomes(&gateway.post("web", &[token, LINES, ("idempotency-key", "a")], batch))
    };
    assert_eq!(post(ABC, "abc", 0..6), ["routed"; 6]);
    assert_eq!(post(ABC, "abc", 6..8), ["rate_limited"; 2]);
    assert_eq!(nats.count("OUT"), 6);
    for ids in [0..2, 0..2, 2..4] {
        assert_eq!(post(XYZ, "xyz", ids), ["routed"; 2]);
    }
    assert_eq!(nats.count("OUT"), 10);
}
