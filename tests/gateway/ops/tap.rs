//! The `tap` command and `/tap`.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};

use super::platform::{BASE, CONTACT, ORDER, emit, mixed_traffic, order, platform, policies};
use crate::harness::{Gateway, Process, Project, client, free_port, send, wait_until};

/// Starts `tap` with the token of `vendor`, and waits until it watches.
fn tap(project: &Project, gateway: &Gateway, vendor: &str, arguments: &[&str]) -> Process {
    let mut command = project.command(&["tap", "--url", &gateway.url("admin", "")]);
    let tap = Process::spawn(
        command
            .args(arguments)
            .env("GTS_TOKEN", format!("{vendor}-token")),
    );
    tap.wait_for_log("Watching");
    tap
}

fn open(gateway: &Gateway, vendor: &str) -> reqwest::blocking::Response {
    client()
        .get(gateway.url("admin", "/tap"))
        .bearer_auth(format!("{vendor}-token"))
        .send()
        .unwrap()
}

#[test]
fn a_tap_shows_what_its_filter_wants_and_its_caller_may_read() {
    let orders = format!("{BASE}abc.*");
    let cases: [(&str, &[&str], &str); 7] = [
        (
            "operator",
            &[],
            "routed routed routed schema_violation denied malformed unauthenticated schema_violation",
        ),
        (
            "operator",
            &[&orders],
            "routed routed denied schema_violation",
        ),
        (
            "operator",
            &["--principal", "xyz-app"],
            "routed schema_violation",
        ),
        (
            "operator",
            &["--reason", "schema_violation"],
            "routed schema_violation schema_violation",
        ),
        (
            "operator",
            &["--outcome", "routed", "--principal", "abc-app"],
            "routed routed",
        ),
        ("xyz", &[], "routed schema_violation"),
        ("xyz", &[&orders], ""),
    ];
    let project = platform("");
    let mut gateway = project.start();
    let taps = cases.map(|(vendor, filter, _)| {
        tap(&project, &gateway, vendor, &[filter, &["--json"]].concat())
    });
    mixed_traffic(&gateway);
    gateway.terminate().expect_code(0);

    for (mut tap, (vendor, filter, expected)) in taps.into_iter().zip(cases) {
        let output = tap.wait().expect_code(2);
        assert!(
            output.stderr.contains("the gateway ended the tap"),
            "{output:?}"
        );
        let verdicts = output.json_lines();
        let outcomes = verdicts
            .iter()
            .map(|verdict| verdict["reason"].as_str().unwrap_or("routed"));
        assert_eq!(
            outcomes.collect::<Vec<_>>().join(" "),
            expected,
            "{vendor} {filter:?}"
        );
        assert!(
            !output.stdout.contains("channel"),
            "a body is shown: {}",
            output.stdout
        );
    }
}

#[test]
fn text_output_has_routes_and_causes_and_no_control_character() {
    let project = platform("");
    let gateway = project.start();
    let mut tap = tap(&project, &gateway, "operator", &["--count", "2"]);
    emit(&gateway, "web", "abc", &order(1)).expect_status(202);
    emit(&gateway, "web", "abc", r#"{"type": "gts.\u001b[2J\u009b"}"#).expect_status(400);
    let shown = tap.wait().expect_code(0).stdout;
    for text in [
        "abc.shop.orders.placed.v1.1~ from abc-app",
        "legacy: to legacy, cast to v1.0",
        "invalid_id: ",
    ] {
        assert!(shown.contains(text), "{shown}");
    }
    assert!(
        !shown.contains(|character: char| character.is_control() && character != '\n'),
        "{shown:?}"
    );
}

#[test]
fn a_usage_error_names_its_cause() {
    let project = platform("");
    let gateway = project.start();
    let (admin, source) = (gateway.url("admin", ""), gateway.url("web", ""));
    let nowhere = format!("http://127.0.0.1:{}", free_port());
    let cases: [(&[&str], &str); 6] = [
        (&["--url", &admin], "GTS_TOKEN"),
        (
            &["--url", &admin, "--token", "abc-token"],
            "`abc-app` may read no type",
        ),
        (&["--url", &admin, "--reason", "nope"], "schema_violation"),
        (&["--url", &admin, "gts.*.x"], "gts.*.x"),
        (&["--url", &source], "events go to POST /events"),
        (&["--url", &nowhere], "cannot reach"),
    ];
    for (arguments, cause) in cases {
        let stderr = project
            .run(&[&["tap"], arguments].concat())
            .expect_code(2)
            .stderr;
        assert!(stderr.contains(cause), "{arguments:?}: {stderr}");
    }
    for query in ["reason=nope", "pattern=nope", "outcome=nope", "nope=1"] {
        send(
            client()
                .get(format!("{admin}/tap?{query}"))
                .bearer_auth("operator-token"),
        )
        .expect_status(400);
    }
}

#[test]
fn a_revoked_token_ends_its_tap() {
    let project = platform("");
    let gateway = project.start();
    let mut tap = tap(&project, &gateway, "operator", &[]);
    project.write(
        "policies.yaml",
        policies().replacen("[operator], tokens", "[operator] } #", 1),
    );
    assert!(
        tap.wait()
            .expect_code(2)
            .stderr
            .contains("may no longer read")
    );
}

#[test]
fn one_principal_cannot_take_every_tap() {
    let project = platform("");
    let gateway = project.start();
    let taps: Vec<_> = (0..9).map(|_| open(&gateway, "xyz")).collect();
    let statuses: Vec<_> = taps.iter().map(|tap| tap.status().as_u16()).collect();
    assert_eq!(statuses, [200, 200, 200, 200, 200, 200, 200, 200, 429]);
    assert_eq!(open(&gateway, "operator").status(), 200);
    drop(taps);
    wait_until("a place to be free", || {
        open(&gateway, "xyz").status() == 200
    });
}

#[test]
fn a_reader_that_stalls_holds_up_no_event_and_learns_what_it_missed() {
    // Far more verdicts than the tap's queue and the sockets' buffers hold.
    let (batches, size) = (10, 2000);
    let project = platform("");
    let gateway = project.start();
    let stalled = open(&gateway, "operator");
    let event =
        json!({"type": ORDER, "cents": CONTACT.repeat(9), "note": [CONTACT], "channel": [CONTACT]});
    let batch = json!(vec![event; size]).to_string();
    for _ in 0..batches {
        emit(&gateway, "web", "abc", &batch).expect_status(422);
    }

    let (mut shown, mut missed) = (0, 0);
    let mut lines = BufReader::new(stalled)
        .lines()
        .map(Result::unwrap)
        .filter(|line| !line.is_empty());
    while shown + missed < batches * size {
        match serde_json::from_str::<Value>(&lines.next().unwrap()).unwrap()["missed"].as_u64() {
            Some(count) => missed += count as usize,
            None => shown += 1,
        }
    }
    assert!(shown > 0 && missed > 0, "{shown} shown, {missed} missed");
    assert_eq!(shown + missed, batches * size);
}

#[test]
fn a_vendor_that_reads_the_base_sees_only_what_it_sent() {
    let project = platform("");
    let reads = |pattern| format!("allow: [read], match: \"{BASE}{pattern}\"");
    let gateway = project
        .write(
            "policies.yaml",
            policies().replace(&reads("xyz.*"), &reads("")),
        )
        .start();
    let lines = BufReader::new(open(&gateway, "xyz"))
        .lines()
        .map(Result::unwrap);
    for vendor in ["abc", "xyz"] {
        let token = format!("Bearer {vendor}-token");
        for body in [json!({ "type": ORDER }).to_string(), "{".to_owned()] {
            gateway.post("web", &[("authorization", &token)], body);
        }
    }
    let mut verdicts = lines.filter(|line| !line.is_empty()).take(10);
    for reason in ["denied", "malformed"] {
        let verdict: Value = serde_json::from_str(&verdicts.next().unwrap()).unwrap();
        assert_eq!(
            (&verdict["principal"], &verdict["reason"]),
            (&json!("xyz-app"), &json!(reason))
        );
    }
}
