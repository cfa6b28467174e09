//! `dead-letters list` and `redrive`, on each sink that keeps dead letters.

use std::time::UNIX_EPOCH;

use async_nats::jetstream::stream;
use serde_json::{Value, json};

use super::broker::Kafka;
use super::fixture::{ORDER, POLICIES, REFUND, Setup, event, register, sink};
use crate::harness::{Nats, Output, Project, block_on, free_port, wait_until};

/// Not registered at first.
const LATE: &str = "gts.abc.shop.orders.shipped.v1~";

fn dead_letters(project: &Project, args: &str) -> Output {
    project.run(
        &["dead-letters"]
            .into_iter()
            .chain(args.split_whitespace())
            .collect::<Vec<_>>(),
    )
}

/// The number of each listed event.
fn listed(project: &Project, filters: &str) -> Vec<u64> {
    let letters = dead_letters(project, &format!("list --json {filters}"))
        .expect_code(0)
        .json_lines();
    letters
        .iter()
        .map(|letter| letter["event"]["n"].as_u64().unwrap())
        .collect()
}

fn outcomes(output: &Output) -> Vec<String> {
    output
        .json_lines()
        .iter()
        .map(|line| line["outcome"].as_str().unwrap().to_owned())
        .collect()
}

/// Causes a dead letter of each kind, fixes the causes, and redrives. `dead` is the dead-letter sink.
fn fix_and_redrive(nats: &Nats, mut setup: Setup, dead: &str) {
    nats.add_stream("IN", &["in.>"])
        .add_stream("OUT", &["out.>"]);
    setup.sources = format!(
        "bus: {{ type: nats, url: '{}', stream: IN, subjects: ['in.{{principal}}'] }}",
        nats.url()
    );
    setup.sinks = format!("out: {{ type: nats, url: '{}' }}, dead: {dead}", nats.url());
    setup.routes = "{ name: all, match: 'gts.*', sink: out, topic: out.all }, \
                   { name: regional, match: 'gts.abc.shop.orders.placed.*', sink: out, topic: 'out.{@region}' }"
        .to_owned();
    let project = setup.project();
    let large = event(LATE, 1).replace(
        '}',
        &format!(r#", "padding": "{}"}}"#, "0123456789".repeat(20_000)),
    );
    nats.publish(
        "in.abc",
        &[("gts-key", "a%FF"), ("hop", "a"), ("hop", "b")],
        event(LATE, 0),
    );
    nats.publish("in.abc", &[("gts-key", "large")], &large);
    nats.publish("in.abc", &[], event(REFUND, 2));
    nats.publish("in.abc", &[("gts-signature", "forged")], event(ORDER, 3));
    nats.publish("in.abc", &[], event(ORDER, 4));
    nats.publish("in.xyz", &[("gts-principal", "abc")], event(LATE, 5));
    let gateway = project.start();
    wait_until("every event to be finished", || {
        gateway.metrics().sum("events_total", &[]) == 6.0
    });

    let sorted = |filters| {
        let mut numbers = listed(&project, filters);
        numbers.sort_unstable();
        numbers
    };
    assert_eq!(sorted(""), [0, 1, 2, 3, 4, 5]);
    assert_eq!(
        sorted("--reason unknown_type --type gts.abc.* --principal abc --since 1h"),
        [0, 1]
    );

    register(&project, LATE);
    setup.routes = setup.routes.replace("{@region}", "regional");
    setup.write(&project);
    let mut dry_run = outcomes(&dead_letters(&project, "redrive --dry-run --json").expect_code(1));
    assert_eq!(nats.count("OUT"), 1);
    let mut done = outcomes(&dead_letters(&project, "redrive --json").expect_code(1));
    dry_run.sort();
    done.sort();
    assert_eq!(
        done,
        [
            "rejected", "rejected", "routed", "routed", "routed", "skipped"
        ]
    );
    assert_eq!(dry_run, done);

    let out = nats.messages("OUT", 4);
    let find = |subject: &str, n: u64| {
        out.iter()
            .find(|sent| sent.subject == subject && sent.json()["n"] == n)
            .unwrap()
    };
    let hops: Vec<_> = find("out.all", 0)
        .headers
        .get_all("hop")
        .map(|hop| hop.as_str())
        .collect();
    assert_eq!(
        (find("out.all", 0).header("gts-key"), hops),
        (Some("a%FF"), vec!["a", "b"])
    );
    assert_eq!(
        (
            &find("out.all", 1).body[..],
            find("out.all", 1).header("gts-key")
        ),
        (large.as_bytes(), Some("large"))
    );
    assert_eq!(
        ["gts-principal", "gts-reason"].map(|name| find("out.regional", 4).header(name)),
        [Some("abc"), None]
    );
    assert_eq!(out.len(), 4);

    // JetStream would hide a second copy, so the command's own output is asserted too.
    let again = dead_letters(&project, "redrive --json").expect_code(1);
    assert!(
        !outcomes(&again).contains(&"routed".to_owned()),
        "{again:?}"
    );
    assert_eq!(sorted(""), [2, 3, 5]);
    assert_eq!(sorted("--all"), [0, 1, 2, 3, 4, 5]);
}

#[test]
fn letters_in_a_file_are_redriven_once() {
    fix_and_redrive(
        &Nats::start(),
        Setup::on_files(),
        "{ type: file, dir: data }",
    );
}

#[test]
fn letters_in_parts_on_jetstream_are_redriven_once() {
    let nats = Nats::start();
    let small = stream::Config {
        name: "DEAD".into(),
        subjects: vec!["dead".into()],
        max_message_size: 50_000,
        ..Default::default()
    };
    block_on(nats.jetstream().create_stream(small)).unwrap();
    fix_and_redrive(
        &nats,
        Setup::on_files(),
        &format!("{{ type: nats, url: '{}' }}", nats.url()),
    );
    assert!(
        nats.messages("DEAD", 10)
            .iter()
            .any(|part| part.header("gts-part").is_some())
    );
}

#[test]
fn letters_in_parts_on_kafka_are_redriven_once() {
    let kafka = Kafka::start();
    kafka.add_topics(&["dead"], 3);
    fix_and_redrive(
        &Nats::start(),
        Setup::on(&kafka),
        &sink(&kafka, "options: { message.max.bytes: 50000 }"),
    );
    assert!(
        kafka
            .records("dead", 10)
            .iter()
            .any(|part| part.header("gts-part").is_some())
    );
}

/// A line of a file sink: event `n` was denied on day `n` of 1970, unless `headers` say otherwise.
fn letter(type_id: &str, n: u64, headers: &[(&str, &str)]) -> String {
    let time = humantime::format_rfc3339(UNIX_EPOCH + std::time::Duration::from_secs(n * 86_400))
        .to_string();
    let mut all = json!({
        "gts-reason": "denied", "gts-source": "web", "gts-position": n.to_string(), "gts-time": time,
        "gts-principal": "abc", "gts-resolved-type": type_id,
    });
    headers
        .iter()
        .for_each(|(name, value)| all[name] = json!(value));
    let event: Value = serde_json::from_str(&event(type_id, n as usize)).unwrap();
    json!({ "sink": "dead", "topic": "dead", "headers": all, "event": event }).to_string() + "\n"
}

fn delivered(project: &Project) -> Vec<u64> {
    project
        .json_lines("data/out.jsonl")
        .iter()
        .map(|line| line["event"]["n"].as_u64().unwrap())
        .collect()
}

#[test]
fn filters_pick_the_same_letters_for_both_commands() {
    let project = Setup::on_files().project();
    let letters = [
        letter(ORDER, 0, &[]),
        letter(
            REFUND,
            1,
            &[("gts-principal", "xyz"), ("gts-source", "removed")],
        ),
        letter(
            ORDER,
            2,
            &[("gts-reason", "sink_refused"), ("gts-route", "all")],
        ),
        letter(ORDER, 3, &[("gts-reason", "unknown_type")]),
    ];
    project.write("data/dead.jsonl", letters.concat());
    let id = dead_letters(&project, "list --json").json_lines()[3]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let cases: [(&str, &[u64]); 11] = [
        ("", &[0, 1, 2, 3]),
        ("--reason denied", &[0, 1]),
        ("--reason unknown_type,sink_refused", &[2, 3]),
        ("--type gts.xyz.*", &[1]),
        ("--principal abc --reason denied", &[0]),
        ("--source removed", &[1]),
        ("--route all", &[2]),
        ("--since 1970-01-02 --until 1970-01-04T00:00:00Z", &[1, 2]),
        ("--since 1h", &[]),
        ("--limit 2", &[0, 1]),
        (&format!("--id {}", &id[..8]), &[3]),
    ];
    for (filters, expected) in cases {
        assert_eq!(listed(&project, filters), expected, "{filters}");
        dead_letters(&project, &format!("redrive {filters}")).expect_code(0);
        assert_eq!(delivered(&project), expected, "{filters}");
        project
            .write("data/out.jsonl", "")
            .write("data/dead.redriven", "");
    }
}

#[test]
fn a_letter_is_authorized_as_its_principal_with_its_claims() {
    let project = Setup::on_files().project();
    let letters = [
        letter(
            ORDER,
            0,
            &[
                ("gts-principal", "guest"),
                ("gts-claims", r#"{"roles":["abc"]}"#),
            ],
        ),
        letter(ORDER, 1, &[("gts-principal", "guest")]),
        letter(
            ORDER,
            2,
            &[("gts-principal", "guest"), ("gts-claims", "not JSON")],
        ),
        letter(ORDER, 3, &[("gts-reason", "unauthenticated")]),
        letter(ORDER, 4, &[("gts-route", "removed")]),
        // The signature was verified when the event came, and has long expired.
        letter(ORDER, 5, &[("gts-signature", "expired")]),
    ];
    project.write("data/dead.jsonl", letters.concat());
    let output = dead_letters(&project, "redrive --json").expect_code(1);
    assert_eq!(
        outcomes(&output),
        [
            "routed", "rejected", "rejected", "skipped", "rejected", "routed"
        ]
    );
    assert_eq!(delivered(&project), [0, 5]);
    assert_eq!(project.read("data/dead.jsonl"), letters.concat());
}

#[test]
fn a_route_that_still_fails_gets_a_letter_of_its_own() {
    let mut setup = Setup::on_files();
    setup.routes += ", { name: regional, match: 'gts.*', sink: out, topic: '{@region}' }";
    let project = setup.project();
    project.write("data/dead.jsonl", letter(ORDER, 0, &[]));
    for _ in 0..2 {
        dead_letters(&project, "redrive").expect_code(1);
        assert_eq!(
            (
                delivered(&project),
                listed(&project, ""),
                listed(&project, "--route regional")
            ),
            (vec![0], vec![0], vec![0])
        );
    }
}

#[test]
fn a_redrive_keeps_the_order_and_waits_for_a_rate() {
    let project = Setup::on_files().project();
    project.write(
        "policies.yaml",
        POLICIES.replace("tombstones: true", "rate: 400/s"),
    );
    project.write(
        "data/dead.jsonl",
        (0..600).map(|n| letter(ORDER, n, &[])).collect::<String>(),
    );
    dead_letters(&project, "redrive --dry-run").expect_code(0);
    let output = dead_letters(&project, "redrive").expect_code(0);
    assert!(output.stdout.contains("600 redriven"), "{output:?}");
    assert_eq!(delivered(&project), (0..600).collect::<Vec<_>>());
}

#[test]
fn duplicates_other_lines_and_incomplete_letters_are_skipped_with_a_warning() {
    let project = Setup::on_files().project();
    let with_escape = letter(ORDER, 1, &[("gts-detail", "\u{1b}[2Jgone")]);
    let incomplete = letter(ORDER, 2, &[("gts-part", "1/2")]);
    let lines = [
        &letter(ORDER, 0, &[]),
        "\r\n",
        "not JSON\n",
        &letter(ORDER, 0, &[]),
        &incomplete,
        &with_escape,
    ];
    project.write("data/dead.jsonl", lines.concat());
    let output = dead_letters(&project, "list").expect_code(0);
    assert!(
        output.stderr.contains("dead.jsonl:3") && output.stderr.contains("parts are missing"),
        "{output:?}"
    );
    assert!(
        output.stdout.contains("gone") && !output.stdout.contains('\u{1b}'),
        "{output:?}"
    );
    dead_letters(&project, "redrive").expect_code(0);
    assert_eq!(delivered(&project), [0, 1]);
}

#[test]
fn a_redrive_that_cannot_work_says_why_and_sends_nothing() {
    let mut setup = Setup::on_files();
    let project = setup.project();
    project
        .write("data/dead.jsonl", letter(ORDER, 0, &[]))
        .write("data/dead.redriven", "");
    let fails = |args: &str, cause: &str| {
        let output = dead_letters(&project, args).expect_code(2);
        assert!(
            output.stderr.contains(cause) && delivered(&project).is_empty(),
            "{output:?}"
        );
    };
    fails("redrive --reason denid", "schema_violation");
    fails("redrive --since soon", "2h");
    fails("redrive --type gts.*.orders", "--type");

    let other = std::fs::File::open(project.path("data/dead.redriven")).unwrap();
    other.lock().unwrap();
    fails("redrive", "another redrive");
    project.write("data/dead.redriven", "no note\n");
    fails("redrive", "dead.redriven:1");

    let unreachable = format!("{{ type: nats, url: 'nats://127.0.0.1:{}' }}", free_port());
    for (dead, cause) in [
        ("{ type: stdout }", "cannot be read back"),
        (&unreachable, "refused"),
    ] {
        setup.sinks = format!("out: {{ type: file, dir: data }}, dead: {dead}");
        setup.write(&project);
        fails("redrive", cause);
    }
    setup.dead_letter = "discard".to_owned();
    setup.write(&project);
    fails("list", "`discard`");
}
