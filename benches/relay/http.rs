//! HTTP to JetStream, over 64 connections that each send one event at a time.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use crate::contender::{Contender, Running, broker};
use crate::harness::{block_on, free_port};
use crate::report::{Mark, Rounds, THROUGHPUT};
use crate::workload::{PRINCIPALS, Workload, token};

const WORKLOAD: Workload = Workload { types: 1000 };
const CONNECTIONS: usize = 64;
const WARM_UP: Duration = Duration::from_secs(1);
const TIMED: Duration = Duration::from_secs(5);

pub(crate) fn compare() {
    Rounds::of(saturated).print("HTTP to JetStream, 64 connections", THROUGHPUT);
}

fn saturated(contender: Contender) -> [f64; 2] {
    let (nats, address) = (broker(), format!("127.0.0.1:{}", free_port()));
    let running = match contender {
        Contender::Bare => Running::bare(&["bare-http", &nats.url(), &address]),
        Contender::Gateway => Running::gateway(
            WORKLOAD,
            json!({ "type": "http", "listen": address }),
            &nats,
        ),
    };
    let answered = Arc::new(AtomicUsize::new(0));
    let figures = block_on(async {
        let mut clients = JoinSet::new();
        for connection in 0..CONNECTIONS {
            clients.spawn(post_for_ever(
                address.clone(),
                connection,
                Arc::clone(&answered),
            ));
        }
        tokio::time::sleep(WARM_UP).await;
        let start = Mark::now(&running, answered.load(Ordering::Relaxed));
        tokio::time::sleep(TIMED).await;
        let figures = Mark::now(&running, answered.load(Ordering::Relaxed)).since(&start);
        assert!(clients.try_join_next().is_none(), "a client failed");
        clients.shutdown().await;
        figures
    });
    assert!(nats.count("OUT") >= answered.load(Ordering::Relaxed));
    figures
}

/// A client that costs as little as can be, as it shares the machine. Each has its own principal.
async fn post_for_ever(address: String, connection: usize, answered: Arc<AtomicUsize>) {
    let request = |n| {
        let (token, body) = (token(n), WORKLOAD.event(n));
        format!(
            "POST /events HTTP/1.1\r\nhost: {address}\r\nauthorization: Bearer {token}\r\n\
             content-type: application/json\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        )
    };
    let requests: Vec<_> = (connection..WORKLOAD.types)
        .step_by(PRINCIPALS)
        .map(request)
        .collect();
    let socket = TcpStream::connect(&address).await.unwrap();
    socket.set_nodelay(true).unwrap();
    let (mut socket, mut head, mut body) = (BufReader::new(socket), String::new(), [0; 1024]);
    for request in requests.iter().cycle() {
        socket.write_all(request.as_bytes()).await.unwrap();
        head.clear();
        while socket.read_line(&mut head).await.unwrap() > "\r\n".len() {}
        assert!(head.starts_with("HTTP/1.1 202"), "{head}");
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("content-length: "))
            .unwrap();
        socket
            .read_exact(&mut body[..length.parse().unwrap()])
            .await
            .unwrap();
        answered.fetch_add(1, Ordering::Relaxed);
    }
}
