//! Writes that must not happen, and stores and remote registries that must not be believed.

use super::*;
use crate::harness::mock::{Answer, Mock};
use crate::harness::{Nats, block_on};

fn write(gateway: &Gateway, query: &str, document: &Value) -> Reply {
    send(
        client()
            .post(gateway.url("admin", &format!("/gts/entities?{query}")))
            .json(document),
    )
}

#[test]
fn a_dry_run_or_an_unknown_parameter_registers_nothing() {
    let project = project("");
    let gateway = project.start();
    let document = capped("order.v1.0", 5);
    write(&gateway, "dry_run=true", &document).expect_status(200);
    write(&gateway, "dryrun=true", &document).expect_status(422);
    let url = gateway.url("admin", "");
    project.write("new/order.json", document.to_string());
    project
        .run(&["schema", "push", "--dry-run", "--url", &url, "new"])
        .expect_code(0);
    send(
        client()
            .put(format!("{url}/xregistry/schemagroups/a?dryrun"))
            .json(&json!({})),
    )
    .expect_status(400);
    assert_eq!(listed(&project), [""; 0]);
}

#[test]
fn a_minor_that_breaks_a_cast_needs_force_and_the_answer_names_no_route() {
    let routes =
        r#"[{ name: rival-billing, match: "gts.*", sink: disk, topic: all, cast: latest }]"#;
    let project = project_with("", routes, "");
    let gateway = project.start();
    register(&gateway, &with_states("order.v1.0", &["open", "paid"])).expect_status(200);
    let narrower = with_states("order.v1.1", &["open"]);
    for (query, status) in [("", 422), ("force=true", 200)] {
        let reply = write(&gateway, query, &narrower).expect_status(status);
        assert!(
            reply.text.contains("can fail") && !reply.text.contains("rival"),
            "{}",
            reply.text
        );
    }
    assert_contains(&check(&project, 0), &["rival-billing", "order.v1.0~"]);
}

#[test]
fn an_override_chooses_the_rules() {
    let project = project(r#"overrides: [{ match: "gts.x.shop._.order.*", rules: strict }]"#);
    let gateway = project.start();
    for (name, is_admitted) in [("order", false), ("refund", true)] {
        register(
            &gateway,
            &with_states(&format!("{name}.v1.0"), &["open", "paid"]),
        )
        .expect_status(200);
        let reply = register(&gateway, &with_states(&format!("{name}.v1.1"), &["open"]));
        assert_eq!(reply.status == 200, is_admitted, "{}", reply.text);
    }
}

#[test]
fn a_changed_byte_in_the_store_is_found() {
    let project = project("");
    let mut gateway = project.start();
    register(&gateway, &capped("order.v1.0", 77_777)).expect_status(200);
    gateway.terminate().expect_code(0);
    let mut bytes = std::fs::read(project.path("registry.db")).unwrap();
    let at = bytes.windows(5).position(|it| it == b"77777").unwrap();
    bytes[at] ^= 1;
    std::fs::remove_file(project.path("registry.db-wal")).ok();
    assert_contains(
        &check(project.write("registry.db", bytes), 1),
        &["checksum", "order.v1.0"],
    );
}

#[test]
fn a_changed_byte_in_an_attribute_is_found() {
    let project = project("");
    let mut gateway = project.start();
    let group = client().put(gateway.url("admin", "/xregistry/schemagroups/lab"));
    send(group.json(&json!({ "description": "77777" }))).expect_status(201);
    gateway.terminate().expect_code(0);
    let mut bytes = std::fs::read(project.path("registry.db")).unwrap();
    let at = bytes.windows(5).position(|it| it == b"77777").unwrap();
    bytes[at] ^= 1;
    std::fs::remove_file(project.path("registry.db-wal")).ok();
    assert_contains(
        &check(project.write("registry.db", bytes), 1),
        &["checksum", "group/lab"],
    );
}

#[test]
fn commands_read_a_nats_store_and_a_replica_notices_another_bucket() {
    let nats = Nats::start();
    let project = project(&format!(
        "store: {{ type: nats, url: '{}', bucket: types }}",
        nats.url()
    ));
    let old = project.start();
    register(&old, &capped("order.v1.0", 5)).expect_status(200);
    project
        .run_with_input(&["process", "--as", "app"], event(&id("order.v1.0"), 1))
        .expect_code(0);
    let diff = project.write("none.yaml", "roles: {}").run(&[
        "policy",
        "diff",
        "none.yaml",
        "policies.yaml",
    ]);
    assert_contains(
        &diff.stdout,
        &["app gains emit on gts.x.shop._.order.v1.0~"],
    );

    block_on(nats.jetstream().delete_key_value("types")).unwrap();
    let new = project.start();
    register(&new, &capped("refund.v1.0", 5)).expect_status(200);
    let reply = register(&old, &capped("refund.v1.0", 9)).expect_status(503);
    assert_contains(&(reply.text + &old.log()), &["not the bucket"]);
}

fn page(body: Value, next: Option<&str>) -> Answer {
    Answer {
        status: 200,
        header: next.map(|next| ("link", format!("<{next}>; rel=next"))),
        body: body.to_string(),
    }
}

#[test]
fn a_remote_registry_may_ignore_inline_and_page_under_another_path() {
    let remote = Mock::start();
    let project = project(&format!(
        "remote: {{ url: '{}', api: xregistry }}",
        remote.url("/")
    ));
    let gateway = project.start();
    let event = event(&id("order.v1.0"), 1);
    remote.once(page(json!({}), Some("/pages/2"))).once(404);
    assert_eq!(outcome(&gateway, &event), "503");

    remote
        .once(page(json!({}), Some("/pages/2")))
        .once(page(json!({ "0": {} }), None))
        .once(page(capped("order.v1.0", 5), None));
    crate::harness::wait_until("the type", || outcome(&gateway, &event) != "503");
    assert_eq!(outcome(&gateway, &event), "routed");
    let seen = remote.seen(5);
    assert!(
        seen[3].path == "/pages/2" && seen[4].path.ends_with("/versions/0"),
        "{seen:?}"
    );
    let diff = project
        .run(&["policy", "diff", "policies.yaml", "policies.yaml"])
        .expect_code(2);
    assert_contains(&diff.stderr, &["remote registry"]);
}

#[test]
fn the_documented_restore_brings_back_the_backup_alone() {
    let project = project("");
    let mut gateway = project.start();
    register(&gateway, &capped("order.v1.0", 5)).expect_status(200);
    let backup =
        "import sqlite3; sqlite3.connect('registry.db').backup(sqlite3.connect('copy.db'))";
    let run = |program, script| {
        let mut command = std::process::Command::new(program);
        crate::harness::Output::of(
            command.args(["-c", script]).current_dir(project.path("")),
            "",
        )
        .expect_code(0);
    };
    run("python3", backup);
    register(&gateway, &capped("refund.v1.0", 5)).expect_status(200);
    gateway.kill();
    let manual = std::fs::read_to_string(crate::harness::repository("docs/registry.md")).unwrap();
    run(
        "sh",
        manual
            .split('`')
            .find(|it| it.starts_with("rm -f registry.db"))
            .unwrap(),
    );
    assert_eq!(listed(&project), [id("order.v1.0")]);
}
