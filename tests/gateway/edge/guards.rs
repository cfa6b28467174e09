//! Slow, large and idle clients, and the drain.

use std::net::TcpStream;
use std::thread;

use parking_lot::RwLock;

use super::platform::*;
use super::wire::Wire;
use crate::harness::mock::Mock;
use crate::harness::{Gateway, wait_until};

const CHUNKED: &str = "transfer-encoding: chunked";

fn assert_grew_less(gateway: &Gateway, before: Option<f64>, mebibytes: f64) {
    if let Some((before, after)) = before.zip(gateway.peak_memory()) {
        assert!(
            after - before < mebibytes,
            "memory grew from {before} to {after} MiB"
        );
    }
}

#[test]
fn a_huge_request_is_refused_without_being_buffered() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    gateway.post("web", &[], event("abc", 1)).expect_status(202);
    let before = gateway.peak_memory();

    let announced = Wire::open(&gateway)
        .head("content-length: 100000000\r\nexpect: 100-continue")
        .reply();
    assert_eq!(announced.expect_status(413).json()["reason"], "too_large");

    let megabyte = format!("{{{}", " ".repeat(999_999));
    let mut wire = Wire::open(&gateway).head("content-length: 100000000");
    assert!(
        (0..100).all(|_| wire.write(&megabyte)),
        "a client that writes before it reads is not cut off"
    );
    wire.reply().expect_status(413);

    let mut wire = Wire::open(&gateway).head(CHUNKED);
    assert!((0..100).all(|_| wire.chunk(&megabyte)));
    wire.reply().expect_status(413);

    assert_grew_less(&gateway, before, 12.0);
    gateway.post("web", &[], event("abc", 2)).expect_status(202);
}

#[test]
fn slow_endless_and_idle_clients_do_not_stop_a_good_one() {
    rlimit::increase_nofile_limit(8192).unwrap();
    for keys in [
        "principal: abc-app",
        "principal: abc-app, max_connections: 100",
    ] {
        let project = project(keys);
        let gateway = project.start();
        let address = gateway.address("web");
        let before = gateway.peak_memory();
        let _idle: Vec<_> = (0..2000)
            .map(|_| TcpStream::connect(address).unwrap())
            .collect();
        let mut slow_head = Wire::open(&gateway);
        slow_head.write("POST /events HTTP/1.1\r\nhost: te");
        let mut slow_body = Wire::open(&gateway).head("content-length: 16000000");
        slow_body.write("[");
        let mut endless =
            Wire::open(&gateway).head(&format!("{CHUNKED}\r\ncontent-type: {}", LINES.1));

        let lines = (event("abc", "endless") + "\n").repeat(4000);
        for id in 0..50 {
            endless.chunk(&lines);
            gateway
                .post("web", &[], event("abc", id))
                .expect_status(202);
        }
        endless.reply().expect_status(413);
        gateway
            .post("web", &[], padded(50, 1 << 20))
            .expect_status(202);
        assert_eq!(deliveries(&project).len(), 51);
        assert_grew_less(&gateway, before, 64.0);
    }
}

#[test]
fn a_client_that_stalls_is_cut_off() {
    let project = project("principal: abc-app, read_timeout: 300ms, idle_timeout: 2s");
    let gateway = project.start();
    let mut silent = Wire::open(&gateway);
    let mut slow_head = Wire::open(&gateway);
    slow_head.write("POST /ev");
    let mut slow_body = Wire::open(&gateway).head("content-length: 100");
    slow_body.write("{");
    slow_body.reply().expect_status(408);
    assert!(silent.is_closed() && slow_head.is_closed() && slow_body.is_closed());
}

#[test]
fn broken_http_is_answered_and_nothing_of_it_is_delivered() {
    let project = project("principal: abc-app");
    let gateway = project.start();
    Wire::open(&gateway)
        .head(&format!("x-long: {}", "a".repeat(100_000)))
        .reply()
        .expect_status(431);
    let mut wire = Wire::open(&gateway).head(CHUNKED);
    wire.chunk(&event("abc", 1));
    wire.write("not a length\r\n");
    wire.reply().expect_status(400);
    assert_eq!(deliveries(&project).len(), 0);
}

#[test]
fn a_client_that_has_closed_its_sending_side_is_still_answered() {
    let project = project("principal: abc-app");
    let (gateway, body) = (project.start(), event("abc", 1));
    for (missing, status) in [(0, 202), (1, 400)] {
        let mut wire =
            Wire::open(&gateway).head(&format!("content-length: {}", body.len() + missing));
        wire.write(&body);
        wire.finish();
        wire.reply().expect_status(status);
    }
    assert_eq!(deliveries(&project).len(), 1);
}

#[test]
fn unfinished_large_requests_wait_in_bounded_memory_and_hold_up_nobody_else() {
    let project = project("max_buffered_bytes: 4194304, read_timeout: 90s");
    let gateway = project.start();
    gateway
        .post("web", &[ABC], event("abc", 0))
        .expect_status(202);
    let (before, body, gate) = (gateway.peak_memory(), "x".repeat(999_999), RwLock::new(()));
    let head = format!("{}: {}\r\ncontent-length: 1000000", ABC.0, ABC.1);
    thread::scope(|scope| {
        let _closed = gate.write();
        for _ in 0..48 {
            let (mut wire, body, gate) = (Wire::open(&gateway).head(&head), &body, &gate);
            scope.spawn(move || {
                wire.write(body);
                drop(gate.read());
                wire.write("x");
                wire.reply().expect_status(400);
            });
        }
        for id in 0..10 {
            gateway
                .post("web", &[ABC], event("abc", id))
                .expect_status(202);
            gateway
                .post("web", &[XYZ], event("xyz", id) + &" ".repeat(100_000))
                .expect_status(202);
        }
    });
    assert_grew_less(&gateway, before, 24.0);
}

#[test]
fn a_drain_finishes_the_request_under_way_and_waits_for_no_idle_client() {
    let webhook = Mock::start();
    let project = project_with_sink(
        "principal: abc-app",
        &format!("{{ type: http, url: '{}' }}", webhook.url("/")),
    );
    let mut gateway = project.start();
    let address = gateway.address("web");
    let (_silent, mut halfway) = (Wire::open(&gateway), Wire::open(&gateway));
    halfway.write("POST /ev");

    webhook.hold(true);
    let body = event("abc", 1);
    let mut wire = Wire::open(&gateway).head(&format!("content-length: {}", body.len()));
    wire.write(body);
    webhook.seen(1);
    gateway.signal("TERM");
    wait_until("new connections to be refused", || {
        TcpStream::connect(address).is_err()
    });
    webhook.hold(false);

    wire.reply().expect_status(202);
    let output = gateway.wait().expect_code(0);
    assert!(
        !output.stderr.contains("did not finish"),
        "{}",
        output.stderr
    );
}
