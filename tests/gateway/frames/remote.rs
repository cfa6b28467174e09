//! A sidecar that reads schema ids from an existing registry.

use sha2::{Digest, Sha256};

use super::*;
use crate::harness::mock::{Answer, Mock};
use crate::harness::wait_until;
use crate::registry::proxy::Proxy;

/// A registry behind a proxy.
fn central() -> (Gateway, Proxy) {
    let gateway = project("", WEB, FILES).start();
    let proxy = Proxy::to(gateway.url("admin", "/confluent"));
    (gateway, proxy)
}

fn sidecar(url: &str, keys: &str) -> Project {
    let other = "other: { type: http, listen: '127.0.0.1:0', principal: other }";
    let confluent = format!("url: '{url}', timeout: 60s, {keys}");
    project(&confluent, &format!("{WEB}, {other}"), FILES)
}

fn ride(version: u8) -> String {
    format!("{RIDE}.v1.{version}~")
}

#[test]
fn an_id_comes_with_its_references_and_the_other_versions_of_its_subject() {
    let (registry, proxy) = central();
    let [old, new] = [1, 2].map(|version| register_ride(&registry, "rides-value", version));
    let project = sidecar(&proxy.url(), "ttl: 1h");
    let gateway = project.start();
    assert_eq!(outcome(&gateway, "other", &framed(old, &[2])), "denied");
    assert_eq!(proxy.requests(""), 0);

    assert_eq!(outcome(&gateway, "web", &framed(old, &[2])), ride(1));
    let requests = proxy.requests("");
    assert_eq!(outcome(&gateway, "web", &framed(new, &[2, 2])), ride(2));
    assert_eq!(
        outcome(&gateway, "web", &framed(old, &[0xd2, 0x0f])),
        "denied"
    );
    assert_eq!(proxy.requests(""), requests);
    assert_eq!(
        delivered(&project),
        [framed(new, &[2, 4]), framed(new, &[2, 2])]
    );

    // A new version costs its own text only, and a deleted one still serves its records.
    let newest = register_ride(&registry, "rides-value", 3);
    let url = registry.url("admin", "/confluent/subjects/rides-value/versions/3");
    send(client().delete(url)).expect_status(200);
    assert_eq!(
        outcome(&gateway, "web", &framed(newest, &[2, 2, 2])),
        ride(3)
    );
    assert_eq!(proxy.requests("rides-value/versions/"), 3);
}

#[test]
fn a_guid_or_a_claim_of_the_type_is_looked_up_too() {
    let (registry, proxy) = central();
    register_ride(&registry, "rides-value", 1);
    let version = registry
        .get("/confluent/subjects/rides-value/versions/1")
        .json();
    let guid = hex::decode(version["guid"].as_str().unwrap().replace('-', "")).unwrap();
    let project = sidecar(&proxy.url(), "");
    let process = |more: &[&str], record: &[u8]| {
        let args = [&["process", "--as", "app", "--raw"], more].concat();
        let verdict = project.run_with_input(&args, record).json();
        [&verdict["type"], &verdict["reason"]].map(|it| it.as_str().unwrap_or_default().to_owned())
    };
    assert_eq!(
        process(&[], &[&[1], &guid[..], &[2]].concat()),
        [&ride(1), ""]
    );
    assert_eq!(process(&[], &[1; 18]), ["", "unknown_type"]);
    let claim = |id: &str| process(&["--header", &format!("gts-type={id}")], &[2]);
    assert_eq!(claim(&format!("{RIDE}.v1~")), [&ride(1), ""]);
    for id in [&ride(2), "gts.x.gateway.schema_id.n2.v1~"] {
        assert_eq!(
            claim(id)[1],
            "denied",
            "no predicate can be evaluated on {id}"
        );
    }
}

#[test]
fn a_subject_that_comes_later_takes_the_records_of_its_topic() {
    let (registry, proxy) = central();
    let id = register_ride(&registry, "rides-value", 1);
    let nats = crate::harness::Nats::start();
    nats.add_stream("IN", &["rides", "trips"]);
    let source = format!(
        "bus: {{ type: nats, url: '{}', stream: IN, subjects: [rides, trips], principal: app }}",
        nats.url()
    );
    let project = project(&format!("url: '{}', ttl: 1h", proxy.url()), &source, FILES);
    let _gateway = project.start();
    let type_on = |subject, count: usize| {
        nats.publish(subject, &[], framed(id, &[2]));
        wait_until("the delivery", || delivered(&project).len() == count);
        project.json_lines("data/all.jsonl")[count - 1]["headers"]["gts-type"].clone()
    };
    assert_eq!(type_on("rides", 1), ride(1));
    register_ride(&registry, "trips-value", 1);
    assert_eq!(type_on("trips", 2), "gts.cab.fleet._.trips.v1.1~");
}

#[test]
fn invented_ids_do_not_flood_the_registry_or_hide_a_real_one() {
    let (registry, proxy) = central();
    let id = register_ride(&registry, "rides-value", 1);
    let project = sidecar(&proxy.url(), "");
    let (gateway, started) = (project.start(), std::time::Instant::now());
    for invented in 1000..1500 {
        assert_eq!(
            outcome(&gateway, "web", &framed(invented, &[2])),
            "unknown_type"
        );
    }
    let allowed = 25 + 8 * (started.elapsed().as_secs() as usize + 1);
    assert!(proxy.requests("") <= allowed, "{}", proxy.requests(""));
    assert_eq!(outcome(&gateway, "web", &framed(id, &[2])), ride(1));
}

#[test]
fn a_restart_during_an_outage_serves_what_the_disk_has() {
    let (registry, proxy) = central();
    let [old, new] = [1, 2].map(|version| register_ride(&registry, "rides-value", version));
    let project = sidecar(&proxy.url(), "cache_dir: cache, ttl: 200ms");
    assert_eq!(
        outcome(&project.start(), "web", &framed(old, &[2])),
        ride(1)
    );

    proxy.set_down(true);
    let newest = register_ride(&registry, "rides-value", 3);
    let gateway = project.start();
    assert_eq!(outcome(&gateway, "web", &framed(old, &[2])), ride(1));
    assert_eq!(delivered(&project)[1], framed(new, &[2, 4]));
    assert_eq!(outcome(&gateway, "web", &framed(newest, &[2, 2, 2])), "503");
    let process =
        || project.run_with_input(&["process", "--as", "app", "--raw"], framed(old, &[2]));
    process().expect_code(0);

    proxy.set_down(false);
    wait_until("the newest version", || {
        outcome(&gateway, "web", &framed(old, &[2]));
        delivered(&project).pop() == Some(framed(newest, &[2, 4, 6]))
    });
    drop(gateway);

    // A damaged file is passed over, and so is one that has the types of another mapping.
    proxy.set_down(true);
    let config = project.read("gateway.yaml");
    project.write(
        "gateway.yaml",
        config.replace("gts.cab.fleet", "gts.cab.taxi"),
    );
    assert_eq!(outcome(&project.start(), "web", &framed(old, &[2])), "503");
    project.write("gateway.yaml", config);
    let only = |folder| {
        std::fs::read_dir(folder)
            .unwrap()
            .next()
            .unwrap()
            .unwrap()
            .path()
    };
    let file = only(only(project.path("cache")));
    let text = std::fs::read_to_string(&file).unwrap();
    std::fs::write(&file, text.replace("cents", "cenTs")).unwrap();
    let gateway = project.start();
    gateway.wait_for_log("its checksum is wrong");
    assert_eq!(outcome(&gateway, "web", &framed(old, &[2])), "503");
}

#[test]
fn it_logs_in_over_tls_and_takes_a_refusal_for_an_outage() {
    let rcgen::CertifiedKey { cert, signing_key } =
        rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let central = project("", WEB, FILES);
    let id = register_ride(&central.start(), "rides-value", 1);
    let tokens = format!(
        "[all], tokens: ['sha256:{}']",
        hex::encode(Sha256::digest("s3cret"))
    );
    let config = central.read("gateway.yaml");
    let with_tls = config.replacen("principal: app", "tls: { cert: cert.pem, key: key.pem }", 1);
    central
        .write("gateway.yaml", with_tls)
        .write("policies.yaml", POLICIES.replacen("[all]", &tokens, 1))
        .write("cert.pem", cert.pem())
        .write("key.pem", signing_key.serialize_pem());
    let registry = central.spawn();
    registry.address("web");

    let trusted = "tls: { ca: ca.pem }";
    for (path, keys, expected) in [
        ("confluent", format!("{trusted}, token: s3cret"), &*ride(1)),
        (
            "confluent",
            format!("{trusted}, user: app, password: s3cret"),
            &ride(1),
        ),
        (
            "confluent",
            format!("{trusted}, user: app, password: wr0ng"),
            "503",
        ),
        ("confluent", "token: s3cret".to_owned(), "503"),
        ("elsewhere", format!("{trusted}, token: s3cret"), "503"),
    ] {
        let project = sidecar(
            &format!("https://{}/{path}", registry.address("admin")),
            &keys,
        );
        let gateway = project.write("ca.pem", cert.pem()).start();
        assert_eq!(
            outcome(&gateway, "web", &framed(id, &[2])),
            expected,
            "{path} {keys}"
        );
        assert!(
            !["s3cret", "wr0ng"]
                .iter()
                .any(|it| gateway.log().contains(it))
        );
    }
}

#[test]
fn a_schema_that_cannot_be_read_is_unknown_and_blocks_nothing() {
    let registry = Mock::start();
    let json = |body: Value| Answer {
        body: body.to_string(),
        ..200.into()
    };
    let project = sidecar(&registry.url(""), "");
    let gateway = project.start();
    let versions = [
        (
            json!({ "id": 1, "schemaType": "THRIFT", "schema": "" }),
            "unknown_type",
        ),
        (json!({ "id": 7, "schema": "\"int\"" }), "unknown_type"),
        (
            json!({ "id": 3, "schema": "\"int\"" }),
            "gts.cab.fleet._.s3.v1.1~",
        ),
    ];
    for (id, (version, expected)) in (1..).zip(versions) {
        registry
            .once(json(
                json!([{ "subject": format!("s{id}-value"), "version": 1 }]),
            ))
            .once(json(json!([1])))
            .once(json(version));
        assert_eq!(outcome(&gateway, "web", &framed(id, &[2])), expected);
    }
}

#[test]
fn faulty_settings_are_found_without_a_connection() {
    for (keys, cause) in [
        ("token: a", "but no `url`"),
        ("url: 'registry:8081'", "must start with `http://`"),
        ("url: 'http://a:b@127.0.0.1'", "neither credentials"),
        (
            "url: 'http://127.0.0.1', user: a",
            "both `user` and `password`",
        ),
        ("url: 'http://127.0.0.1', ttl: 0s", "more than zero"),
    ] {
        let output = project(keys, WEB, FILES).run(&["check"]).expect_code(1);
        assert!((output.stdout + &output.stderr).contains(cause), "{keys}");
    }
}
