//! Installs the client libraries, and gives them jobs. The main types are [`Library`] and [`Client`].
//!
//! `tests/kafka/clients/README.md` describes the jobs.

use std::process::Command;

use serde::Deserialize;
use serde_json::{Value, json};

use super::platform::Settings;
use crate::harness::{Output, Project, go_program, pypi, repository, skip};
use crate::kafka::install::Installation;

const JAVA_CLIENT: &str = "tests/kafka/clients/Client.java";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Library {
    Java4,
    Java3,
    ConfluentKafka,
    KafkaPython,
    FranzGo,
}

impl Library {
    /// Without a program that it needs, the test is reported as skipped, and should return.
    pub(super) fn install(self) -> Option<Client> {
        let files = Project::new();
        let java = |installation: Installation| installation.command("Client", &files.path(""));
        let python = |packages: &[&str], script: &str| {
            let mut python = pypi(packages).python();
            python.arg(repository("tests/kafka/clients").join(script));
            python
        };
        let command = match self {
            Self::Java4 => java(java_4()?),
            Self::Java3 => java(java_or_skip(
                "tests/kafka/clients/java-3/pom.xml",
                &[JAVA_CLIENT],
            )?),
            Self::ConfluentKafka => python(&["confluent-kafka==2.16.2"], "confluent.py"),
            Self::KafkaPython => python(
                &[
                    "kafka-python==3.0.13",
                    "python-snappy==0.7.3",
                    "lz4==4.4.5",
                    "zstandard==0.26.0",
                ],
                "kafka_python.py",
            ),
            Self::FranzGo => Command::new(go_program("tests/kafka/clients/franz-go")?),
        };
        Some(Client {
            library: self,
            command: command.into(),
            _files: files,
        })
    }
}

/// The Java client 4.x, with Kafka Streams and Kafka's own tools.
pub(super) fn java_4() -> Option<Installation> {
    let sources = [JAVA_CLIENT, "tests/kafka/clients/java-4/Totals.java"];
    java_or_skip("tests/kafka/clients/java-4/pom.xml", &sources)
}

fn java_or_skip(pom: &str, sources: &[&str]) -> Option<Installation> {
    Installation::of(pom, sources)
        .inspect_err(|missing| skip(missing))
        .ok()
}

/// A library's program.
pub(super) struct Client {
    pub(super) library: Library,
    command: std::cell::RefCell<Command>,
    _files: Project,
}

impl Client {
    /// Does the jobs in one process, because a JVM is slow to start.
    #[track_caller]
    pub(super) fn run<const N: usize>(&self, jobs: [Value; N]) -> [Outcome; N] {
        let input = Value::from(jobs.to_vec()).to_string();
        let output = Output::of(&mut self.command.borrow_mut(), input).expect_code(0);
        let results: Vec<Outcome> = serde_json::from_value(output.json()).unwrap();
        results.try_into().unwrap()
    }
}

/// A job that sends the values of each round, and commits them if it is transactional.
pub(super) fn produce(settings: Settings, topic: &str, rounds: &[Vec<String>]) -> Value {
    let rounds: Vec<_> = rounds
        .iter()
        .map(|values| json!({ "values": values, "commit": true }))
        .collect();
    json!({ "settings": settings, "topic": topic, "rounds": rounds })
}

/// A job that reads `count` records.
pub(super) fn consume(settings: Settings, topic: &str, count: usize) -> Value {
    json!({ "settings": settings, "topic": topic, "count": count })
}

/// The result of a job.
#[derive(Debug, Deserialize)]
pub(super) struct Outcome(Vec<Value>);

impl Outcome {
    fn reports(&self) -> impl Iterator<Item = &Value> {
        self.0
            .iter()
            .flat_map(|round| round["reports"].as_array().unwrap())
    }

    /// For each value that a producer sent, its offset, or `None` if it failed.
    pub(super) fn offsets(&self) -> Vec<Option<i64>> {
        self.reports()
            .map(|report| report["offset"].as_i64())
            .collect()
    }

    /// What a producer's callbacks were told of the failures.
    pub(super) fn errors(&self) -> Vec<&str> {
        self.reports()
            .filter_map(|report| report["error"].as_str())
            .collect()
    }

    /// For each transaction, whether it was committed.
    pub(super) fn committed(&self) -> Vec<bool> {
        self.0
            .iter()
            .map(|round| round["committed"] == true)
            .collect()
    }

    /// The offset and the event of each record that a consumer read.
    pub(super) fn records(&self) -> Vec<(i64, Value)> {
        let read = |record: &Value| {
            let event = serde_json::from_str(record["value"].as_str().unwrap());
            (record["offset"].as_i64().unwrap(), event.unwrap())
        };
        self.0.iter().map(read).collect()
    }
}
