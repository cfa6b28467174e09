//! A bad client gets an error or loses its connection, in bounded memory, and nobody else notices.

use std::io::Write;

use kafka_protocol::messages::MetadataRequest;

use super::platform::*;
use super::wire::*;
use crate::harness::{Gateway, wait_until};

const MIB: usize = 1 << 20;

fn refusals(gateway: &Gateway, cause: &str) -> f64 {
    gateway
        .metrics()
        .sum("proxy_refusals_total", &[("cause", cause)])
}

#[test]
fn a_frame_that_lies_costs_only_its_own_connection() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (gateway, orders) = (platform.start(""), platform.kafka.name("orders"));
    let mut other = platform.wire(&gateway, "shop");
    let good = frame(7, &produce(&orders, 1, &[batch(&[order(1)])]));
    let metadata = frame(1, &MetadataRequest::default());
    let frames = [
        i32::MAX.to_be_bytes().to_vec(),
        (-1_i32).to_be_bytes().to_vec(),
        sized(b""),
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        sized(&[0x7f; 20]),
        sized(&good[4..good.len() - 9]),
        sized(&[&metadata[4..metadata.len() - 4], &i32::MAX.to_be_bytes()].concat()),
    ];
    for bytes in &frames {
        let mut wire = platform.wire(&gateway, "shop");
        wire.0.write_all(bytes).unwrap();
        assert!(wire.is_closed(), "{bytes:?}");
    }
    let mut stranger = Wire::connect(gateway.address("log"));
    stranger.0.write_all(&(MIB as u32).to_be_bytes()).unwrap();
    assert!(stranger.is_closed());
    wait_until("each to be counted", || {
        refusals(&gateway, "bad_request") == frames.len() as f64 + 1.0
    });
    assert_eq!(other.write(&orders, batch(&[order(2)])), 0);
    assert_eq!(numbers(&platform.kafka.records("orders", 1)), [2]);
}

#[test]
fn a_bad_batch_gets_its_error_and_the_connection_lives() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (gateway, orders) = (platform.start(""), platform.kafka.name("orders"));
    let (mut wire, good) = (platform.wire(&gateway, "shop"), batch(&[order(1)]));
    let changed = |at: usize, byte| {
        let mut bytes = good.to_vec();
        bytes[at] = byte;
        bytes.into()
    };
    let two = records(&[order(1), bad_order()], &[]);
    let before = gateway.peak_memory();
    for (batch, code, cause) in [
        (changed(80, b'!'), 2, "checksum"),
        (changed(16, 1), 87, "message format v1"),
        (
            batch_around(0, NO_PRODUCER, 1, &two),
            87,
            "count of records",
        ),
        (
            batch_around(0, NO_PRODUCER, i32::MAX as usize, &two[..two.len() - 1]),
            87,
            "greater than the bytes",
        ),
        (batch_around(1, NO_PRODUCER, 2, &two), 87, "gzip"),
        (inflating_to(200 * MIB), 10, "more than 33554432 bytes"),
        (
            batch_with(&[order(1)], &vec![("", ""); 500_000]),
            87,
            "more than 4096 headers",
        ),
    ] {
        let answer = wire.produce(&orders, &[batch]).remove(0);
        let message = answer.error_message.unwrap_or_default();
        assert!(
            answer.error_code == code && message.contains(cause),
            "{cause}: {} {message}",
            answer.error_code
        );
    }
    let grown = gateway
        .peak_memory()
        .zip(before)
        .map(|(after, before)| after - before);
    assert!(grown.is_none_or(|it| it < 80.0), "{grown:?} MiB");
    assert_eq!(wire.write(&orders, good), 0);
    assert_eq!(numbers(&platform.kafka.records("orders", 1)), [1]);
}

#[test]
fn clients_that_stop_in_a_large_frame_are_closed_when_memory_is_short() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let (gateway, orders) = (
        platform.start("max_buffered_bytes: 4194304"),
        platform.kafka.name("orders"),
    );
    let buffered = || gateway.metrics().sum("proxy_buffered_bytes", &[]);
    let announce = |sent: usize| {
        let mut wire = platform.wire(&gateway, "billing");
        wire.0
            .write_all(&[&(15 * MIB as u32).to_be_bytes()[..], &vec![0; sent]].concat())
            .unwrap();
        wire
    };
    let _silent: Vec<_> = (0..20).map(|_| announce(10)).collect();
    assert!(buffered() < 1000.0);

    let mut stalled = announce(6 * MIB);
    wait_until("memory to be short", || {
        buffered() > 4.0 * MIB as f64 || refusals(&gateway, "slow_client") > 0.0
    });
    let large = order(1).replace("new", &"x".repeat(500_000));
    assert_eq!(
        platform
            .wire(&gateway, "shop")
            .write(&orders, batch(&[large])),
        0
    );
    assert!(stalled.is_closed());
    wait_until("the memory to be free", || buffered() < 1000.0);
    gateway.wait_for_log("it holds memory that other connections wait for");
}

#[test]
fn a_reader_that_never_reads_holds_one_response_and_is_closed() {
    let Some(platform) = Platform::new() else {
        return;
    };
    platform.store(&[], &vec![order(1).replace("new", &"x".repeat(500_000)); 4]);
    let gateway = platform.start("max_buffered_bytes: 1048576");
    let (mut wire, before) = (platform.wire(&gateway, "archive"), gateway.peak_memory());
    for _ in 0..200 {
        wire.send(11, &fetch(&platform.kafka.name("orders"), 0));
    }
    wait_until("the reader to be closed", || {
        refusals(&gateway, "slow_client") == 1.0
    });
    let grown = gateway
        .peak_memory()
        .zip(before)
        .map(|(after, before)| after - before);
    assert!(grown.is_none_or(|it| it < 50.0), "{grown:?} MiB");
}

#[test]
fn a_flood_of_connections_closes_its_own() {
    let Some(platform) = Platform::new() else {
        return;
    };
    rlimit::increase_nofile_limit(8192).unwrap();
    let (gateway, orders) = (
        platform.start("max_connections: 50"),
        platform.kafka.name("orders"),
    );
    let mut established = platform.wire(&gateway, "shop");
    established.brokers().unwrap();
    let mut flood: Vec<_> = (0..2000)
        .map(|_| Wire::connect(gateway.address("log")))
        .collect();
    assert!(flood[0].is_closed());
    assert_eq!(
        platform
            .wire(&gateway, "shop")
            .write(&orders, batch(&[order(1)])),
        0
    );
    assert_eq!(established.write(&orders, batch(&[order(2)])), 0);
    wait_until("the limit to hold", || {
        gateway.metrics().sum("proxy_connections", &[]) <= 50.0
    });
    assert!(refusals(&gateway, "connection_limit") > 0.0);
}

#[test]
fn a_silent_client_is_closed_and_a_long_poll_is_not() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start("principal: shop\nidle_timeout: 2s");
    let [mut silent, mut halfway, mut polling] =
        [(); 3].map(|()| Wire::connect(gateway.address("log")));
    halfway.0.write_all(&[0, 0, 0, 50, 0]).unwrap();
    polling.call(11, &fetch(&platform.kafka.name("orders"), 4500));
    assert!(silent.is_closed() && halfway.is_closed());
}
