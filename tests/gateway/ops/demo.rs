//! `demo`.

use std::net::TcpListener;

use regex::Regex;
use serde_json::Value;

use crate::harness::{Output, Process, Project, client, eventually, send, wait_until};

#[test]
fn the_samples_are_shown_with_their_causes_and_no_file_is_left() {
    let project = Project::new();
    let shown = Output::of(
        project
            .command(&["demo", "--once"])
            .env("TMPDIR", project.path("")),
        "",
    )
    .expect_code(0);
    let expected = [
        "routed   abc.app.store.order_placed.v1.1~ from abc-app, by the rule emit-own-events",
        "abc-billing: to billing.abc.order_placed, cast to v1.0",
        "by the rule no-test-money\n    denied: ",
        "schema_violation: ",
        "/payload/data/amount",
        "unknown_type: ",
        "xyz-support: to support.xyz, migrated to v1.0, masked",
        "the check `net-within-gross` failed",
        "4 routed, 3 of them with a cast; 6 rejected.",
    ];
    for text in expected {
        assert!(
            shown.stdout.contains(text),
            "no {text:?} in:\n{}",
            shown.stdout
        );
    }
    assert_eq!(shown.stderr, "");
    assert_eq!(std::fs::read_dir(project.path("")).unwrap().count(), 0);

    let verdicts = project
        .run(&["demo", "--once", "--json"])
        .expect_code(0)
        .json_lines();
    let reasons: Vec<_> = verdicts
        .iter()
        .map(|verdict| verdict["reason"].as_str().unwrap_or("-"))
        .collect();
    assert_eq!(
        reasons.join(" "),
        "- - - denied denied schema_violation unknown_type missing_id - schema_violation"
    );
}

#[test]
fn traffic_keeps_flowing_on_free_ports_until_it_is_interrupted() {
    // If one of these fails, the port is taken anyway.
    let held = [8080, 9464].map(|port| TcpListener::bind(("127.0.0.1", port)).ok());
    let project = Project::new();
    let mut demo = Process::spawn(project.command(&["demo"]).env("TMPDIR", project.path("")));
    let address = Regex::new(r"Console +(http://127\.0\.0\.1:\d+/)\n").unwrap();
    let console = eventually("the console's address", || {
        Some(address.captures(&demo.stdout())?[1].to_owned())
    });
    assert!(
        held[1].is_none() || !console.contains(":9464/"),
        "{console}"
    );

    assert!(
        send(client().get(&console))
            .expect_status(200)
            .text
            .contains("<title>GTS gateway")
    );
    let routed = || -> Value {
        send(client().get(format!("{console}console/overview"))).json()["totals"]["routed"].clone()
    };
    wait_until("more than the samples", || routed().as_u64().unwrap() > 10);

    demo.signal("INT");
    demo.wait().expect_code(0);
    assert_eq!(std::fs::read_dir(project.path("")).unwrap().count(), 0);
}
