//! A released gateway's dead letters are listed and redriven unchanged, and its sink files grow.

use serde_json::{Value, json};

use super::fixture::{
    assert_keeps, assert_same_run, body, configure, headers, items, project, read_json,
    restore_stream,
};
use crate::harness::{Nats, Project, eventually};

/// Compares subjects, bodies, and headers with the message id. Only headers of one name keep their
/// order.
fn assert_published(nats: &Nats, recorded: &[Value]) {
    let published = nats.messages("OUT", recorded.len());
    assert_eq!(published.len(), recorded.len());
    for (message, recorded) in published.iter().zip(recorded) {
        assert_eq!(message.subject, recorded["subject"].as_str().unwrap());
        assert_eq!(message.body, body(recorded));
        let mut actual: Vec<(&str, &str)> = Vec::new();
        for (name, values) in message.headers.iter() {
            actual.extend(values.iter().map(|value| (name.as_ref(), value.as_str())));
        }
        let mut expected = headers(recorded);
        actual.sort_by_key(|(name, _)| *name);
        expected.sort_by_key(|(name, _)| *name);
        assert_eq!(actual, expected);
    }
}

fn assert_lists_and_redrives(project: &Project, nats: &Nats) {
    let expected = read_json(project, "expected.json");
    configure(project, "gateway.yaml", &[("NATS_URL", &nats.url())]);
    nats.add_stream("OUT", &["out.>", "late.>"]);
    let old_lines = project.read("data/copy.jsonl");

    assert_same_run(project, &expected["list"]);
    assert_same_run(project, &expected["redrive"]);
    assert_published(nats, items(&expected["published"]));
    assert!(project.read("data/copy.jsonl").starts_with(&old_lines));
    assert_keeps(
        &project.json_lines("data/copy.jsonl").into(),
        &expected["copied"],
        "copy.jsonl",
    );

    // The ledger now has both the old entry and the new ones.
    let remaining = project
        .run(&["dead-letters", "list", "--json"])
        .json_lines();
    let rejected = items(&expected["redrive"]["lines"])
        .iter()
        .filter(|line| line["outcome"] == "rejected");
    assert_eq!(
        Vec::from_iter(remaining.iter().map(|letter| &letter["id"])),
        Vec::from_iter(rejected.map(|line| &line["id"]))
    );
}

#[test]
fn dead_letters_in_a_file_are_listed_and_redriven() {
    let project = project("dead-letters-file");
    let (letters, ledger) = (
        project.read("data/dead.jsonl"),
        project.read("data/dead.redriven"),
    );
    assert_lists_and_redrives(&project, &Nats::start());
    assert_eq!(project.read("data/dead.jsonl"), letters);
    assert!(project.read("data/dead.redriven").starts_with(&ledger));
}

#[test]
fn dead_letters_in_a_stream_are_listed_and_redriven() {
    let (project, nats) = (project("dead-letters-nats"), Nats::start());
    restore_stream(&nats, &read_json(&project, "stream.json"));
    restore_stream(&nats, &read_json(&project, "ledger.json"));
    assert_lists_and_redrives(&project, &nats);
}

#[test]
fn a_running_gateway_appends_to_old_sink_files() {
    let (project, nats) = (project("dead-letters-file"), Nats::start());
    configure(&project, "gateway.yaml", &[("NATS_URL", &nats.url())]);
    nats.add_stream("IN", &["in.>"])
        .add_stream("OUT", &["out.>"]);
    let cases = [
        ("data/copy.jsonl", json!(100)),
        ("data/dead.jsonl", json!("no number")),
    ];
    let _gateway = project.start();
    for (file, n) in cases {
        let (old_text, old_count) = (project.read(file), project.json_lines(file).len());
        let event = json!({ "type": "gts.abc.shop.orders.placed.v1.0~", "n": n });
        nats.publish("in.abc.events", &[], event.to_string());
        let added = eventually("a new line", || {
            project.json_lines(file).get(old_count).cloned()
        });
        assert_eq!(added["event"], event);
        assert!(old_count > 0 && project.read(file).starts_with(&old_text));
    }
    let letters = project
        .run(&["dead-letters", "list", "--all", "--json"])
        .expect_code(0);
    assert_eq!(
        letters.json_lines().len(),
        project.json_lines("data/dead.jsonl").len()
    );
}
