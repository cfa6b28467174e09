//! The NATS proxy beside HAProxy, with async-nats as the client.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::{self, consumer::pull, stream};
use bytes::Bytes;
use futures_util::StreamExt;
use serde_json::json;
use tokio::sync::Semaphore;

use crate::harness::{Nats, Process, Project, block_on, free_port};
use crate::setup::{WORKLOAD, events, gateway_with, haproxy};
use crate::usage::{cpu_time, spread};

/// How many publishes await their acknowledgement, and how many events await their reader.
const WINDOW: usize = 2000;
const OPEN_LOOP: Duration = Duration::from_secs(4);
const MILLISECOND: Duration = Duration::from_millis(1);

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |it| it.parse().unwrap())
}

pub(crate) fn compare() {
    let (nats, files) = (Nats::start(), Project::new());
    let plain = format!("127.0.0.1:{}", free_port());
    let haproxy = haproxy(&files, &plain, nats.url().trim_start_matches("nats://"));
    let gateway = gateway_with(WORKLOAD, json!({ "type": "nats", "url": nats.url() }));
    let ways: [(String, &Process); 2] = [
        (plain, &haproxy),
        (gateway.address("log").to_string(), &*gateway),
    ];
    let events: Vec<Bytes> = events().into_iter().map(Bytes::from).collect();
    let count = setting("GTS_BENCH_RECORDS", 500_000);

    let saturated = in_turns(&ways, |(address, process)| {
        let (before, start) = (cpu_time(process), Instant::now());
        flow(&nats, address, &events, count, None);
        let micros = (cpu_time(process) - before).as_secs_f64() * 1e6;
        // Each event is two messages, a publish and a delivery, and each has an acknowledgement.
        [
            count as f64 / start.elapsed().as_secs_f64(),
            micros / count as f64 / 2.0,
        ]
    });
    print(
        "JetStream, publish to consume",
        ["events/s", "CPU µs a message"],
        &saturated,
    );

    let rate = spread(&saturated[0], 0)[1] / 2.0;
    let latencies = in_turns(&ways, |(address, _)| {
        let count = (rate * OPEN_LOOP.as_secs_f64()) as usize;
        std::thread::scope(|scope| {
            let requests = scope.spawn(|| requests(address, &events[0]));
            flow(&nats, address, &events, count, Some(rate));
            requests.join().unwrap()
        })
    });
    print(
        &format!("A request and its reply, beside {rate:.0} events/s"),
        ["p50 µs", "p99 µs"],
        &latencies,
    );
}

fn in_turns<W>(ways: &[W; 2], measure: impl Fn(&W) -> [f64; 2]) -> [Vec<[f64; 2]>; 2] {
    let mut rounds = [Vec::new(), Vec::new()];
    for _ in 0..setting("GTS_BENCH_ROUNDS", 5) {
        for (way, figures) in ways.iter().zip(&mut rounds) {
            figures.push(measure(way));
        }
    }
    rounds
}

fn print(title: &str, figures: [&str; 2], rounds: &[Vec<[f64; 2]>; 2]) {
    println!(
        "\n{title}: median (least to most) of {} rounds",
        rounds[0].len()
    );
    for (figure, name) in figures.into_iter().enumerate() {
        let [plain, ours] = rounds.each_ref().map(|it| spread(it, figure));
        let show =
            |[least, median, most]: [f64; 3]| format!("{median:.1} ({least:.1} to {most:.1})");
        println!(
            "  {name:<18} HAProxy {:<34} gateway {:<34} ratio {:.2}",
            show(plain),
            show(ours),
            ours[1] / plain[1]
        );
    }
}

/// Publishes `count` events to a new stream, as fast as they are read or at `rate`, while a durable
/// consumer pulls and acknowledges each.
fn flow(nats: &Nats, address: &str, events: &[Bytes], count: usize, rate: Option<f64>) {
    let direct = nats.jetstream();
    block_on(async {
        let config = stream::Config {
            name: "EVENTS".to_owned(),
            subjects: vec!["events.>".to_owned()],
            storage: stream::StorageType::Memory,
            max_messages: 10 * WINDOW as i64,
            ..Default::default()
        };
        direct.create_stream(config).await.unwrap();
        let connect = async || jetstream::new(async_nats::connect(address).await.unwrap());
        let (producer, reader) = (connect().await, connect().await);
        let config = pull::Config {
            durable_name: Some("client-a".to_owned()),
            max_ack_pending: 2 * WINDOW as i64,
            ..Default::default()
        };
        let consumer = reader
            .create_consumer_on_stream(config, "EVENTS")
            .await
            .unwrap();
        let room = Arc::new(Semaphore::new(WINDOW));
        let freed = room.clone();
        let read = tokio::spawn(async move {
            let messages = consumer
                .stream()
                .max_messages_per_batch(WINDOW / 2)
                .messages()
                .await;
            let mut messages = messages.unwrap().take(count);
            while let Some(message) = messages.next().await {
                message.unwrap().ack().await.unwrap();
                freed.add_permits(1);
            }
        });
        let (start, mut unconfirmed) = (Instant::now(), std::collections::VecDeque::new());
        for (n, event) in events.iter().cycle().take(count).enumerate() {
            let due = rate.map(|rate| start + Duration::from_secs_f64(n as f64 / rate));
            if let Some(due) = due.filter(|due| *due > Instant::now()) {
                tokio::time::sleep_until(due.into()).await;
            }
            room.acquire().await.unwrap().forget();
            unconfirmed.push_back(
                producer
                    .publish("events.orders", event.clone())
                    .await
                    .unwrap(),
            );
            if unconfirmed.len() > WINDOW {
                unconfirmed.pop_front().unwrap().await.unwrap();
            }
        }
        read.await.unwrap();
        direct.delete_stream("EVENTS").await.unwrap();
    });
}

/// Sends an event as a request every millisecond or so, to a responder behind the same proxy.
fn requests(address: &str, event: &Bytes) -> [f64; 2] {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let mut micros = runtime.unwrap().block_on(async {
        let connect = async || async_nats::connect(address).await.unwrap();
        let (requester, responder) = (connect().await, connect().await);
        let mut asked = responder.subscribe("ask").await.unwrap();
        responder
            .request("$JS.API.INFO", Bytes::new())
            .await
            .unwrap();
        tokio::spawn(async move {
            while let Some(request) = asked.next().await {
                responder
                    .publish(request.reply.unwrap(), "thanks".into())
                    .await
                    .unwrap();
            }
        });
        let (start, mut micros) = (Instant::now(), Vec::new());
        while start.elapsed() < OPEN_LOOP {
            tokio::time::sleep(MILLISECOND).await;
            let sent = Instant::now();
            assert_eq!(
                requester
                    .request("ask", event.clone())
                    .await
                    .unwrap()
                    .payload,
                "thanks"
            );
            micros.push(sent.elapsed().as_secs_f64() * 1e6);
        }
        micros
    });
    micros.sort_by(f64::total_cmp);
    [micros[micros.len() / 2], micros[micros.len() * 99 / 100]]
}
