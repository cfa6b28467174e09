//! One broker, and three ways to reach it. The main types are [`Setup`] and [`Way`].

use std::net::TcpStream;
use std::process::Command;

use serde_json::{Value, json};

use crate::cluster::{Cluster, HOST};
use crate::harness::{Gateway, Process, Project, free_port, wait_until};
use crate::install::Installation;
use crate::workload::{BASE, PRINCIPALS, Workload, principal};

pub(crate) const WORKLOAD: Workload = Workload { types: 1000 };
const EVENT_BYTES: usize = 1024;
/// The heap and the collector that Kafka's own start script chooses.
const BROKER_JVM: &[&str] = &[
    "-Xms1g",
    "-Xmx1g",
    "-XX:+UseG1GC",
    "-XX:MaxGCPauseMillis=20",
];

pub(crate) struct Setup {
    pub(crate) cluster: Cluster,
    pub(crate) gateway: Gateway,
    haproxy: Process,
    haproxy_address: String,
    _files: Project,
}

/// An address to bootstrap from, and the process in between.
pub(crate) struct Way<'a> {
    pub(crate) bootstrap: String,
    pub(crate) process: Option<&'a Process>,
}

impl Setup {
    pub(crate) fn start() -> Self {
        // HAProxy rewrites no address, so the broker has a listener that advertises HAProxy's.
        let (haproxy_address, behind) = (
            format!("127.0.0.1:{}", free_port()),
            format!("{HOST}:{}", free_port()),
        );
        let cluster = Cluster::start(Installation::get().unwrap(), 1, BROKER_JVM, |listeners| {
            format!(
                "listeners={listeners},FORWARDED://{behind}
                 advertised.listeners={listeners},FORWARDED://{haproxy_address}
                 listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,FORWARDED:PLAINTEXT
                 log.segment.delete.delay.ms=0"
            )
        });
        let files = Project::new();
        let haproxy = haproxy(&files, &haproxy_address, &behind);
        Self {
            gateway: gateway(WORKLOAD, &cluster),
            cluster,
            haproxy,
            haproxy_address,
            _files: files,
        }
    }

    /// Direct, through HAProxy, and through the gateway.
    pub(crate) fn ways(&self) -> [Way<'_>; 3] {
        [
            Way {
                bootstrap: self.cluster.brokers(),
                process: None,
            },
            Way {
                bootstrap: self.haproxy_address.clone(),
                process: Some(&self.haproxy),
            },
            Way {
                bootstrap: self.gateway.address("log").to_string(),
                process: Some(&self.gateway),
            },
        ]
    }
}

/// A gateway whose clients are all one vendor, who reads every event as it was written.
pub(crate) fn gateway(workload: Workload, cluster: &Cluster) -> Gateway {
    gateway_with(
        workload,
        json!({ "type": "kafka", "brokers": cluster.brokers() }),
    )
}

/// The same, with the proxy `log` of any type.
pub(crate) fn gateway_with(workload: Workload, mut proxy: Value) -> Gateway {
    proxy["listen"] = "127.0.0.1:0".into();
    proxy["principal"] = "client".into();
    let config = json!({
        "admin": { "listen": "127.0.0.1:0" },
        "registry": { "dirs": ["schemas"] },
        "policies": ["policies.yaml", "client.yaml"],
        "proxies": { "log": proxy },
    });
    let client = json!({
        "principals": { "client": { "roles": [principal(0), "reader"] } },
        "roles": { "reader": [{ "id": "reads", "allow": ["subscribe"], "match": format!("{BASE}*") }] },
    });
    let project = workload.platform();
    project
        .write("gateway.yaml", config.to_string())
        .write("client.yaml", client.to_string());
    project.start()
}

/// One event of each of the vendor's types, filled up to [`EVENT_BYTES`] with more items.
pub(crate) fn events() -> Vec<String> {
    let filled = |n| {
        let mut event: Value = serde_json::from_str(&WORKLOAD.event(n)).unwrap();
        let item = event["payload"]["items"][0].clone();
        while event.to_string().len() + item.to_string().len() < EVENT_BYTES {
            event["payload"]["items"]
                .as_array_mut()
                .unwrap()
                .push(item.clone());
        }
        let padding = "0".repeat(EVENT_BYTES - event.to_string().len());
        event["origin"] = format!("{}{padding}", event["origin"].as_str().unwrap()).into();
        event.to_string()
    };
    (0..WORKLOAD.types)
        .step_by(PRINCIPALS)
        .map(filled)
        .collect()
}

/// A plain TCP proxy from `address` to `behind`.
pub(crate) fn haproxy(files: &Project, address: &str, behind: &str) -> Process {
    files.write(
        "haproxy.cfg",
        format!(
            "listen plain
                   mode tcp
                   bind {address}
                   timeout connect 5s
                   timeout client 10m
                   timeout server 10m
                   server broker {behind}\n"
        ),
    );
    let haproxy = Process::spawn(
        Command::new("haproxy")
            .arg("-f")
            .arg(files.path("haproxy.cfg")),
    );
    wait_until("HAProxy", || TcpStream::connect(address).is_ok());
    haproxy
}
