//! The configuration and the events of the Kafka tests. The main types are [`Setup`] and [`Tally`].

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::broker::{Kafka, Reader, Record};
use crate::harness::{Project, wait_until};

pub(super) const ORDER: &str = "gts.abc.shop.orders.placed.v1~";
/// Registered, but `abc` may not emit it.
pub(super) const REFUND: &str = "gts.xyz.bank.money.refunded.v1~";

pub(super) const POLICIES: &str = r#"
principals:
  abc: { roles: [abc] }
  xyz: { roles: [xyz] }
roles:
  abc: [{ id: abc-emits, allow: [emit], match: "gts.abc.*", tombstones: true }]
  xyz: [{ id: xyz-emits, allow: [emit], match: "gts.xyz.*" }]
"#;

/// The parts of a configuration, each a line of YAML in which `@` stands for the test's prefix.
pub(super) struct Setup {
    pub(super) sources: String,
    pub(super) sinks: String,
    pub(super) routes: String,
    pub(super) dead_letter: String,
    prefix: String,
}

impl Setup {
    /// Routes the topics `in.<principal>` to `out`, with dead letters in `dead`.
    pub(super) fn on(kafka: &Kafka) -> Self {
        Self {
            sources: source(kafka, ""),
            sinks: format!("out: {0}, dead: {0}", sink(kafka, "")),
            prefix: kafka.name(""),
            ..Self::on_files()
        }
    }

    /// Routes HTTP requests, as `abc`, to the files `data/out.jsonl` and `data/dead.jsonl`.
    pub(super) fn on_files() -> Self {
        Self {
            sources: "web: { type: http, listen: '127.0.0.1:0', principal: abc }".to_owned(),
            sinks: "out: { type: file, dir: data }, dead: { type: file, dir: data }".to_owned(),
            routes: "{ name: all, match: 'gts.*', sink: out, topic: '@out' }".to_owned(),
            dead_letter: "{ sink: dead, topic: '@dead' }".to_owned(),
            prefix: String::new(),
        }
    }

    pub(super) fn project(&self) -> Project {
        let project = Project::new();
        project.write("policies.yaml", POLICIES);
        register(&project, ORDER);
        register(&project, REFUND);
        self.write(&project);
        project
    }

    pub(super) fn write(&self, project: &Project) {
        let Self {
            sources,
            sinks,
            routes,
            dead_letter,
            prefix,
        } = self;
        let config = format!(
            "admin: {{ listen: '127.0.0.1:0' }}\nregistry: {{ dirs: [schemas] }}\npolicies: [policies.yaml]\n\
             sources: {{ {sources} }}\nsinks: {{ {sinks} }}\nroutes: [{routes}]\ndead_letter: {dead_letter}\n"
        );
        project.write("gateway.yaml", config.replace("'@", &format!("'{prefix}")));
    }
}

/// Adds a type whose `amount` is an integer.
pub(super) fn register(project: &Project, id: &str) {
    let schema = serde_json::json!({ "$id": id, "type": "object", "properties": { "amount": { "type": "integer" } } });
    project.write(&format!("schemas/{id}.json"), schema.to_string());
}

/// The source `log`, with `more` keys. A member that is not polled for one session is evicted.
pub(super) fn source(kafka: &Kafka, more: &str) -> String {
    let (brokers, session) = (&kafka.brokers, kafka.session);
    let options =
        format!("max.poll.interval.ms: {session}, topic.metadata.refresh.interval.ms: 500");
    let topics = format!("topics: ['{}']", kafka.name("in.{principal}"));
    format!(
        "log: {{ type: kafka, brokers: '{brokers}', group: {}, {topics}, options: {{ {options} }}, {more} }}",
        kafka.name("group")
    )
}

pub(super) fn sink(kafka: &Kafka, more: &str) -> String {
    format!("{{ type: kafka, brokers: '{}', {more} }}", kafka.brokers)
}

pub(super) fn event(type_id: &str, n: usize) -> String {
    format!(r#"{{"type":"{type_id}","n":{n},"amount":5}}"#)
}

/// Numbered events of `abc` under 64 keys. Of each 50, one is forbidden and one invalid.
pub(super) fn mixed(numbers: Range<usize>) -> impl Iterator<Item = Record> {
    numbers.map(|n| {
        let body = match n % 50 {
            7 => event(REFUND, n),
            23 => event(ORDER, n).replace(":5}", r#":"five"}"#),
            _ => event(ORDER, n),
        };
        Record::new(body).keyed(format!("key-{}", n % 64))
    })
}

fn is_good(n: usize) -> bool {
    !matches!(n % 50, 7 | 23)
}

/// Follows `out` and `dead`, and fails as soon as one of [`mixed`] is in the wrong one.
pub(super) struct Tally {
    readers: [Reader; 2],
    seen: HashSet<usize>,
    latest: HashMap<Vec<u8>, usize>,
    pub(super) duplicates: usize,
    /// Deliveries whose first copy came after that of a later event of their key.
    pub(super) out_of_order: usize,
}

impl Tally {
    pub(super) fn new(out: &Kafka, dead: &Kafka) -> Self {
        let readers = [out.reader("out"), dead.reader("dead")];
        Self {
            readers,
            seen: HashSet::new(),
            latest: HashMap::new(),
            duplicates: 0,
            out_of_order: 0,
        }
    }

    /// How many events were delivered or dead-lettered so far.
    pub(super) fn count(&mut self) -> usize {
        for (reader, is_out) in self.readers.iter_mut().zip([true, false]) {
            for record in reader.read() {
                let n = record.json()["n"].as_u64().unwrap() as usize;
                assert_eq!(
                    is_good(n),
                    is_out,
                    "event {n}: {:?}",
                    record.header("gts-detail")
                );
                if !self.seen.insert(n) {
                    self.duplicates += 1;
                } else if is_out {
                    let latest = self.latest.entry(record.key.unwrap()).or_insert(n);
                    self.out_of_order += usize::from(*latest > n);
                    *latest = n.max(*latest);
                }
            }
        }
        self.seen.len()
    }

    /// Waits until [`Tally::count`] reaches `count`. It times out only if there is no progress.
    #[track_caller]
    pub(super) fn reach(&mut self, count: usize) {
        while self.count() < count {
            let before = self.seen.len();
            wait_until(&format!("more than {before} of {count} events"), || {
                self.count() > before
            });
        }
    }
}
