//! Nobody reads the log, which also has the audit log.

use std::io::Read;

use serde_json::json;

use super::platform::Platform;
use super::sized;
use super::traffic::{assert_outcomes, mixed};
use crate::harness::{Nats, spawn_into_fifo};

#[test]
fn every_event_ends_where_it_should_while_the_log_is_unread() {
    let count = sized(2_000, 100_000);
    let nats = Nats::start();
    let mut platform = Platform::on(&nats);
    platform.config["audit"] = json!({ "sample": 1 });
    nats.publish_all(mixed(0..count));
    let (mut gateway, mut pipe) = spawn_into_fifo(platform.written(), &["run"], "2>");
    assert_outcomes(&nats, &nats, count);
    gateway.terminate().expect_code(0);

    let mut log = String::new();
    pipe.read_to_string(&mut log).unwrap();
    assert!(
        (1..count).contains(&log.lines().count()),
        "the pipe never filled"
    );
}
