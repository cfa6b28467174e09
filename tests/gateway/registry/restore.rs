//! What `schema pull` exported, `schema push` restores.

use super::*;
use crate::harness::mock::{Answer, Mock};

/// A registry whose v1.1 was admitted under the rules `spec`, and v1.2 under `strict`.
fn mixed_history() -> (Project, Gateway) {
    let source = project("");
    let mut gateway = source.start();
    register(&gateway, &with_states("order.v1.0", &["open", "paid"])).expect_status(200);
    register(&gateway, &with_states("order.v1.1", &["open"])).expect_status(200);
    gateway.terminate().expect_code(0);
    source.write(
        "gateway.yaml",
        project("rules: strict").read("gateway.yaml"),
    );
    let gateway = source.start();
    register(
        &gateway,
        &with_states("order.v1.2", &["open", "paid", "sent"]),
    )
    .expect_status(200);
    (source, gateway)
}

#[test]
fn a_history_of_two_sets_of_rules_comes_back_under_either() {
    let (source, gateway) = mixed_history();
    for (path, rules) in [
        ("backup.xreg.json", "rules: strict"),
        ("backup", "rules: spec"),
    ] {
        remotely(&source, &gateway, &["pull", path]).expect_code(0);
        let target = project(rules);
        let mut empty = target.start();
        remotely(&source, &empty, &["push", path]).expect_code(0);
        empty.terminate().expect_code(0);
        assert_eq!(listed(&target), listed(&source));
        assert_eq!(
            outcome(&target.start(), &event(&id("order.v1.2"), 1)),
            "routed"
        );
    }
}

#[test]
fn an_edited_file_or_a_caller_without_admin_gets_no_exception() {
    let (source, gateway) = mixed_history();
    remotely(&source, &gateway, &["pull", "backup"]).expect_code(0);
    let target = project("rules: strict");
    target.write(
        "policies.yaml",
        POLICIES.replace(r#", admin], match: "gts.*""#, r#"], match: "gts.x.*""#),
    );
    let refused = remotely(&source, &target.start(), &["push", "backup"]).expect_code(1);
    assert_contains(&refused.stdout, &["breaks backward"]);

    let file = format!("backup/{}.schema.json", id("order.v1.2"));
    source.write(&file, with_states("order.v1.2", &["sent"]).to_string());
    let refused = remotely(
        &source,
        &project("rules: strict").start(),
        &["push", "backup"],
    );
    assert_contains(
        &refused.expect_code(1).stdout,
        &["order.v1.2", "breaks backward"],
    );
}

#[test]
fn a_registry_at_the_root_of_its_server_is_found() {
    let (server, project) = (Mock::start(), Project::new());
    let export = json!({ "specversion": "1.0-rc4", "schemagroups": {} });
    server.once(404).once(Answer {
        body: export.to_string(),
        ..200.into()
    });
    let pulled = project.run(&["schema", "pull", "--url", &server.url("/"), "-"]);
    assert_eq!(pulled.expect_code(0).json(), export);
    assert!(server.seen(2)[1].path.starts_with("/export"));
}
