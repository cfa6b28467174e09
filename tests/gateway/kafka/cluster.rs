//! Runs a cluster of Apache Kafka nodes on loopback. The main type is [`Cluster`].

use std::net::TcpStream;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;

use super::install::Installation;
use crate::harness::{Output, Process, Project, block_on, free_port, wait_until};

/// The brokers' host. Nothing else has it, so it can be looked for in what a client receives.
pub(super) const HOST: &str = "127.0.0.77";
const TIMEOUT: Duration = Duration::from_secs(5);

/// Nodes that are each a broker and a controller. They end when this is dropped.
pub(super) struct Cluster {
    nodes: Vec<Node>,
    admin: AdminClient<DefaultClientContext>,
}

/// One node, whose data outlasts a restart.
struct Node {
    process: Process,
    command: std::process::Command,
    address: String,
    _files: Project,
}

impl Cluster {
    /// Starts `size` nodes. `more` gives a node's last properties, from the value of its `listeners`.
    pub(super) fn start(
        installation: &Installation,
        size: usize,
        java_options: &[&str],
        more: impl Fn(&str) -> String,
    ) -> Self {
        let address = |_| format!("{HOST}:{}", free_port());
        let controllers: Vec<_> = (0..size).map(address).collect();
        let voters = controllers
            .iter()
            .enumerate()
            .map(|(id, address)| format!("{id}@{address}"));
        let voters = voters.collect::<Vec<_>>().join(",");
        let quorum = size / 2 + 1;
        let start = |(id, controller)| {
            let (files, address) = (Project::new(), address(id));
            let listeners = format!("PLAINTEXT://{address},CONTROLLER://{controller}");
            let more = more(&listeners);
            let properties = format!(
                "process.roles=broker,controller
                 node.id={id}
                 listeners={listeners}
                 controller.listener.names=CONTROLLER
                 controller.quorum.voters={voters}
                 log.dirs=data
                 metric.reporters=
                 auto.create.topics.enable=false
                 group.initial.rebalance.delay.ms=0
                 offsets.topic.num.partitions=3
                 offsets.topic.replication.factor={size}
                 min.insync.replicas={quorum}
                 {more}"
            );
            files.write("server.properties", properties);
            let folder = files.path("");
            let mut format = installation.command("kafka.tools.StorageTool", &folder);
            format.args([
                "format",
                "-t",
                "Z3RzLWdhdGV3YXktdGVzdA",
                "-c",
                "server.properties",
            ]);
            Output::of(format.current_dir(&folder), "").expect_code(0);
            let mut command = installation.command_with(java_options, "kafka.Kafka", &folder);
            command.arg("server.properties").current_dir(&folder);
            Node {
                process: Process::spawn(&mut command),
                command,
                address,
                _files: files,
            }
        };
        let nodes: Vec<_> = controllers.iter().enumerate().map(start).collect();
        for node in &nodes {
            wait_until("a broker to listen", || {
                TcpStream::connect(&node.address).is_ok()
            });
        }
        let admin = ClientConfig::new()
            .set("bootstrap.servers", addresses(&nodes))
            .set("enable.metrics.push", "false")
            .create()
            .unwrap();
        let cluster = Self { nodes, admin };
        cluster.wait_until_in_sync();
        cluster
    }

    /// Every broker's address, separated by commas.
    pub(super) fn brokers(&self) -> String {
        addresses(&self.nodes)
    }

    /// Creates a topic that every node has a replica of.
    pub(super) fn add_topic(&self, name: &str, partitions: i32) {
        let topic = NewTopic::new(
            name,
            partitions,
            TopicReplication::Fixed(self.nodes.len() as i32),
        );
        let created = block_on(self.admin.create_topics([&topic], &AdminOptions::new()));
        created.unwrap().remove(0).unwrap();
        // Metadata lists a partition before its leader takes writes. An idempotent producer whose
        // first batch fails then, and whose second does not, is stuck.
        let client = self.admin.inner();
        for partition in 0..partitions {
            wait_until("a partition's leader", || {
                client.fetch_watermarks(name, partition, TIMEOUT).is_ok()
            });
        }
    }

    /// Deletes a topic.
    #[allow(dead_code, reason = "the benchmark uses it")]
    pub(super) fn delete_topic(&self, name: &str) {
        let deleted = block_on(self.admin.delete_topics(&[name], &AdminOptions::new()));
        deleted.unwrap().remove(0).unwrap();
    }

    /// Ends a node with a signal, `TERM` or `KILL`, and waits until the others have taken over.
    pub(super) fn stop(&mut self, id: usize, signal: &str) {
        self.nodes[id].process.signal(signal);
        self.nodes[id].process.wait();
        self.wait_for_replicas(self.nodes.len() - 1);
    }

    /// Starts a stopped node, and waits until it has caught up.
    pub(super) fn restart(&mut self, id: usize) {
        let node = &mut self.nodes[id];
        node.process = Process::spawn(&mut node.command);
        self.wait_until_in_sync();
    }

    fn wait_until_in_sync(&self) {
        self.wait_for_replicas(self.nodes.len());
    }

    fn wait_for_replicas(&self, count: usize) {
        wait_until(&format!("{count} brokers in sync"), || {
            self.admin
                .inner()
                .fetch_metadata(None, TIMEOUT)
                .is_ok_and(|metadata| {
                    let mut partitions = metadata
                        .topics()
                        .iter()
                        .flat_map(|topic| topic.partitions());
                    metadata.brokers().len() == count
                        && partitions.all(|partition| partition.isr().len() == count)
                })
        });
    }
}

fn addresses(nodes: &[Node]) -> String {
    let all: Vec<_> = nodes.iter().map(|node| node.address.as_str()).collect();
    all.join(",")
}
