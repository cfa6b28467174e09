//! Live reload.

use std::{
    collections::BTreeSet,
    fs,
    os::unix::fs::symlink,
    sync::atomic::{AtomicBool, Ordering},
    time::Instant,
};

use super::platform::*;
use crate::harness::{Gateway, Project, wait_until};

/// Replaces the files under `policies/` and `gateway.yaml` atomically, as the kubelet does.
fn mount(project: &Project, generation: usize, rules: &str, routes: &str) {
    let folder = format!("..2026_{generation}");
    project.write(&format!("policies/{folder}/all.yaml"), policies(rules, ""));
    project.write(&format!("policies/{folder}/gateway"), config(routes, ""));
    symlink(&folder, project.path("policies/..data_tmp")).unwrap();
    fs::rename(
        project.path("policies/..data_tmp"),
        project.path("policies/..data"),
    )
    .unwrap();
    for (link, target) in [
        ("policies/all.yaml", "..data/all.yaml"),
        ("gateway.yaml", "policies/..data/gateway"),
    ] {
        if !project.path(link).is_symlink() {
            fs::remove_file(project.path(link)).unwrap();
            symlink(target, project.path(link)).unwrap();
        }
    }
}

fn status(gateway: &Gateway, type_id: &str) -> u16 {
    gateway.post("web", &[], event(type_id, "")).status
}

fn last_reload_succeeded(gateway: &Gateway) -> bool {
    gateway.metrics().sum("config_last_reload_successful", &[]) == 1.0
}

#[test]
fn a_swapped_config_map_revokes_a_grant_without_a_signal() {
    let project = platform("", "");
    mount(&project, 0, EMIT_ALL, ROUTE_ALL);
    let gateway = project.start();
    assert_eq!(status(&gateway, PARCEL), 202);
    mount(
        &project,
        1,
        &format!("{{allow: [emit], match: '{ORDER}'}}"),
        ROUTE_ALL,
    );
    let swapped = Instant::now();
    wait_until("the grant to end", || status(&gateway, PARCEL) == 403);
    println!("the grant ended after {:?}", swapped.elapsed());
    assert_eq!(status(&gateway, ORDER), 202);
}

#[test]
fn a_faulty_set_leaves_the_last_good_one_serving_and_says_so() {
    let project = platform(EMIT_ALL, ROUTE_ALL);
    let gateway = project.start();
    let refund = &format!("{BASE}abc.shop._.refund.v1~");
    project.write(
        "policies/more.yaml",
        "roles: {odd: [{allow: [emit], match: 'gts.X.*'}]}",
    );
    project.write(
        "schemas/refund.json",
        format!(r#"{{"$id": "{refund}", "type": "object"}}"#),
    );
    wait_until("the reload to fail", || !last_reload_succeeded(&gateway));
    gateway.wait_for_log("more.yaml:1:");
    assert_eq!(
        [PARCEL, refund].map(|type_id| status(&gateway, type_id)),
        [202, 422]
    );
    fs::remove_file(project.path("policies/more.yaml")).unwrap();
    wait_until("the reload to succeed", || last_reload_succeeded(&gateway));
    assert_eq!(status(&gateway, refund), 202);
}

#[test]
fn a_change_that_needs_a_restart_says_so_while_the_rest_takes_effect() {
    let project = platform("", ROUTE_ALL);
    let gateway = project.start();
    project.write(
        "gateway.yaml",
        config(ROUTE_ALL, "mode: shadow").replace("dir: data", "dir: elsewhere"),
    );
    gateway.wait_for_log("need a restart");
    assert_eq!(gateway.logged("need a restart")[0]["keys"], "sinks");
    assert_eq!(
        (
            status(&gateway, PARCEL),
            project.json_lines("data/all.jsonl").len()
        ),
        (202, 1)
    );
}

/// Each set allows one type, and routes the other to `mixed`. Only the policies of one set with the routes
/// of the next, or a faulty set, could deliver there.
#[test]
fn a_hundred_reloads_under_load_lose_nothing_and_mix_no_two_sets() {
    let project = platform("", "");
    let sides = [(ORDER, PARCEL, "orders"), (PARCEL, ORDER, "parcels")];
    let set = |generation: usize, is_faulty: bool| {
        let (allowed, denied, name) = sides[generation % 2];
        let rules = format!(
            "{{allow: [emit], match: '{allowed}'}}{}",
            if is_faulty {
                ", {allow: [emit], match: 'gts.*', wher: 1}"
            } else {
                ""
            }
        );
        let routes = format!(
            "{{name: {name}, match: '{allowed}', sink: out, topic: good}}, {{name: mixed, match: '{denied}', sink: out}}"
        );
        mount(&project, generation, &rules, &routes);
    };
    set(0, false);
    let (gateway, done) = (project.start(), AtomicBool::new(false));
    let produce = |type_id: &'static str| {
        let mut accepted = Vec::new();
        for number in (0..).take_while(|_| !done.load(Ordering::Relaxed)) {
            let id = format!("{type_id} {number}");
            match gateway
                .post("web", &[], event(type_id, &format!(r#""n":"{id}""#)))
                .status
            {
                202 => accepted.push(id),
                other => assert_eq!(other, 403),
            }
        }
        accepted
    };
    let accepted = std::thread::scope(|scope| {
        let producers = [ORDER, PARCEL].map(|type_id| scope.spawn(move || produce(type_id)));
        let reloads = scope.spawn(|| {
            for generation in 1..=100 {
                let (is_faulty, before) = (
                    generation % 5 == 0,
                    ["reloaded", "reload failed"].map(|it| gateway.logged(it).len()),
                );
                set(generation, is_faulty);
                gateway.signal("HUP");
                let message = ["reloaded", "reload failed"][usize::from(is_faulty)];
                wait_until(message, || {
                    gateway.logged(message).len() > before[usize::from(is_faulty)]
                });
            }
        });
        let reloaded = reloads.join();
        done.store(true, Ordering::Relaxed);
        reloaded.unwrap();
        producers.map(|producer| producer.join().unwrap())
    });
    assert!(accepted.iter().all(|ids| !ids.is_empty()));
    let stored: Vec<String> = project
        .json_lines("data/good.jsonl")
        .iter()
        .map(|it| it["event"]["n"].as_str().unwrap().to_owned())
        .collect();
    println!("{} events were accepted during the reloads", stored.len());
    assert_eq!(stored.len(), accepted.concat().len());
    assert_eq!(
        BTreeSet::from_iter(stored),
        BTreeSet::from_iter(accepted.concat())
    );
    assert!(!project.path("data/mixed.jsonl").exists());
}

#[test]
fn a_token_that_is_replaced_during_a_slow_start_stops_working() {
    use sha2::{Digest, Sha256};

    let nats = crate::harness::Nats::start();
    let project = platform(EMIT_ALL, ROUTE_ALL);
    let sink = format!("sinks: {{slow: {{type: nats, url: '{}'}}, ", nats.url());
    let config = config(ROUTE_ALL, "")
        .replace(", principal: abc", "")
        .replace("sinks: {", &sink);
    let policies =
        policies(EMIT_ALL, "").replace("[emitter]", "[emitter], tokens: [{file: ../token}]");
    let set_token = |token: &str| {
        project.write(
            "token",
            format!("sha256:{}", hex::encode(Sha256::digest(token))),
        )
    };
    set_token("old")
        .write("gateway.yaml", config)
        .write("policies/all.yaml", policies);
    nats.process().signal("STOP");
    let gateway = project.spawn();
    set_token("new");
    nats.process().signal("CONT");
    let status = |token| {
        gateway
            .post("web", &[("authorization", token)], event(PARCEL, ""))
            .status
    };
    crate::harness::wait_until("the new token", || status("Bearer new") == 202);
    assert_eq!(status("Bearer old"), 401);
}
