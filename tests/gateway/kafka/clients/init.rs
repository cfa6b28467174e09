//! What `init --proxy kafka` writes, taken from shadow mode to logins as its comments say.

use serde_json::json;

use super::kcat::{kcat, read};
use super::platform::Settings;
use crate::harness::{Gateway, Project, program, wait_until};
use crate::kafka::broker::Kafka;

const CONFIG: &str = "config/gateway.yaml";

#[test]
fn the_start_has_no_fault_and_overwrites_nothing() {
    let project = Project::new();
    project.run(&["init", "--proxy", "kafka"]).expect_code(0);
    assert_eq!(
        project.run(&["check", "--json"]).expect_code(0).json()["faults"],
        json!([])
    );
    project.run(&["policy", "lint"]).expect_code(0);

    project.write(CONFIG, "mine");
    project.run(&["init", "--proxy", "kafka"]).expect_code(2);
    assert_eq!(project.read(CONFIG), "mine");
}

#[test]
fn the_start_reports_then_refuses_then_tells_clients_apart() {
    let (Some(_), Some(kafka)) = (program("kcat"), Kafka::apache()) else {
        return;
    };
    let (project, topic) = (
        Project::new(),
        kafka.add_topics(&["orders"], 1).name("orders"),
    );
    project.run(&["init", "--proxy", "kafka"]).expect_code(0);
    let start_with = |old: &str, new: &str| {
        let config = project.read(CONFIG);
        assert!(config.contains(old));
        project.write(CONFIG, config.replace(old, new));
        let variables = [
            ("GTS_ADMIN", "127.0.0.1:0"),
            ("GTS_PROXY", "127.0.0.1:0"),
            ("GTS_BROKERS", &kafka.brokers),
        ];
        let gateway = Gateway::spawn(project.command(&["run"]).envs(variables));
        gateway.wait_until_ready();
        gateway
    };
    let anyone =
        |gateway: &Gateway| Settings::default().with("bootstrap.servers", gateway.address("kafka"));
    let write = |settings: Settings| {
        let events = project.read("config/events/orders.jsonl");
        kcat(
            &settings.with("batch.num.messages", 1),
            &["-P", "-t", &topic],
            &[events],
        )
    };
    let member = |settings: Settings, group: &str| {
        settings
            .with("group.id", format!("{group}.{topic}"))
            .with("auto.offset.reset", "earliest")
    };

    let shadow = start_with("match: orders", &format!("match: {topic}"));
    write(anyone(&shadow)).expect_code(0);
    wait_until("the bad order to be reported", || {
        shadow
            .metrics()
            .sum("shadowed_total", &[("reason", "schema_violation")])
            == 1.0
    });
    assert_eq!(kafka.records("orders", 2).len(), 2);

    let enforcing = start_with("mode: shadow", "mode: enforce");
    write(anyone(&enforcing)).expect_code(1);
    assert_eq!(
        read(&member(anyone(&enforcing), "any-group"), &topic).len(),
        3
    );

    let with_logins = start_with("principal: anyone", "");
    let first_order_of = |principal: &str| {
        let login = Settings::login(&with_logins.address("kafka").to_string(), principal);
        let login = login.with("sasl.password", format!("{principal}-example-token"));
        read(&member(login, principal), &topic).remove(0).1
    };
    assert_eq!(
        first_order_of("billing")["type"],
        "gts.abc.shop.orders.placed.v1.0~"
    );
    let masked = first_order_of("analyst");
    assert!(
        masked["cents"] == 1250 && !masked.to_string().contains("ada"),
        "{masked}"
    );
}
