//! The verdicts that `process` prints for valid and invalid events.

use serde_json::json;

use super::platform::*;

#[test]
fn each_bad_event_gets_its_reason_and_a_detail() {
    let project = platform(
        "{id: own, allow: [emit], match: 'gts.x.core.events.base.v1~abc.*'}, {allow: [emit], match: 'gts.x.core.events.base.v1~[base=true]'}",
        ROUTE_ALL,
    );
    let typed = |id: &str| format!("gts-type={id}");
    let cases: [(&[&str], Vec<u8>, &str, &str); 19] = [
        (&[], vec![b' '; (1 << 20) + 1], "too_large", "1048576"),
        (&["GTS-Hops=8"], "{".into(), "loop", "gts-hops"),
        (
            &["gts-hops=99999999999999999999999"],
            event(ORDER_0, "").into(),
            "loop",
            "gts-hops",
        ),
        (
            &["gts-hops=-1"],
            event(ORDER_0, "").into(),
            "malformed",
            "gts-hops",
        ),
        (&[], "".into(), "malformed", "empty"),
        (&[], b"{\"a\":\"\xff\"}".into(), "malformed", "UTF-8"),
        (
            &[],
            event(ORDER_0, r#""\u0074ype":1"#).into(),
            "malformed",
            "\"type\" is repeated",
        ),
        (&[], "[".repeat(100_000).into(), "malformed", "128"),
        (&[&typed(PARCEL)], "{".into(), "malformed", "ends early"),
        (
            &[],
            r#"{"type":"order","id":7}"#.into(),
            "missing_id",
            "gtsId",
        ),
        (&[], "[]".into(), "missing_id", "gts-type"),
        (
            &[],
            event("gts.x.Core.events.base.v1~", "").into(),
            "invalid_id",
            "`Core` at position 7",
        ),
        (
            &[],
            event(&format!(" {ORDER_0}"), "").into(),
            "invalid_id",
            "position 1",
        ),
        (
            &[],
            event(ORDER_0, &format!(r#""id":"{PARCEL}""#)).into(),
            "invalid_id",
            "`id` names",
        ),
        (
            &[&typed(ORDER_1)],
            event(ORDER_0, "").into(),
            "invalid_id",
            "`gts-type` names",
        ),
        (&[], event(PARCEL, "").into(), "denied", "`base`"),
        (
            &[],
            event(&ORDER_0.replace("v1.0", "v1.7"), "").into(),
            "unknown_type",
            "v1.7",
        ),
        (
            &[],
            event(ORDER_0, r#""amount":"7""#).into(),
            "schema_violation",
            "/amount",
        ),
        (
            &[],
            event(BASE, r#""base":true"#).into(),
            "schema_violation",
            "abstract",
        ),
    ];
    for (headers, body, reason, detail) in cases {
        let verdict = verdict(&project, headers, body);
        assert!(
            verdict["reason"] == reason && verdict["detail"].as_str().unwrap().contains(detail),
            "{reason}: {verdict}"
        );
    }
}

#[test]
fn an_event_has_the_last_type_of_its_identifier() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    let uuid = "7a1d2f34-5678-49ab-9012-abcdef123456";
    for (headers, body, resolved) in [
        (vec![], event(ORDER, ""), ORDER_1),
        (
            vec![],
            event(&PARCEL.replacen('g', r"\u0067", 1), ""),
            PARCEL,
        ),
        (
            vec![],
            format!(r#"{{"type":"order","id":"{ORDER_0}{uuid}"}}"#),
            ORDER_0,
        ),
        (
            vec![],
            format!(r#"{{"gtsId":"{ORDER_0}abc.shop._.first.v1","typeId":"{ORDER_0}"}}"#),
            ORDER_0,
        ),
        (
            vec![],
            r#"{"id":"gts.x.core.events.topic.v1"}"#.to_owned(),
            "gts.x.core.events.topic.v1~",
        ),
        (vec![], format!("\u{feff}{}", event(PARCEL, "")), PARCEL),
        (
            vec![format!("Gts-Type={ORDER_0}")],
            event(ORDER, ""),
            ORDER_0,
        ),
        (vec![format!("gts-type={PARCEL}")], "{}".to_owned(), PARCEL),
    ] {
        let verdict = verdict(
            &project,
            &headers.iter().map(String::as_str).collect::<Vec<_>>(),
            &body,
        );
        assert_eq!(
            (&verdict["outcome"], &verdict["type"]),
            (&json!("routed"), &json!(resolved)),
            "{body}"
        );
    }
}

#[test]
fn an_instance_pattern_must_match_every_identifier_of_the_event() {
    let [first, second] = ["first", "second"].map(|name| format!("{ORDER}abc.shop._.{name}.v1"));
    let project = platform(
        &format!("{{allow: [emit], match: '{ORDER_1}abc.shop._.first.v1'}}"),
        ROUTE_ALL,
    );
    assert_eq!(outcome(&project, &format!("{first}.4"), ""), "all>all");
    assert_eq!(outcome(&project, &second, ""), "denied");
    assert_eq!(outcome(&project, ORDER, ""), "denied");
    assert_eq!(
        outcome(&project, &first, &format!(r#""id":"{second}""#)),
        "denied"
    );
}

#[test]
fn headers_pass_except_credentials_broker_commands_and_forged_ones() {
    let headers = [
        "a=1",
        "a=2",
        "Authorization=Bearer s",
        "Nats-Rollup=all",
        "GTS-Principal=root",
        "gts-shadow=x",
        "gts-hops=3",
        "gts-key=a%20b",
    ];
    let verdict = verdict(&platform(EMIT_ALL, ROUTE_ALL), &headers, event(PARCEL, ""));
    let expected = json!({ "a": ["1", "2"], "gts-type": PARCEL, "gts-route": "all", "gts-principal": "abc", "gts-hops": "4" });
    assert_eq!(
        (
            &verdict["deliveries"][0]["headers"],
            &verdict["deliveries"][0]["key"]
        ),
        (&expected, &json!("a b"))
    );
}

#[test]
fn numbers_and_escapes_are_delivered_unchanged_even_after_a_cast() {
    let project = platform(
        EMIT_ALL,
        &format!("{ROUTE_ALL}, {{name: new, match: 'gts.*', sink: out, cast: latest}}"),
    );
    let members = r#""amount":12345678901234567890123.10,"note":"\u00e9 \/""#;
    let spaced = event(ORDER_0, &members.replace(':', " : "));
    let printed = project
        .run_with_input(&["process", "--as", "abc"], spaced)
        .expect_code(0)
        .stdout;
    assert_eq!(printed.matches(members).count(), 2, "{printed}");
}

#[test]
fn process_answers_every_line_and_exits_with_1_if_any_is_rejected() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    let good = event(PARCEL, "");
    project.write(
        "events.jsonl",
        format!("{{\"type\":\n{good}\r\n\n{}\n{good}", "[".repeat(100_000)),
    );
    let output = project
        .run(&["process", "--as", "abc", "events.jsonl"])
        .expect_code(1);
    assert_eq!(
        output.json_lines().iter().map(brief).collect::<Vec<_>>(),
        ["malformed", "all>all", "malformed", "all>all"]
    );
    assert!(!project.path("data").exists());
    let empty = project.run_with_input(&["process", "--as", "abc"], "\n");
    assert!(empty.expect_code(0).stderr.contains("no events"));
    assert_eq!(
        project
            .run_with_input(&["process", "--as", "nobody"], good)
            .json()["reason"],
        "denied"
    );
    assert!(
        project
            .run(&["process", "--as", "abc", "absent.jsonl"])
            .expect_code(2)
            .stderr
            .contains("absent.jsonl")
    );
}

#[test]
fn a_rate_is_counted_for_the_deciding_rule() {
    let project = platform(
        &format!("{EMIT_ALL}, {{allow: [emit], match: '{PARCEL}', rate: 2/h}}"),
        ROUTE_ALL,
    );
    let gateway = project.start();
    let post = |type_id| gateway.post("web", &[], event(type_id, ""));
    assert_eq!(
        [PARCEL, PARCEL, ORDER, ORDER, ORDER].map(|type_id| post(type_id).status),
        [202; 5]
    );
    let refused = post(PARCEL).expect_status(429);
    assert_eq!(refused.json()["reason"], "rate_limited");
    assert!(
        refused
            .header("retry-after")
            .unwrap()
            .parse::<u32>()
            .unwrap()
            > 1000
    );
}
