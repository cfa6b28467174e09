//! Kafka's own command-line tools.

use super::library::java_4;
use super::platform::Reader::Billing;
use super::platform::{Proxy, invalid, mixed, parse};
use crate::harness::Output;
use crate::kafka::install::Installation;

struct Tools {
    java: Installation,
    proxy: Proxy,
}

impl Tools {
    fn start() -> Option<Self> {
        Some(Self {
            java: java_4()?,
            proxy: Proxy::start()?,
        })
    }

    /// Runs the class behind a `kafka-….sh` script. `LOGIN` in `line` stands for the arguments that
    /// reach the proxy as `principal`.
    #[track_caller]
    fn run(&self, principal: &str, line: &str, input: &[String]) -> Output {
        let (project, settings) = (&self.proxy.project, self.proxy.login(principal));
        let login = format!(
            "--bootstrap-server {} --command-config login",
            settings.0["bootstrap.servers"]
        );
        project.write("login", settings.java_properties());
        let line = line.replace("LOGIN", &login);
        let (class, arguments) = line.split_once(' ').unwrap();
        let mut command = self.java.command(
            &format!("org.apache.kafka.tools.{class}"),
            &project.path(""),
        );
        command
            .args(arguments.split(' '))
            .current_dir(project.path(""));
        Output::of(&mut command, input.join("\n"))
    }
}

#[test]
fn a_topic_is_made_written_read_and_described() {
    let Some(tools) = Tools::start() else { return };
    let (topic, group) = (
        tools.proxy.kafka.name("orders"),
        tools.proxy.own("billing", "group"),
    );
    let create = format!("TopicCommand LOGIN --create --topic {topic}");
    let refusal = tools.run("shop", &create, &[]).expect_code(1);
    assert!(
        refusal.stderr.contains("AuthorizationException"),
        "{refusal:?}"
    );
    tools.run("operator", &create, &[]).expect_code(0);

    let log = mixed(0..5);
    let lines = [&log[..2], &[invalid()], &log[2..]].concat();
    let produce = format!("ConsoleProducer LOGIN --topic {topic} --batch-size 1");
    let stderr = tools.run("shop", &produce, &lines).stderr;
    assert!(
        stderr.contains("InvalidRecordException") && stderr.contains("schema_violation"),
        "{stderr}"
    );
    assert_eq!(
        tools.proxy.stored("orders"),
        log.iter().map(|text| parse(text)).collect::<Vec<_>>()
    );

    let consume = format!(
        "consumer.ConsoleConsumer LOGIN --topic {topic} --group {group} --from-beginning --max-messages 4"
    );
    let view: Vec<_> = Billing
        .view(&log)
        .into_iter()
        .map(|(_, event)| event)
        .collect();
    assert_eq!(
        tools
            .run("billing", &consume, &[])
            .expect_code(0)
            .json_lines(),
        view
    );

    let describe = format!("consumer.group.ConsumerGroupCommand LOGIN --describe --group {group}");
    let table = tools.run("billing", &describe, &[]).expect_code(0).stdout;
    let row: Vec<_> = table
        .trim()
        .lines()
        .last()
        .unwrap()
        .split_whitespace()
        .collect();
    assert_eq!(row[..6], [&*group, &*topic, "0", "5", "5", "0"], "{table}");

    let ends = tools.run(
        "billing",
        &format!("GetOffsetShell LOGIN --topic {topic}"),
        &[],
    );
    assert_eq!(ends.expect_code(0).stdout.trim(), format!("{topic}:0:5"));
}

#[test]
fn the_tools_that_describe_the_cluster_show_no_address_of_the_broker() {
    let Some(tools) = Tools::start() else { return };
    let broker = tools.proxy.kafka.broker();
    let cases = [
        ("BrokerApiVersionsCommand LOGIN", "Produce(0)"),
        ("ClusterTool list-endpoints LOGIN", "127.0.0.1"),
        (
            "ConfigCommand LOGIN --describe --all --entity-type brokers --entity-name 1",
            "num.io.threads=4",
        ),
        ("MetadataQuorumCommand LOGIN describe --status", "LeaderId"),
    ];
    for (line, shown) in cases {
        let stdout = tools.run("operator", line, &[]).expect_code(0).stdout;
        assert!(stdout.contains(shown), "{line}: {stdout}");
        for listener in ["PLAINTEXT", "CONTROLLER"] {
            let address = broker.address(listener);
            let port = address.rsplit(':').next().unwrap();
            let mut numbers = stdout.split(|c: char| !c.is_ascii_digit());
            assert!(
                !numbers.any(|number| number == port),
                "{line} shows {address}: {stdout}"
            );
        }
    }
}
