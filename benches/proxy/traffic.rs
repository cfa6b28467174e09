//! The rate, the processor time for each record, and the latency. The main function is [`compare`].

use serde_json::json;

use crate::load::Load;
use crate::setup::{Setup, Way, events};
use crate::usage::{cpu_time, spread};

const PARTITIONS: i32 = 6;
/// The probe sends 500 events a second. Its first second is not counted.
const PROBES: usize = 2500;
const PROBES_TO_WARM_UP: usize = 500;
/// The load outlasts the probe.
const LOAD_SECONDS: usize = 6;

fn variable(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// Prints every figure for a producer whose `batch.size` is `batch_bytes`.
pub(crate) fn compare(setup: &Setup, load: &mut Load, batch_bytes: usize) {
    let (rounds, records) = (
        variable("GTS_BENCH_ROUNDS", 5),
        variable("GTS_BENCH_RECORDS", 500_000),
    );
    let mut bench = Bench {
        setup,
        load,
        batch_bytes,
        records,
    };
    println!(
        "\nKafka proxy, 1 KiB events in batches of {} KiB: median (least to most) of {rounds} rounds",
        batch_bytes / 1024
    );
    println!("  {:<24}{:<32}{:<32}gateway", "", "direct", "HAProxy");

    let ways = setup.ways();
    for way in &ways {
        bench.rate(way);
    }
    let saturated = take_turns(rounds, &ways, |way| {
        let [written, read] = bench.cpu(way);
        [bench.rate(way), written, read]
    });
    let [_, haproxy, gateway] = print_row("records/s", &saturated, 0, 0);
    print_row("CPU µs a record written", &saturated, 1, 2);
    print_row("CPU µs a record read", &saturated, 2, 2);
    println!(
        "  the gateway has {:.2} of HAProxy's rate",
        gateway / haproxy
    );

    for (name, rate) in [("half load", haproxy as usize / 2), ("no load", 0)] {
        let latencies = take_turns(rounds, &ways, |way| bench.latency(way, rate));
        print_row(&format!("p50 ms, {name}"), &latencies, 0, 2);
        let [_, haproxy, gateway] = print_row(&format!("p99 ms, {name}"), &latencies, 1, 2);
        println!(
            "  beside {rate} records/s, its p99 is {:+.2} ms from HAProxy's",
            gateway - haproxy
        );
    }
    println!(
        "  it has held at most {:.1} MiB",
        setup.gateway.peak_memory().unwrap()
    );

    let metrics = setup.gateway.metrics();
    assert!(metrics.sum("events_total", &[("outcome", "routed")]) >= (rounds * records) as f64);
    assert_eq!(
        metrics.sum_or_zero("events_total", &[("outcome", "rejected")]),
        0.0
    );
}

struct Bench<'a> {
    setup: &'a Setup,
    load: &'a mut Load,
    batch_bytes: usize,
    records: usize,
}

impl Bench<'_> {
    /// Records a second, from the producer's start until the consumer has the last.
    fn rate(&mut self, way: &Way) -> f64 {
        let topic = Topic::new(self.setup, PARTITIONS);
        let tools = [
            self.producer(way, &topic, self.records, -1),
            consumer(way, &topic, self.records),
        ];
        self.records as f64 / self.load.run(&json!({ "tools": tools })).seconds
    }

    /// The microseconds that the process in between spends on a record written, and on one read.
    fn cpu(&mut self, way: &Way) -> [f64; 2] {
        let Some(process) = way.process else {
            return [0.0; 2];
        };
        let topic = Topic::new(self.setup, PARTITIONS);
        [
            self.producer(way, &topic, self.records, -1),
            consumer(way, &topic, self.records),
        ]
        .map(|tool| {
            let before = cpu_time(process);
            self.load.run(&json!({ "tools": [tool] }));
            (cpu_time(process) - before).as_secs_f64() * 1e6 / self.records as f64
        })
    }

    /// The probe's p50 and p99 in milliseconds, while the tools pass `rate` records a second.
    fn latency(&mut self, way: &Way, rate: usize) -> [f64; 2] {
        let (topic, probed) = (
            Topic::new(self.setup, PARTITIONS),
            Topic::new(self.setup, 1),
        );
        let records = rate * LOAD_SECONDS;
        let mut tools = vec![
            self.producer(way, &topic, records, rate as i64),
            consumer(way, &topic, records),
        ];
        tools.retain(|_| rate > 0);
        let probe = json!({ "bootstrap": way.bootstrap, "topic": probed.name, "event": events()[0], "count": PROBES });
        let run = self.load.run(&json!({ "tools": tools, "probe": probe }));
        let mut latencies = run.latencies[PROBES_TO_WARM_UP..].to_vec();
        latencies.sort_unstable();
        [50, 99].map(|percent| latencies[latencies.len() * percent / 100] as f64 / 1e6)
    }

    /// A `rate` of -1 is as fast as it goes.
    fn producer(&self, way: &Way, topic: &Topic, records: usize, rate: i64) -> String {
        format!(
            "ProducerPerformance --bootstrap-server {} --topic {} --num-records {records} --throughput {rate} \
             --payload-file events --command-property enable.metrics.push=false batch.size={}",
            way.bootstrap, topic.name, self.batch_bytes
        )
    }
}

fn consumer(way: &Way, topic: &Topic, records: usize) -> String {
    format!(
        "ConsumerPerformance --bootstrap-server {0} --topic {1} --group client.{1} --num-records {records} \
         --command-property enable.metrics.push=false",
        way.bootstrap, topic.name
    )
}

/// A topic for one run. It is deleted before the system writes it to the disk.
struct Topic<'a> {
    name: String,
    setup: &'a Setup,
}

impl<'a> Topic<'a> {
    fn new(setup: &'a Setup, partitions: i32) -> Self {
        let name = format!("run-{:08x}", fastrand::u32(..));
        setup.cluster.add_topic(&name, partitions);
        Self { name, setup }
    }
}

impl Drop for Topic<'_> {
    fn drop(&mut self) {
        self.setup.cluster.delete_topic(&self.name);
    }
}

/// The figures of each round, for each way. Each round starts with another way.
fn take_turns<const N: usize>(
    rounds: usize,
    ways: &[Way; 3],
    mut measure: impl FnMut(&Way) -> [f64; N],
) -> [Vec<[f64; N]>; 3] {
    let mut figures = [(); 3].map(|()| Vec::new());
    for index in (0..rounds).flat_map(|round| (round..round + 3).map(|turn| turn % 3)) {
        figures[index].push(measure(&ways[index]));
    }
    figures
}

/// Prints one figure's spread for each way, and returns the medians.
fn print_row<const N: usize>(
    name: &str,
    ways: &[Vec<[f64; N]>; 3],
    figure: usize,
    digits: usize,
) -> [f64; 3] {
    print!("  {name:<24}");
    let medians = ways.each_ref().map(|rounds| {
        let [least, median, most] = spread(rounds, figure);
        print!(
            "{:<32}",
            format!("{median:.digits$} ({least:.digits$} to {most:.digits$})")
        );
        median
    });
    println!();
    medians
}
