//! Minors that are withdrawn, and types that are deprecated.

use sha2::{Digest, Sha256};

use super::*;
use crate::harness::wait_until;

const LATEST: &str = r#"[{ name: all, match: "gts.*", sink: disk, topic: all, cast: latest }]"#;
const ORDERS: &str = "/xregistry/schemagroups/x/schemas/gts.x.shop._.order.v1~";

fn in_state(name: &str, state: &str) -> String {
    json!({ "type": id(name), "state": state }).to_string()
}

/// A registry whose v1.1 has lost the state `paid`.
fn with_a_bad_minor(project: &Project) -> Gateway {
    let gateway = project.start();
    register(&gateway, &with_states("order.v1.0", &["open", "paid"])).expect_status(200);
    let forced = client().post(gateway.url("admin", "/gts/entities?force=true"));
    send(forced.json(&with_states("order.v1.1", &["open"]))).expect_status(200);
    gateway
}

#[test]
fn a_withdrawn_minor_is_not_the_latest_and_binds_no_later_one() {
    let project = project_with("", LATEST, "");
    let mut gateway = with_a_bad_minor(&project);
    let (bad, mended) = (
        id("order.v1.1"),
        with_states("order.v1.2", &["open", "paid"]),
    );
    assert_eq!(
        outcome(&gateway, &in_state("order.v1.0", "paid")),
        "cast_failed"
    );
    register(&gateway, &mended).expect_status(422);

    remotely(&project, &gateway, &["withdraw", &bad]).expect_code(0);
    for (name, state) in [
        ("order.v1.0", "paid"),
        ("order.v1", "paid"),
        ("order.v1.1", "open"),
    ] {
        assert_eq!(
            outcome(&gateway, &in_state(name, state)),
            "routed",
            "{name}"
        );
    }
    let types = project.json_lines("data/all.jsonl");
    assert!(
        types.iter().all(|line| line["event"]["type"] != bad),
        "{types:?}"
    );
    register(&gateway, &mended).expect_status(200);

    gateway.terminate().expect_code(0);
    let gateway = project.start();
    assert_eq!(
        gateway.get(&format!("/gts/entities/{bad}")).json()["withdrawn"],
        true
    );
    assert_contains(
        &project.run(&["schema", "list"]).stdout,
        &["stored, withdrawn"],
    );
    let undone = remotely(&project, &gateway, &["withdraw", &bad, "--undo"]).expect_code(1);
    assert_contains(&undone.stderr, &["order.v1.2"]);
    let unknown = remotely(&project, &gateway, &["withdraw", &id("order.v1.9")]).expect_code(1);
    assert_contains(&unknown.stderr, &["is not registered"]);
}

#[test]
fn a_sidecar_learns_of_a_withdrawal() {
    let central = project_with("", LATEST, "");
    let registry = with_a_bad_minor(&central);
    let sidecars = ["/xregistry", "/gts"].map(|api| {
        let remote = format!(
            "remote: {{ url: '{}', ttl: 100ms }}",
            registry.url("admin", api)
        );
        project_with(&remote, LATEST, "").start()
    });
    let paid = in_state("order.v1.0", "paid");
    assert!(
        sidecars
            .iter()
            .all(|sidecar| outcome(sidecar, &paid) == "cast_failed")
    );
    remotely(&central, &registry, &["withdraw", &id("order.v1.1")]).expect_code(0);
    for sidecar in &sidecars {
        wait_until("the withdrawal", || outcome(sidecar, &paid) == "routed");
    }
}

#[test]
fn only_an_admin_withdraws_or_brings_back() {
    let project = project_with("", LATEST, "");
    let vendor = format!(
        "  vendor: {{ roles: [own], tokens: ['sha256:{}'] }}\nroles:\n  own: [{{ allow: [write, read], match: 'gts.x.*' }}]",
        hex::encode(Sha256::digest("vendor"))
    );
    project.write(
        "policies.yaml",
        POLICIES.replace("roles:\n", &format!("{vendor}\n")),
    );
    let gateway = with_a_bad_minor(&project);
    let bad = id("order.v1.1");
    let as_vendor = |more: &[&str]| {
        let args = [&["withdraw", &bad, "--token", "vendor"], more].concat();
        assert_contains(
            &remotely(&project, &gateway, &args).expect_code(1).stderr,
            &["may not admin"],
        );
    };
    as_vendor(&[]);
    remotely(&project, &gateway, &["withdraw", &bad]).expect_code(0);
    as_vendor(&["--undo"]);
    let replaced = client().put(gateway.url("admin", &format!("{ORDERS}/versions/1$details")));
    let reply = send(
        replaced
            .bearer_auth("vendor")
            .json(&json!({ "name": "mine" })),
    );
    assert_eq!(reply.expect_status(200).json()["withdrawn"], true);
}

#[test]
fn a_deprecation_is_shown_and_its_events_pass() {
    let project = project("");
    write_schemas(
        &project,
        &[capped("order.v1.0", 5), capped("refund.v1.0", 5)],
    );
    let gateway = project.start();
    let deprecated =
        json!({ "effective": "2001-01-01T00:00:00Z", "removal": "2002-01-01T00:00:00Z" });
    let meta = client().patch(gateway.url("admin", &format!("{ORDERS}/meta")));
    send(meta.json(&json!({ "deprecated": deprecated }))).expect_status(200);

    let order = event(&id("order.v1.0"), 1);
    for body in [order.clone(), format!("[{order}]")] {
        let reply = gateway.post("web", &[], body).expect_status(202);
        assert_eq!(reply.header("deprecation"), Some("@978307200"));
        assert_eq!(
            reply.header("sunset"),
            Some("Tue, 01 Jan 2002 00:00:00 GMT")
        );
    }
    let refund = gateway.post("web", &[], event(&id("refund.v1.0"), 1));
    assert_eq!(refund.expect_status(202).header("deprecation"), None);
    let verdict = project
        .run_with_input(&["process", "--as", "app"], order)
        .json();
    let entity = gateway
        .get(&format!("/gts/entities/{}", id("order.v1.0")))
        .json();
    let listed = project.run(&["schema", "list", "--json"]).json();
    for shown in [&verdict, &entity, &listed[0]] {
        assert_eq!(shown["deprecated"], deprecated, "{shown}");
    }
    assert_contains(
        &check(&project, 0),
        &["order.v1.0~: it is deprecated", "2002-01-01"],
    );
}

#[test]
fn an_enforced_removal_rejects_one_minor_when_its_time_comes() {
    let project = project("removal: enforce");
    write_schemas(
        &project,
        &[capped("order.v1.0", 5), capped("order.v1.1", 9)],
    );
    let gateway = project.start();
    let (old, new) = (id("order.v1.0"), id("order.v1.1"));
    let deprecate = |removal: &str| {
        let args = [
            "deprecate",
            &old,
            "--alternative",
            &new,
            "--removal",
            removal,
        ];
        remotely(&project, &gateway, &args)
    };
    assert_contains(&deprecate("soon").expect_code(1).stderr, &["RFC 3339"]);
    deprecate("2999-01-01T00:00:00Z").expect_code(0);
    assert_eq!(outcome(&gateway, &event(&old, 1)), "routed");

    let soon = std::time::SystemTime::now() + std::time::Duration::from_secs(2);
    deprecate(&humantime::format_rfc3339_seconds(soon).to_string()).expect_code(0);
    wait_until("the removal", || {
        outcome(&gateway, &event(&old, 1)) == "unknown_type"
    });
    assert_contains(
        &gateway.post("web", &[], event(&old, 1)).text,
        &["was removed", &new],
    );
    assert_eq!(outcome(&gateway, &event(&new, 1)), "routed");

    remotely(&project, &gateway, &["deprecate", &old, "--undo"]).expect_code(0);
    assert_eq!(outcome(&gateway, &event(&old, 1)), "routed");
}
