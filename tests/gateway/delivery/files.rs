//! The `file` and `stdout` sinks.

use serde_json::{Value, json};

use super::platform::{ABC, Platform, down_cause};
use super::sized;
use super::traffic::{consumer, order, orders, wait_for_acks};
use crate::harness::{Nats, eventually, wait_until};

fn on_disk() -> Platform {
    Platform::with_sink(json!({ "type": "file", "dir": "data" }))
}

#[test]
fn a_line_is_there_once_the_request_is_answered() {
    let platform = on_disk();
    let gateway = platform.start();
    let spaced = format!("{{\n  \"type\": \"{ABC}\",\n  \"n\": 9007199254740993\n}}");
    gateway
        .post("web", &[("gts-key", "k")], spaced)
        .expect_status(202);
    let text = platform.project.read("data/out.abc.jsonl");
    assert!(
        text.ends_with(&format!(
            "\"event\":{{\"type\":\"{ABC}\",\"n\":9007199254740993}}}}\n"
        )),
        "{text}"
    );
    let line: Value = serde_json::from_str(&text).unwrap();
    assert_eq!(
        [
            &line["route"],
            &line["topic"],
            &line["key"],
            &line["headers"]["gts-principal"]
        ],
        ["abc", "out.abc", "k", "abc"]
    );

    std::fs::remove_dir_all(platform.project.path("data")).unwrap();
    gateway.post("web", &[], order(ABC, 1)).expect_status(202);
    assert_eq!(platform.project.json_lines("data/out.abc.jsonl").len(), 1);
}

#[test]
fn standard_output_holds_deliveries_alone() {
    let mut gateway = Platform::with_sink(json!({ "type": "stdout" })).start();
    gateway
        .post("web", &[], format!("[{},{}]", order(ABC, 0), order(ABC, 1)))
        .expect_status(202);
    let lines = gateway.terminate().expect_code(0).json_lines();
    assert_eq!(
        lines
            .iter()
            .map(|line| &line["event"]["n"])
            .collect::<Vec<_>>(),
        [0, 1]
    );
}

#[test]
fn a_topic_too_long_for_a_file_name_is_refused() {
    let mut platform = on_disk();
    platform.config["routes"][0]["topic"] = json!(format!("{}{{@note}}", "a".repeat(200)));
    let gateway = platform.start();
    let event = json!({ "type": ABC, "n": 0, "note": "b".repeat(50) });
    assert_eq!(
        gateway
            .post("web", &[], event.to_string())
            .expect_status(502)
            .json()["reason"],
        "sink_refused"
    );
}

#[test]
fn discarded_events_are_acknowledged_and_counted() {
    let nats = Nats::start();
    let mut platform = on_disk().reading(nats.add_stream("IN", &["in.>"]));
    platform.config["dead_letter"] = json!("discard");
    let gateway = platform.start();
    nats.publish("in.abc.orders", &[], "");
    wait_for_acks(&nats);
    assert_eq!(
        gateway
            .metrics()
            .sum("events_total", &[("reason", "malformed")]),
        1.0
    );
    assert!(!platform.project.path("data/dead.jsonl").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_loses_nothing_and_the_flow_resumes() {
    let count = sized(2_000, 30_000);
    let nats = Nats::start();
    let platform = on_disk().reading(nats.add_stream("IN", &["in.>"]));
    let file = platform
        .project
        .write("data/.keep", "")
        .path("data/out.abc.jsonl");
    std::os::unix::fs::symlink("/dev/full", &file).unwrap();
    let gateway = platform.start();
    nats.publish_all(orders("abc", 0..count));

    assert!(
        eventually("the full disk to show", || down_cause(
            &gateway, "sinks", "out"
        ))
        .contains("No space left")
    );
    wait_until("every event to be held", || {
        consumer(&nats).unwrap().num_ack_pending == count
    });
    gateway
        .post("web", &[], order(ABC, count))
        .expect_status(503);
    std::fs::remove_file(file).unwrap();

    wait_for_acks(&nats);
    let lines = platform.project.json_lines("data/out.abc.jsonl");
    let mut written: Vec<_> = lines
        .iter()
        .map(|line| line["event"]["n"].as_u64().unwrap() as usize)
        .collect();
    written.sort_unstable();
    assert!(written.into_iter().eq(0..count));
    assert_eq!(gateway.logged("sink is down").len(), 1);
}
