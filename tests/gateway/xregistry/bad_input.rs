//! Documents that are too large, too deep or unreadable are refused, and leave the store as it was.

use serde_json::json;

use super::{ORDER, ORDERS, Registry};
use crate::harness::send;

#[test]
fn every_endpoint_refuses_a_bad_document_with_its_cause() {
    let registry = Registry::start();
    let before = registry.get("/xregistry/export");
    let with = |rest: String| format!(r#"{{"$id": "gts://{ORDER}.0~", {rest}}}"#);
    let documents = [
        (
            with(format!(r#""description": "{}""#, "d".repeat(4 << 20))),
            "4 MiB",
        ),
        (
            with(format!(
                r#""default": {}{}"#,
                "[".repeat(129),
                "]".repeat(129)
            )),
            "128",
        ),
        (
            with(format!(
                r#""default": {}{}"#,
                "[".repeat(200_000),
                "]".repeat(200_000)
            )),
            "128",
        ),
        (with(r#""title": "a", "title": "b""#.to_owned()), "title"),
    ];
    for (document, cause) in documents {
        let plain = "/xregistry/schemagroups/g/schemas/s";
        let requests = [
            ("/gts/entities".to_owned(), document.clone()),
            ("/gts/extract-id".to_owned(), document.clone()),
            ("/gts/entities/bulk".to_owned(), format!("[{document}]")),
            (
                "/gts/type-schemas".to_owned(),
                format!(r#"{{"type_id": "{ORDER}.0~", "type_schema": {document}}}"#),
            ),
            (ORDERS.to_owned(), document.clone()),
            (plain.to_owned(), document.clone()),
            (
                format!("{plain}$details"),
                format!(r#"{{"schema": {document}}}"#),
            ),
            (
                format!("{plain}$details"),
                json!({"schema": document}).to_string(),
            ),
        ];
        for (path, body) in requests {
            let reply = send(registry.request("POST", &path).body(body));
            let is_refused = (400..500).contains(&reply.status) || reply.json()["ok"] == false;
            assert!(
                is_refused && reply.text.contains(cause) && reply.text.len() < 2000,
                "{path} {cause}: {:.300}",
                reply.text
            );
        }
    }
    for body in [
        &b""[..],
        b"{",
        b"[]",
        b"\xff\xfe",
        b"{}",
        br#"{"$schema": "x"}"#,
        br#"{"id": "gts.bad"}"#,
    ] {
        let error = send(registry.request("POST", "/gts/entities").body(body))
            .expect_status(422)
            .json();
        assert_ne!(error["error"].as_str().unwrap(), "", "{body:?}");
    }
    assert_eq!(registry.get("/xregistry/export"), before);
}

#[test]
fn a_document_at_the_limits_is_accepted() {
    let registry = Registry::start();
    let head = format!(
        r#"{{"$id": "gts://{ORDER}.0~", "examples": {}{}, "description": ""#,
        "[".repeat(127),
        "]".repeat(127)
    );
    let document = format!("{head}{}\"}}", "d".repeat((4 << 20) - head.len() - 2));
    assert_eq!(
        send(registry.request("POST", ORDERS).body(document.clone())).status,
        201
    );
    assert!(
        registry
            .gateway
            .get(&format!("/gts/entities/{ORDER}.0~"))
            .text
            .contains(&document)
    );
}
