//! A log, an audit log or a standard output that blocks must not stop the gateway.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};

use serde_json::Value;

use super::platform::{emit, order, platform};
use crate::harness::{
    Gateway, Process, Project, Reply, client, free_port, make_fifo, send, spawn_into_fifo,
    wait_until,
};

/// The audit records of this many denials are more than the queue and a pipe hold.
const FLOOD: usize = 20_000;
const BATCH: usize = 2000;

/// A gateway with `audit: {}` and standard error on a pipe. Its ports are fixed, since its log
/// cannot be read for them.
struct Piped {
    process: Process,
    admin: u16,
    web: u16,
    _project: Project,
}

impl Piped {
    fn start() -> (Self, File) {
        let (project, admin, web) = (platform("audit: {}"), free_port(), free_port());
        let config = [admin, web]
            .iter()
            .fold(project.read("gateway.yaml"), |config, port| {
                config.replacen("127.0.0.1:0", &format!("127.0.0.1:{port}"), 1)
            });
        project.write("gateway.yaml", config);
        let (process, pipe) = spawn_into_fifo(&project, &["run"], "2>");
        wait_until("the gateway to be ready", || {
            let ready = client().get(format!("http://127.0.0.1:{admin}/readyz"));
            ready.send().is_ok_and(|reply| reply.status() == 200)
        });
        let gateway = Self {
            process,
            admin,
            web,
            _project: project,
        };
        (gateway, pipe)
    }

    fn get(&self, path: &str) -> Reply {
        send(client().get(format!("http://127.0.0.1:{}{path}", self.admin)))
    }

    fn post(&self, body: &str) -> Reply {
        let request = client()
            .post(format!("http://127.0.0.1:{}/events", self.web))
            .header("content-type", "application/json");
        send(request.bearer_auth("abc-token").body(body.to_owned()))
    }

    fn dropped(&self, stream: &str) -> usize {
        let series = format!("gts_gateway_log_lines_dropped_total{{stream=\"{stream}\"}} ");
        let metrics = self.get("/metrics").text;
        let value = metrics.lines().find_map(|line| line.strip_prefix(&series));
        value.unwrap().parse().unwrap()
    }
}

/// Sends [`FLOOD`] events that are denied.
fn flood(post: impl Fn(&str) -> Reply) {
    let batch = format!("[{}]", vec![order(0); BATCH].join(","));
    for _ in 0..FLOOD / BATCH {
        post(&batch).expect_status(422);
    }
}

/// Reads to the end. Every line must be whole JSON.
fn read_json_lines(mut pipe: File) -> Vec<Value> {
    let mut text = String::new();
    pipe.read_to_string(&mut text).unwrap();
    assert!(text.ends_with('\n'));
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn denials(lines: &[Value]) -> usize {
    let is_denial = |line: &&Value| line["decision"] == "deny";
    lines.iter().filter(is_denial).count()
}

fn dropped_records(gateway: &Gateway) -> usize {
    let metrics = gateway.metrics();
    metrics.sum("log_lines_dropped_total", &[("stream", "audit")]) as usize
}

#[test]
fn an_unread_standard_error_stops_no_event_probe_reload_or_exit() {
    let (mut gateway, pipe) = Piped::start();
    flood(|batch| gateway.post(batch));
    gateway.post(&order(1)).expect_status(202);
    gateway.get("/livez").expect_status(200);
    assert!((1..FLOOD).contains(&gateway.dropped("audit")));

    let before = gateway.dropped("log");
    gateway.process.signal("HUP");
    wait_until("the reload's log line to be dropped", || {
        gateway.dropped("log") > before
    });

    gateway.process.terminate().expect_code(0);
    assert!(denials(&read_json_lines(pipe)) > 0);
}

#[test]
fn a_healthy_reader_gets_every_line_of_a_burst_and_of_the_exit() {
    let (mut gateway, pipe) = Piped::start();
    let reader = std::thread::spawn(|| read_json_lines(pipe));
    flood(|batch| gateway.post(batch));
    assert_eq!((gateway.dropped("audit"), gateway.dropped("log")), (0, 0));
    gateway.process.terminate().expect_code(0);

    let lines = reader.join().unwrap();
    assert_eq!(denials(&lines), FLOOD);
    assert_eq!(lines.last().unwrap()["message"], "stopped");
}

#[test]
fn every_record_for_a_fifo_that_opens_late_is_written_or_counted() {
    let project = platform("audit: { path: audit.fifo }");
    make_fifo(&project, "audit.fifo");
    let mut gateway = project.start();
    flood(|batch| emit(&gateway, "web", "abc", batch));
    emit(&gateway, "web", "abc", &order(1)).expect_status(202);
    let dropped = dropped_records(&gateway);
    assert!(dropped > 0);

    let pipe = File::open(project.path("audit.fifo")).unwrap();
    let reader = std::thread::spawn(|| read_json_lines(pipe));
    gateway.terminate().expect_code(0);
    assert_eq!(denials(&reader.join().unwrap()) + dropped, FLOOD);
}

#[test]
fn a_blocked_audit_file_stops_no_reload_or_exit() {
    let project = platform("audit: { path: audit.fifo }");
    make_fifo(&project, "audit.fifo");
    let mut gateway = project.start();
    emit(&gateway, "web", "abc", &order(0)).expect_status(403);
    gateway.signal("HUP");
    gateway.wait_for_log("reloaded");
    let log = gateway.terminate().expect_code(0).stderr;
    assert!(log.contains("its last records are lost"), "{log}");
}

#[test]
fn sighup_reopens_the_audit_file() {
    let project = platform("audit: { path: audit.jsonl }");
    let mut gateway = project.start();
    emit(&gateway, "web", "abc", &order(0)).expect_status(403);
    wait_until("the record", || !project.read("audit.jsonl").is_empty());
    std::fs::rename(project.path("audit.jsonl"), project.path("audit.old")).unwrap();
    gateway.signal("HUP");
    gateway.wait_for_log("reloaded");
    emit(&gateway, "web", "abc", &order(0)).expect_status(403);
    gateway.terminate().expect_code(0);
    for file in ["audit.old", "audit.jsonl"] {
        assert_eq!(denials(&project.json_lines(file)), 1, "{file}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn records_that_a_full_disk_refuses_are_counted() {
    let gateway = platform("audit: { path: /dev/full }").start();
    emit(&gateway, "web", "abc", &order(0)).expect_status(403);
    wait_until("the drop", || dropped_records(&gateway) == 1);
    gateway.wait_for_log("cannot write the audit log");
}

#[test]
fn the_final_error_follows_the_log_lines() {
    let project = platform("audit: { path: schemas }");
    let log = project.run(&["run"]).expect_code(2).stderr;
    let (before, after) = log.split_once("cannot open").unwrap();
    assert!(before.contains("listening"), "{log}");
    assert!(!after.contains("listening"), "{log}");
}

#[test]
fn sigterm_ends_a_tap_whose_output_is_unread() {
    let project = platform("");
    let gateway = project.start();
    let url = gateway.url("admin", "");
    let args = ["tap", "--json", "--url", &url, "--token", "operator-token"];
    let (mut tap, pipe) = spawn_into_fifo(&project, &args, ">");
    tap.wait_for_log("Watching");
    flood(|batch| emit(&gateway, "web", "abc", batch));
    let (mut pipe, mut first) = (BufReader::new(pipe), String::new());
    pipe.read_line(&mut first).unwrap();
    let verdict: Value = serde_json::from_str(&first).unwrap();
    assert_eq!(verdict["reason"], "denied");
    tap.terminate().expect_code(0);
}
