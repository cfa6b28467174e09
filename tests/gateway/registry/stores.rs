//! The stores of API writes: SQLite and JetStream KV.

use std::sync::{Barrier, Mutex};

use serde_json::json;

use super::*;
use crate::harness::{Nats, block_on, repository, wait_until};

fn nats_store(nats: &Nats) -> String {
    format!(
        r#"store: {{ type: nats, url: "{}", bucket: types }}"#,
        nats.url()
    )
}

/// Runs `test` with the settings of each kind of store that several processes can share.
fn for_each_store(test: impl Fn(&str)) {
    let folder = Project::new();
    test(&format!(
        "store: {{ type: sqlite, path: {} }}",
        json!(folder.path("shared.db"))
    ));
    let nats = Nats::start();
    test(&nats_store(&nats));
}

#[test]
fn a_kill_loses_no_acknowledged_registration() {
    for_each_store(|store| {
        let project = project(store);
        let acknowledged = Mutex::new(Vec::new());
        for round in 1..=3 {
            let mut gateway = project.start();
            let url = gateway.url("admin", "/gts/entities");
            std::thread::scope(|scope| {
                for writer in 0..4 {
                    let (url, acknowledged) = (&url, &acknowledged);
                    scope.spawn(move || {
                        for name in
                            (0..10_000).map(|number| format!("t{round}_{writer}_{number}.v1"))
                        {
                            let Ok(response) = client().post(url).json(&capped(&name, 1)).send()
                            else {
                                return;
                            };
                            assert_eq!(response.status(), 200);
                            acknowledged.lock().unwrap().push(id(&name));
                        }
                    });
                }
                wait_until("registrations", || {
                    acknowledged.lock().unwrap().len() >= round * 40
                });
                gateway.kill();
            });
        }
        let kept = listed(&project);
        let lost: Vec<_> = acknowledged
            .into_inner()
            .unwrap()
            .into_iter()
            .filter(|id| !kept.contains(id))
            .collect();
        assert_eq!(lost, [""; 0], "{store}");
    });
}

#[test]
fn a_write_serves_the_next_event_and_reaches_the_other_replica() {
    for_each_store(|store| {
        let projects = [project(store), project(store)];
        let [first, second] = projects.each_ref().map(Project::start);
        let mut large = capped("order.v1", 10);
        large["description"] = "more than one NATS message holds ".repeat(70_000).into();
        register(&first, &large).expect_status(200);
        assert_eq!(outcome(&first, &event(&id("order.v1"), 1)), "routed");
        wait_until("the other replica", || {
            outcome(&second, &event(&id("order.v1"), 1)) == "routed"
        });
        register(&second, &capped("order.v1", 20)).expect_status(409);
    });
}

#[test]
fn of_two_registrations_that_exclude_each_other_exactly_one_passes() {
    for_each_store(|store| {
        let projects = [project(store), project(store)];
        let [first, second] = projects.each_ref().map(Project::start);
        for round in 0..24 {
            let rival = if round % 2 == 0 { "v1.1" } else { "v1.0" };
            let other = if round % 3 == 0 { &first } else { &second };
            let writes = [
                (&first, capped(&format!("t{round}.v1.0"), 10)),
                (other, capped(&format!("t{round}.{rival}"), 5)),
            ];
            let start = Barrier::new(2);
            let mut statuses = std::thread::scope(|scope| {
                let writers = writes.each_ref().map(|(gateway, document)| {
                    let request = client()
                        .post(gateway.url("admin", "/gts/entities"))
                        .json(document);
                    scope.spawn(|| {
                        start.wait();
                        send(request).status
                    })
                });
                writers.map(|writer| writer.join().unwrap())
            });
            statuses.sort_unstable();
            assert!(
                matches!(statuses, [200, 409 | 422]),
                "round {round}: {statuses:?}"
            );
        }
        assert_eq!(listed(&projects[0]).len(), 24);
    });
}

#[test]
fn known_types_serve_while_the_bucket_is_down_and_writes_resume() {
    let mut nats = Nats::start();
    let project = project(&nats_store(&nats));
    let gateway = project.start();
    register(&gateway, &capped("order.v1", 10)).expect_status(200);
    nats.stop();
    gateway.wait_for_log("store is unavailable");
    assert_eq!(outcome(&gateway, &event(&id("order.v1"), 1)), "routed");
    register(&gateway, &capped("later.v1", 10)).expect_status(503);
    nats.restart();
    wait_until("a write", || {
        register(&gateway, &capped("later.v1", 10)).status == 200
    });
}

#[test]
fn a_sqlite_store_of_format_version_1_opens_and_takes_writes() {
    let project = project("");
    project.write(
        "registry.db",
        std::fs::read(repository("tests/gateway/registry/format-1.db")).unwrap(),
    );
    let instance = format!("{}x.shop._.first.v1", id("order.v1.0"));
    assert_eq!(
        listed(&project),
        [
            id("click.v1.0"),
            id("order.v1.0"),
            instance,
            id("order.v1.1")
        ]
    );

    let gateway = project.start();
    assert_eq!(outcome(&gateway, &event(&id("order.v1.1"), 10)), "routed");
    assert_eq!(
        outcome(&gateway, &event(&id("order.v1.1"), 11)),
        "schema_violation"
    );
    let avro = gateway.post(
        "web",
        &[
            ("gts-type", &id("click.v1.0")),
            ("content-type", "avro/binary"),
        ],
        [2],
    );
    avro.expect_status(202);
    let notes = gateway
        .get("/xregistry/schemagroups/notes/schemas/plain")
        .expect_status(200);
    assert_eq!(notes.json(), json!({ "type": "string" }));
    assert_contains(
        &register(&gateway, &capped("order.v1.2", 20))
            .expect_status(422)
            .text,
        &["full"],
    );
    register(&gateway, &capped("order.v1.2", 10)).expect_status(200);
}

#[test]
fn a_bucket_of_format_version_1_opens_and_a_newer_one_is_refused() {
    let nats = Nats::start();
    let project = project(&nats_store(&nats));
    let entity = |name| {
        let value = json!({ "format": "JsonSchema/draft/2020-12", "text": capped(name, 10).to_string(), "created": 0, "admitted": true });
        json!([{ "kind": "entity", "key": id(name), "value": value.to_string() }])
    };
    let split = entity("b.v1").to_string();
    let keys = [
        ("format", "1".to_owned()),
        ("commit.1", json!({ "rows": entity("a.v1") }).to_string()),
        ("part.w.0", split[..20].to_owned()),
        ("part.w.1", split[20..].to_owned()),
        (
            "commit.2",
            json!({ "parts": ["part.w.0", "part.w.1"] }).to_string(),
        ),
    ];
    let jetstream = nats.jetstream();
    let config = async_nats::jetstream::kv::Config {
        bucket: "types".to_owned(),
        ..Default::default()
    };
    let bucket = block_on(jetstream.create_key_value(config)).unwrap();
    for (key, value) in keys {
        block_on(bucket.put(key, value.into())).unwrap();
    }
    assert_eq!(listed(&project), [id("a.v1"), id("b.v1")]);

    block_on(bucket.put("format", "3".into())).unwrap();
    assert_contains(
        &project.run(&["run"]).expect_code(2).stderr,
        &["format version 3"],
    );
}

#[test]
fn the_database_file_alone_holds_every_write_of_a_stopped_gateway() {
    let (original, copy) = (project(""), project(""));
    let mut gateway = original.start();
    register(&gateway, &capped("order.v1", 10)).expect_status(200);
    gateway.terminate();
    std::fs::copy(original.path("registry.db"), copy.path("registry.db")).unwrap();
    assert_eq!(listed(&copy), [id("order.v1")]);
}

#[test]
fn a_file_that_is_not_a_database_is_a_fault() {
    let project = project("");
    project.write(
        "registry.db",
        "these are not the pages of a database\n".repeat(9),
    );
    assert_contains(&check(&project, 1), &["registry.db", "not a database"]);
}
