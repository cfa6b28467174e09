//! Ids across restarts and replicas, and the store's format.

use std::collections::BTreeSet;

use super::*;
use crate::harness::{Nats, block_on, wait_until};

fn nats_store(nats: &Nats) -> String {
    format!(r#"store: {{ type: nats, url: "{}" }}"#, nats.url())
}

#[test]
fn replicas_agree_on_ids_at_once_and_after_a_restart() {
    let (folder, nats) = (Project::new(), Nats::start());
    let sqlite = format!(
        "store: {{ type: sqlite, path: {} }}",
        json!(folder.path("shared.db"))
    );
    for store in [sqlite, nats_store(&nats)] {
        let projects = [project(&store), project(&store)];
        let mut gateways = projects.each_ref().map(Project::start);
        let [first, second] = gateways.each_ref().map(api);
        let register_all = |own: Api<'_>, other: Api<'_>| -> Vec<_> {
            let register = |number| {
                let schema = ride(&[&format!("f{number}?")]);
                let id = own.register(&format!("s{}", number % 3), &schema)["id"]
                    .as_u64()
                    .unwrap();
                assert_eq!(
                    other.get(&format!("/schemas/ids/{id}"))["schema"],
                    schema["schema"]
                );
                id
            };
            (0..12).map(register).collect()
        };
        let [ours, theirs] = std::thread::scope(|scope| {
            [(first, second), (second, first)]
                .map(|(own, other)| scope.spawn(move || register_all(own, other)))
                .map(|writer| writer.join().unwrap())
        });
        assert_eq!(ours, theirs);
        assert_eq!(BTreeSet::from_iter(ours), BTreeSet::from_iter(1..=12));

        first.delete("/subjects/s0/versions/1");
        first.set_level("s1", "FULL");
        let everything = |api: Api<'_>| [api.get("/schemas?deleted=true"), api.get("/config/s1")];
        let before = everything(first);
        gateways.iter_mut().for_each(|gateway| gateway.kill());
        assert_eq!(everything(api(&projects[1].start())), before);
    }
}

#[test]
fn producers_start_while_the_store_is_down() {
    let mut nats = Nats::start();
    let gateway = project(&nats_store(&nats)).start();
    let api = api(&gateway);
    api.register("s", &ride(&["km"]));
    nats.stop();
    gateway.wait_for_log("store is unavailable");
    assert_eq!(api.register("s", &ride(&["km"]))["id"], 1);
    api.assert_codes(&[("GET /schemas/ids/1", 200), ("GET /schemas/ids/2", 50001)]);
    assert_eq!(api.try_register("t", &ride(&["km"])), 50001);
    nats.restart();
    wait_until("a write", || api.try_register("t", &ride(&["km"])) == 200);
}

#[test]
fn a_store_keeps_format_1_until_it_holds_a_subject() {
    let nats = Nats::start();
    let projects = [project(""), project(&nats_store(&nats))];
    let mut gateways = projects.each_ref().map(Project::start);
    let formats = || {
        let bucket = block_on(nats.jetstream().get_key_value("gts-registry")).unwrap();
        let in_bucket = block_on(bucket.get("format")).unwrap().unwrap()[0] - b'0';
        // SQLite's `user_version` is the four bytes at offset 60.
        [
            std::fs::read(projects[0].path("registry.db")).unwrap()[63],
            in_bucket,
        ]
    };
    let register_type = |gateway: &Gateway, name| {
        let document = json!({ "$id": format!("gts.x.a._.{name}.v1~"), "type": "object" });
        send(
            client()
                .post(gateway.url("admin", "/gts/entities"))
                .json(&document),
        )
        .expect_status(200);
    };
    for gateway in &gateways {
        register_type(gateway, "before");
        api(gateway).get("/subjects");
    }
    assert_eq!(formats(), [1, 1]);
    for gateway in &mut gateways {
        api(gateway).register("s", &ride(&["km"]));
        register_type(gateway, "after");
        gateway.terminate();
    }
    assert_eq!(formats(), [2, 2]);
}

#[test]
fn no_id_is_handed_out_beside_an_existing_registry() {
    let existing = project("").start();
    let url = existing.url("admin", "/confluent");
    let gateway = project(&format!("confluent: {{ url: '{url}' }}")).start();
    assert_eq!(api(&gateway).try_register("s", &ride(&["km"])), 42205);
}
