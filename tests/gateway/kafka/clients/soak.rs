//! Three brokers that restart in turn and two replicas that are killed, under Kafka's own
//! verifiable producer and consumer. `scripts/soak proxy` runs it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::atomic::Ordering::Relaxed;

use serde_json::{Value, json};

use super::balancer::{Balancer, REPLICAS};
use super::library::java_4;
use super::platform::{Settings, token_hash};
use crate::harness::{Output, Process, Project, free_port, wait_until};
use crate::kafka::cluster::Cluster;
use crate::kafka::install::{Installation, QUICK_START};

const BROKERS: usize = 3;
const NUMBER: &str = "gts.abc.test.numbers.number.v1.0~";
/// The schema refuses the whole multiples of this.
const REFUSED: u64 = 997;

/// A record's partition and offset.
type Position = (u64, u64);

#[test]
#[ignore = "takes minutes"]
fn nothing_acknowledged_is_lost_or_doubled() {
    let (Some(java), Ok(broker)) = (java_4(), Installation::get()) else {
        return;
    };
    let mut cluster = Cluster::start(broker, BROKERS, QUICK_START, |_| String::new());
    cluster.add_topic("numbers", 6);
    let ports = [(); BROKERS + 1].map(|()| free_port());
    let balancer = Balancer::start(&ports);
    let projects = REPLICAS.map(|host| replica(host, ports, &cluster));
    let mut replicas = projects.each_ref().map(Project::start);

    let files = Project::new();
    let login = Settings::login(&format!("127.0.0.1:{}", ports[BROKERS]), "counter");
    // The verifiable producer does not retry unless it is told to.
    let idempotent = login
        .clone()
        .with("enable.idempotence", true)
        .with("retries", i32::MAX);
    files
        .write("producer", idempotent.java_properties())
        .write("consumer", login.java_properties());
    let tool = |class: &str, arguments: &str| {
        let mut command = java.command(&format!("org.apache.kafka.tools.{class}"), &files.path(""));
        let common = format!(
            "--bootstrap-server 127.0.0.1:{} --topic numbers",
            ports[BROKERS]
        );
        command.args(common.split(' ').chain(arguments.split(' ')));
        Process::spawn(command.current_dir(files.path("")))
    };
    let sending =
        "--command-config producer --throughput 500 --max-messages 1000000 --repeating-keys 64";
    // One sends 0.0, 0.1, 0.2 and so on, which all pass. The other sends whole numbers.
    let mut producers = [
        tool("VerifiableProducer", &format!("{sending} --value-prefix 0")),
        tool("VerifiableProducer", sending),
    ];
    let mut consumer = tool(
        "VerifiableConsumer",
        "--command-config consumer --group-id counter.all --verbose",
    );
    let flow = || {
        let count = || consumer.stdout().matches("record_data").count();
        let before = count();
        wait_until("records to flow", || count() > before + 2000);
    };

    let mut kills = 0;
    let mut kill_a_replica = || {
        flow();
        replicas[kills % 2].kill();
        flow();
        replicas[kills % 2] = projects[kills % 2].start();
        kills += 1;
    };
    for signal in ["TERM", "KILL"] {
        for id in 0..BROKERS {
            kill_a_replica();
            cluster.stop(id, signal);
            kill_a_replica();
            cluster.restart(id);
        }
    }
    flow();

    let [steady, refused] = producers.each_mut().map(Process::terminate);
    let acknowledged = [&steady, &refused].map(|output| positions(output, "producer_send_success"));
    let ends = |positions: &BTreeMap<Position, String>| {
        positions.keys().copied().collect::<BTreeMap<_, _>>()
    };
    let all: BTreeMap<_, _> = acknowledged
        .iter()
        .flatten()
        .map(|(at, value)| (*at, value.clone()))
        .collect();
    for (partition, offset) in ends(&all) {
        let last = format!(r#""value":"{}""#, all[&(partition, offset)]);
        wait_until("the consumer to catch up", || {
            consumer.stdout().contains(&last)
        });
    }
    let read = positions(&consumer.terminate(), "record_data");

    assert_eq!(
        all.len(),
        acknowledged[0].len() + acknowledged[1].len(),
        "two records share an offset"
    );
    assert_eq!(
        read.iter().find(|(at, value)| all.get(at) != Some(value)),
        None,
        "read, but not acknowledged"
    );
    assert_eq!(read.len(), all.len(), "acknowledged, but not read");
    assert_eq!(
        read.len() as u64,
        ends(&read).values().map(|last| last + 1).sum::<u64>(),
        "the log has more"
    );
    assert_eq!(
        read.values().collect::<HashSet<_>>().len(),
        read.len(),
        "a duplicate"
    );
    acknowledged.iter().for_each(assert_in_order);
    assert_eq!(failures(&steady), [Value::Null; 0]);
    let failed = failures(&refused);
    assert!(
        !failed.is_empty() && failed.iter().all(is_refusal),
        "{failed:?}"
    );
    assert!(
        acknowledged[1]
            .values()
            .all(|value| value == "0" || !number(value).is_multiple_of(REFUSED))
    );
    assert_eq!(
        balancer.leaks.load(Relaxed),
        0,
        "a reply held a broker's address"
    );
    assert!(
        balancer
            .replied
            .iter()
            .all(|bytes| bytes.load(Relaxed) > 100_000),
        "a replica was idle"
    );
    println!(
        "Kafka proxy, {} broker restarts and {kills} gateway kills: {} records acknowledged and read, in order, \
         none lost, no duplicate; {} refused with their batches",
        2 * BROKERS,
        read.len(),
        failed.len()
    );
}

/// A replica on `host`. The last of `ports` is for bootstrapping, and the others are the brokers'.
fn replica(host: &str, ports: [u16; BROKERS + 1], cluster: &Cluster) -> Project {
    let ([first, second, third, bootstrap], brokers) = (ports, cluster.brokers());
    let config = format!(
        "admin: {{ listen: '127.0.0.1:0' }}
registry: {{ dirs: [schemas] }}
policies: [policies.yaml]
proxies:
  log:
    type: kafka
    listen: '{host}:{bootstrap}'
    brokers: '{brokers}'
    advertise: {{ host: 127.0.0.1, ports: {{ 0: {first}, 1: {second}, 2: {third} }} }}
    topics: [{{ match: numbers, default_type: '{NUMBER}' }}]"
    );
    let policies = json!({
        "principals": { "counter": { "roles": ["counter"], "tokens": [token_hash("counter")] } },
        "roles": { "counter": [{ "id": "counts", "allow": ["emit", "subscribe"], "match": NUMBER }] },
    });
    let schema =
        json!({ "$id": NUMBER, "type": "number", "not": { "minimum": 1, "multipleOf": REFUSED } });
    let project = Project::new();
    project
        .write("gateway.yaml", config)
        .write("policies.yaml", policies.to_string())
        .write("schemas/number.json", schema.to_string());
    project
}

fn events(output: &Output, name: &str) -> Vec<Value> {
    let mut lines = output.json_lines();
    lines.retain(|line| line["name"] == name);
    lines
}

/// The value at each position. A consumer may read one again after a rebalance, but never another.
fn positions(output: &Output, name: &str) -> BTreeMap<Position, String> {
    let mut found = BTreeMap::new();
    for event in events(output, name) {
        let position = ["partition", "offset"]
            .map(|key| event[key].as_u64().unwrap())
            .into();
        let value = event["value"].as_str().unwrap();
        assert_eq!(
            found.entry(position).or_insert_with(|| value.to_owned()),
            value,
            "at {position:?}"
        );
    }
    found
}

/// The sends that failed, less one that came as the producer was being closed.
fn failures(producer: &Output) -> Vec<Value> {
    let mut failed = events(producer, "producer_send_error");
    failed.retain(|event| {
        !event["message"]
            .as_str()
            .unwrap_or_default()
            .contains("closed")
    });
    failed
}

fn is_refusal(failure: &Value) -> bool {
    let message = failure["message"].as_str().unwrap();
    message.contains("schema_violation") || message.contains("part of a batch which had one")
}

/// The count in a producer's value.
fn number(value: &str) -> u64 {
    value.trim_start_matches("0.").parse().unwrap()
}

fn assert_in_order(positions: &BTreeMap<Position, String>) {
    let mut latest = HashMap::new();
    for ((partition, offset), value) in positions {
        let previous = latest.insert(partition, number(value));
        assert!(
            previous < Some(number(value)),
            "{value} is out of order at {partition}:{offset}"
        );
    }
}
