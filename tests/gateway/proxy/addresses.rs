//! Where clients reach each broker. librdkafka's mock cluster stands in for three brokers.

use std::net::SocketAddr;

use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, DefaultProducerContext, Producer};

use super::platform::*;
use super::wire::*;
use crate::edge::certificates::Authority;
use crate::harness::{Gateway, eventually, free_port};
use crate::kafka::broker::Kafka;

type Cluster = MockCluster<'static, DefaultProducerContext>;

/// Three brokers, of which the second leads the topic `t`.
fn cluster() -> (Cluster, Platform) {
    let cluster = MockCluster::new(3).unwrap();
    cluster.create_topic("t", 1, 3).unwrap();
    cluster.partition_leader("t", 0, Some(2)).unwrap();
    (cluster, Platform::on(Kafka::mock()))
}

fn start(cluster: &Cluster, platform: &Platform, keys: &str) -> Gateway {
    platform.start(&format!(
        "brokers: '{}'\nprincipal: shop\n{keys}",
        cluster.bootstrap_servers()
    ))
}

fn local(port: u16) -> SocketAddr {
    ([127, 0, 0, 1], port).into()
}

/// Whether the connection reaches the leader of `t`.
fn reaches_leader(wire: &mut Wire) -> bool {
    wire.call(7, &produce("t", 1, &[batch(&[order(1)])]))
        .responses[0]
        .partition_responses[0]
        .error_code
        == 0
}

#[test]
fn each_broker_gets_a_port_that_outlasts_a_restart_and_a_producer_follows_its_leader() {
    let ((cluster, platform), port) = (cluster(), free_port());
    let mut gateway = start(&cluster, &platform, &format!("listen: '127.0.0.1:{port}'"));
    let brokers = Wire::connect(local(port)).brokers().unwrap();
    let leads: Vec<_> = brokers
        .iter()
        .map(|(.., port)| reaches_leader(&mut Wire::connect(local(*port))))
        .collect();
    assert_eq!(leads, [false, true, false]);
    assert!(
        brokers
            .iter()
            .all(|(.., port)| !cluster.bootstrap_servers().contains(&format!(":{port}")))
    );

    let producer: BaseProducer = client(&gateway, "").create().unwrap();
    let send = || {
        producer
            .send(BaseRecord::<(), _>::to("t").payload(&order(1)))
            .unwrap();
        producer.flush(TIMEOUT).unwrap();
    };
    send();
    cluster.partition_leader("t", 0, Some(3)).unwrap();
    cluster.broker_down(2).unwrap();
    send();
    cluster.broker_up(2).unwrap();
    gateway.kill();
    let _gateway = platform.project.start();
    assert_eq!(Wire::connect(local(port)).brokers().unwrap(), brokers);
    send();
    assert_eq!(
        producer.client().fetch_watermarks("t", 0, TIMEOUT).unwrap(),
        (0, 4)
    );
}

#[test]
fn fixed_ports_are_advertised_and_a_broker_without_one_is_left_out() {
    let ((cluster, platform), [first, second]) = (cluster(), [free_port(), free_port()]);
    let gateway = start(
        &cluster,
        &platform,
        &format!("advertise: {{ host: gateway.example, ports: {{ 1: {first}, '2': {second} }} }}"),
    );
    let expected =
        [(1, first), (2, second)].map(|(id, port)| (id, "gateway.example".to_owned(), port));
    assert_eq!(
        Wire::connect(gateway.address("log")).brokers().unwrap(),
        expected
    );
    assert!(reaches_leader(&mut Wire::connect(local(second))));
    assert_eq!(gateway.logged("a broker has no port")[0]["node_id"], 3);
}

#[test]
fn first_port_adds_the_node_id() {
    let (platform, port) = (Platform::on(Kafka::mock()), free_port());
    let gateway = platform.start(&format!(
        "principal: shop\nadvertise: {{ first_port: {} }}",
        port - 1
    ));
    assert_eq!(
        Wire::connect(gateway.address("log")).brokers().unwrap(),
        [(1, "127.0.0.1".to_owned(), port)]
    );
}

#[test]
fn server_names_tell_the_brokers_apart_on_one_port() {
    let ((cluster, platform), mesh) = (cluster(), Authority::new());
    mesh.issue(&["*.kafka.example"]).install(&platform.project);
    let keys = "tls: { cert: tls.crt, key: tls.key }\nadvertise: { names: 'b{id}.kafka.example', port: 443 }";
    let gateway = start(&cluster, &platform, keys);
    let connect = |name: &str| {
        Wire::secure(
            gateway.address("log"),
            name,
            mesh.config(rustls::DEFAULT_VERSIONS, None),
        )
    };
    let brokers = connect("bootstrap.kafka.example").brokers().unwrap();
    assert_eq!(brokers[1], (2, "b2.kafka.example".to_owned(), 443));
    let leads: Vec<_> = brokers
        .iter()
        .map(|(_, name, _)| reaches_leader(&mut connect(name)))
        .collect();
    assert_eq!(leads, [false, true, false]);
    assert_eq!(connect("b7.kafka.example").brokers(), None);
}

/// With `login: broker` a replica has no login to ask with, and a client may never have asked it.
#[test]
fn a_replica_that_has_seen_no_broker_finds_the_one_that_a_port_stands_for() {
    let ((cluster, platform), port) = (cluster(), free_port());
    let brokers = cluster.bootstrap_servers();
    let keys = format!(
        "brokers: '{brokers}'\nlogin: broker\nmode: shadow\nadvertise: {{ ports: {{ 2: {port} }} }}"
    );
    let _gateway = platform.start(&keys);
    let write = produce("t", 1, &[batch(&[order(1)])]);
    let answer = eventually("an answer", || {
        Wire::connect(local(port)).try_call(7, &write)
    });
    assert_eq!(answer.responses[0].partition_responses[0].error_code, 0);
}
