//! nats.go, nats-py, async-nats and the `nats` tool, unchanged, on one server and on three.

use std::process::Command;

use async_nats::jetstream::consumer::{AckPolicy, pull, push};
use async_nats::{ConnectOptions, jetstream};
use futures_util::StreamExt;
use serde_json::{Value, json};

use super::platform::*;
use super::wire::Wire;
use crate::edge::certificates::Authority;
use crate::harness::{
    Gateway, Nats, Output, Project, block_on, eventually, go_package, go_program, pypi,
};

/// How a client reaches the proxy, and what stands behind it.
#[derive(Clone, Copy, PartialEq)]
enum Way {
    Cluster,
    Tls,
    TlsFirst,
    WebSocket,
    SecureWebSocket,
}

struct Setup {
    servers: Vec<Nats>,
    project: Project,
    gateway: Gateway,
    way: Way,
}

impl Setup {
    fn new(way: Way) -> Self {
        let servers = if way == Way::Cluster {
            Nats::cluster(Nats::with_config)
        } else {
            vec![Nats::start()]
        };
        let stream =
            json!({ "name": "EVENTS", "subjects": ["events.>"], "num_replicas": servers.len() })
                .to_string();
        let mut direct = Wire::log_in(address_of(&servers[0]), json!({})).unwrap();
        // Until it has a leader, a cluster does not answer.
        eventually("the stream", || {
            let answers = direct
                .ask("$JS.API.STREAM.CREATE.EVENTS", "", &stream)
                .received();
            answers
                .iter()
                .find(|it| it.body.contains("\"created\""))
                .cloned()
        });
        let tls = "tls: { cert: tls.crt, key: tls.key }";
        let keys = match way {
            Way::Cluster | Way::WebSocket => String::new(),
            Way::Tls | Way::SecureWebSocket => tls.to_owned(),
            Way::TlsFirst => format!("{tls}\nhandshake_first: true"),
        };
        let urls = servers.iter().map(Nats::url).collect::<Vec<_>>().join(",");
        let project = project(
            &urls,
            &format!(
                "websocket: {{ listen: '127.0.0.1:0', origins: ['https://app.example'] }}\n{keys}"
            ),
            "",
        );
        let authority = Authority::new();
        authority.issue(&["127.0.0.1"]).install(&project);
        let gateway = project.write("ca.crt", authority.0.pem()).start();
        Self {
            servers,
            project,
            gateway,
            way,
        }
    }

    fn url(&self) -> String {
        let (scheme, listener) = match self.way {
            Way::Cluster => ("nats", "bus"),
            Way::Tls | Way::TlsFirst => ("tls", "bus"),
            Way::WebSocket => ("ws", "bus.websocket"),
            Way::SecureWebSocket => ("wss", "bus.websocket"),
        };
        format!("{scheme}://{}", self.gateway.address(listener))
    }

    /// Runs a program of `tests/nats/clients`, and holds what it saw to what it should.
    fn run(&self, mut command: Command) {
        command.arg(self.url()).arg(self.project.path("ca.crt"));
        command.args((self.way == Way::TlsFirst).then_some("tls-first"));
        let mut seen = Output::of(&mut command, "").expect_code(0).json();
        let errors = seen["errors"].take();
        assert_eq!(errors.as_array().unwrap().len(), 1, "{errors}");
        assert!(
            errors
                .to_string()
                .to_lowercase()
                .contains("permissions violation for publish"),
            "{errors}"
        );
        let refusal = seen["refusal"].take().to_string();
        assert!(
            refusal.contains("schema_violation") && refusal.contains("cents"),
            "{refusal}"
        );
        let expected = json!({
            "errors": null, "refusal": null, "pulled": orders(), "ordered": orders(), "pushed": orders(),
            "got": OLD_ORDER, "hidden": true, "keys": ["c"], "object": 3_000_000, "reply": "thanks",
        });
        assert_eq!(seen, expected);
        assert_eq!(self.servers[0].count("EVENTS"), 30);
    }
}

/// The cents of the orders among 30 events.
fn orders() -> Vec<u64> {
    (2..30).step_by(3).collect()
}

#[test]
fn nats_go() {
    let Some(program) = go_program("tests/nats/clients/nats-go") else {
        return;
    };
    for way in [Way::Cluster, Way::Tls, Way::TlsFirst, Way::SecureWebSocket] {
        Setup::new(way).run(Command::new(&program));
    }
}

#[test]
fn nats_py() {
    let tools = pypi(&["nats-py==2.17.0", "aiohttp==3.14.5"]);
    for way in [Way::Cluster, Way::Tls, Way::WebSocket] {
        let mut command = tools.python();
        command.arg(crate::harness::repository("tests/nats/clients/nats_py.py"));
        Setup::new(way).run(command);
    }
}

#[test]
fn a_web_page_connects_only_from_a_listed_origin() {
    let setup = Setup::new(Way::WebSocket);
    for (origin, status) in [("https://app.example", 101), ("https://other.example", 403)] {
        let request = crate::harness::client().get(setup.gateway.url("bus.websocket", "/"));
        let headers = [
            ("connection", "upgrade"),
            ("upgrade", "websocket"),
            ("sec-websocket-version", "13"),
            ("sec-websocket-key", "AAAAAAAAAAAAAAAAAAAAAA=="),
            ("origin", origin),
        ];
        let request = headers.iter().fold(request, |request, (name, value)| {
            request.header(*name, *value)
        });
        assert_eq!(request.send().unwrap().status(), status);
    }
}

#[test]
fn async_nats_reads_on_when_the_streams_leader_is_lost() {
    let mut setup = Setup::new(Way::Cluster);
    let url = setup.url();
    let connect = async |user: &str| {
        let options =
            ConnectOptions::with_user_and_password(user.to_owned(), format!("{user}-token"));
        jetstream::new(options.connect(&url).await.unwrap())
    };
    let cents = |message: &jetstream::Message| {
        serde_json::from_slice::<Value>(&message.payload).unwrap()["cents"]
            .as_u64()
            .unwrap()
    };
    let scenario = async {
        let (shop, billing) = (connect("shop").await, connect("billing").await);
        let publish = async |n: usize| {
            let event = if n % 3 == 2 { order(n) } else { salary(n) };
            let message = jetstream::message::PublishMessage::build()
                .payload(event.into())
                .message_id(n.to_string());
            while async { shop.send_publish("events.a", message.clone()).await?.await }
                .await
                .is_err()
            {
                tokio::task::yield_now().await;
            }
        };
        for n in 1..=15 {
            publish(n).await;
        }
        let refusal = shop
            .publish("events.a", invalid().into())
            .await
            .unwrap()
            .await
            .unwrap_err();
        assert!(
            format!("{refusal:?}").contains("schema_violation"),
            "{refusal:?}"
        );

        let stream = billing.get_stream("EVENTS").await.unwrap();
        let pushed = push::OrderedConfig {
            deliver_subject: "_INBOX.ordered".into(),
            ..Default::default()
        };
        let pushed = stream
            .create_consumer(pushed)
            .await
            .unwrap()
            .messages()
            .await
            .unwrap();
        let pulled = stream
            .create_consumer(pull::OrderedConfig::default())
            .await
            .unwrap()
            .messages()
            .await
            .unwrap();
        assert_eq!(
            pushed
                .take(5)
                .map(|it| cents(&it.unwrap()))
                .collect::<Vec<_>>()
                .await,
            orders()[..5]
        );
        assert_eq!(
            pulled
                .take(5)
                .map(|it| cents(&it.unwrap()))
                .collect::<Vec<_>>()
                .await,
            orders()[..5]
        );

        let second = std::time::Duration::from_secs(1);
        let config = pull::Config {
            durable_name: Some("billing-a".into()),
            ack_policy: AckPolicy::Explicit,
            ack_wait: second,
            ..Default::default()
        };
        let consumer = stream.create_consumer(config).await.unwrap();
        let leader = stream
            .cached_info()
            .cluster
            .as_ref()
            .unwrap()
            .leader
            .clone()
            .unwrap();
        setup.servers[leader[1..].parse::<usize>().unwrap()].kill();
        for n in 16..=30 {
            publish(n).await;
        }
        let mut seen = std::collections::BTreeSet::new();
        while seen.len() < 10 {
            let Ok(mut batch) = consumer
                .batch()
                .max_messages(4)
                .expires(second)
                .messages()
                .await
            else {
                continue;
            };
            while let Some(Ok(message)) = batch.next().await {
                seen.insert(cents(&message));
                message.ack().await.unwrap();
            }
        }
        assert_eq!(Vec::from_iter(seen), orders());
    };
    block_on(async { tokio::time::timeout(std::time::Duration::from_secs(150), scenario).await })
        .unwrap();
}

#[test]
fn the_nats_tool() {
    let Some(tool) = go_package(
        "tests/nats/clients/natscli",
        "github.com/nats-io/natscli/nats",
    ) else {
        return;
    };
    let setup = Setup::new(Way::Cluster);
    let nats = |user: &str, args: &[&str]| {
        let mut command = Command::new(&tool);
        command
            .env_clear()
            .env("HOME", setup.project.path(""))
            .current_dir(setup.project.path(""));
        command.args([
            "--no-context",
            "--timeout",
            "60s",
            "-s",
            &setup.url(),
            "--user",
            user,
            "--password",
            &format!("{user}-token"),
        ]);
        command.args(args);
        // The tool gives its handshake two seconds, which a busy machine can miss.
        eventually("the tool to connect", || {
            let output = Output::of(&mut command, "");
            let is_connected = !output.stderr.contains("i/o timeout");
            is_connected.then(|| (output.code, output.stdout + &output.stderr))
        })
    };
    let says = |user: &str, args: &[&str], code: i32, text: &str| {
        let (exit, said) = nats(user, args);
        assert!(
            exit == code && said.contains(text),
            "{args:?} ended with {exit}: {said}"
        );
        assert!(
            user == "shop" || !said.contains("salary"),
            "{args:?}: {said}"
        );
    };
    says(
        "shop",
        &["pub", "-J", "events.a", &salary(1)],
        0,
        "Sequence: 1",
    );
    says(
        "shop",
        &["pub", "-J", "events.a", &order(2)],
        0,
        "Sequence: 2",
    );
    says(
        "shop",
        &["pub", "-J", "events.a", &invalid()],
        1,
        "schema_violation",
    );
    says(
        "shop",
        &["pub", "events.a", &invalid()],
        1,
        "Permissions Violation",
    );
    says("billing", &["stream", "ls"], 0, "EVENTS");
    says("billing", &["stream", "get", "EVENTS", "2"], 0, OLD_ORDER);
    says(
        "billing",
        &["stream", "get", "EVENTS", "1"],
        1,
        "no message found",
    );
    says(
        "billing",
        &["sub", "--stream", "EVENTS", "--all", "--count", "1"],
        0,
        OLD_ORDER,
    );
    says(
        "billing",
        &[
            "consumer",
            "add",
            "EVENTS",
            "billing-a",
            "--pull",
            "--defaults",
        ],
        0,
        "billing-a",
    );
    says(
        "billing",
        &["consumer", "next", "EVENTS", "billing-a"],
        0,
        OLD_ORDER,
    );
    says("billing", &["consumer", "ls", "EVENTS"], 0, "billing-a");
    says(
        "billing",
        &["kv", "add", "billing-values"],
        0,
        "billing-values",
    );
    says(
        "billing",
        &["kv", "put", "billing-values", "a", "text"],
        0,
        "text",
    );
    says("billing", &["kv", "get", "billing-values", "a"], 0, "text");
    says("billing", &["stream", "purge", "EVENTS", "-f"], 1, "admin");
    says(
        "operator",
        &["stream", "backup", "EVENTS", "backup", "--no-progress"],
        0,
        "",
    );
    says("operator", &["stream", "rm", "EVENTS", "-f"], 0, "");
    says(
        "operator",
        &["stream", "restore", "backup", "--no-progress"],
        0,
        "EVENTS",
    );
    says("billing", &["stream", "get", "EVENTS", "2"], 0, OLD_ORDER);
}
