//! Signed events, and the `sign` command.

use rcgen::{KeyPair, PKCS_ED25519};
use serde_json::json;

use super::platform::*;
use crate::harness::{Nats, Output, Project, eventually};

/// Gives `abc-app` the key `abc.key`. The key `other.key` is nobody's.
fn with_keys(project: Project) -> Project {
    let [own, other] = [(); 2].map(|()| KeyPair::generate_for(&PKCS_ED25519).unwrap());
    project
        .write("abc.key", own.serialize_pem())
        .write("other.key", other.serialize_pem());
    project
        .write("abc.pub", own.public_key_pem())
        .write("policy.yaml", policy("public_keys: [{ file: abc.pub }]"));
    project
}

fn sign(project: &Project, principal: &str, key: &str, more: &[&str], body: &str) -> String {
    let args = [&["sign", "--as", principal, "--private-key", key], more].concat();
    project
        .run_with_input(&args, body)
        .expect_code(0)
        .stdout
        .trim()
        .to_owned()
}

#[test]
fn on_a_shared_subject_only_an_unchanged_signed_event_passes() {
    let nats = Nats::start();
    nats.add_stream("IN", &["shared"]);
    let server = nats.url();
    let project = with_keys(platform(&format!(
        r#"
admin: {{ listen: "127.0.0.1:0" }}
sources:
  bus: {{ type: nats, url: "{server}", stream: IN, consumer: gateway, subjects: [shared], signature: required }}
sinks:
  out: {DISK}
routes:
  - {{ name: all, match: "gts.*", sink: out, topic: events }}
dead_letter: {{ sink: out, topic: dead }}
"#
    )));
    let (body, kind) = (event("abc", 1), type_of("abc"));
    let signed = |principal, key, more: &[&str]| {
        sign(
            &project,
            principal,
            key,
            &[&["--header", "gts-key=a%20b"], more].concat(),
            &body,
        )
    };
    let good = signed("abc-app", "abc.key", &[]);
    let expired = signed("abc-app", "abc.key", &["--expires-in", "0s"]);
    let (wrong_key, wrong_name) = (
        signed("abc-app", "other.key", &[]),
        signed("xyz-app", "abc.key", &[]),
    );
    let key = ("gts-key", "a%20b");

    nats.publish(
        "shared",
        &[key, ("gts-signature", &good)],
        body.replace(":5", ":6"),
    );
    let flawed: [&[(&str, &str)]; 7] = [
        &[key],
        &[key, ("gts-signature", "nonsense")],
        &[key, ("gts-signature", &expired)],
        &[key, ("gts-signature", &wrong_key)],
        &[key, ("gts-signature", &wrong_name)],
        &[("gts-key", "other"), ("gts-signature", &good)],
        &[key, ("gts-signature", &good), ("gts-type", &kind)],
    ];
    for headers in flawed {
        nats.publish("shared", headers, &body);
    }
    nats.publish("shared", &[key, ("GTS-Signature", &good)], &body);
    let _gateway = project.start();

    let all_there = || {
        Some(project.json_lines("data/dead.jsonl"))
            .filter(|it| it.len() + deliveries(&project).len() == 9)
    };
    let letters = eventually("all nine events", all_there);
    assert_eq!(
        letters
            .iter()
            .map(|it| &it["headers"]["gts-reason"])
            .collect::<Vec<_>>(),
        ["unauthenticated"; 8]
    );
    assert_eq!(last_principal(&project), "abc-app");
}

#[test]
fn over_http_a_signature_stands_in_for_a_token_and_must_agree_with_one() {
    for (keys, signed, by_token) in [("", 202, 202), ("signature: required", 202, 401)] {
        let project = with_keys(project(keys));
        let (gateway, body) = (project.start(), event("abc", 1));
        let signature = sign(&project, "abc-app", "abc.key", &[], &body);
        let header = [("gts-signature", signature.as_str())];
        assert_eq!(gateway.post("web", &header, &body).status, signed, "{keys}");
        assert_eq!(
            gateway.post("web", &[ABC], &body).status,
            by_token,
            "{keys}"
        );
        assert_eq!(
            gateway.post("web", &header, format!("{body} ")).status,
            401,
            "{keys}"
        );
        assert_eq!(gateway.post("web", &[], &body).status, 401, "{keys}");
        assert_unauthenticated(&gateway.post("web", &[XYZ, header[0]], &body), "another");
    }
}

#[test]
fn another_library_can_sign_an_event() {
    let (body, kind) = (event("abc", 1), type_of("abc"));
    let header = json!({"typ": "gts-event", "iss": "abc-app", "exp": 32_000_000_000_u64, "key": "NDI", "headers": {"gts-type": kind}});
    let signed = Output::of(&mut pyjwt(&["event", &header.to_string()]), &body)
        .expect_code(0)
        .json();
    let project = project("signature: required");
    let gateway = project
        .write(
            "policy.yaml",
            policy(&format!("public_keys: [{}]", signed["pem"])),
        )
        .start();
    let headers = [
        ("gts-signature", signed["signature"].as_str().unwrap()),
        ("gts-key", "42"),
        ("gts-type", &kind),
    ];
    gateway.post("web", &headers, body).expect_status(202);
}

#[test]
fn a_key_of_the_wrong_kind_is_named_but_not_quoted() {
    let project = with_keys(project(""));
    let refused = project
        .run(&["sign", "--as", "abc-app", "--private-key", "abc.pub"])
        .expect_code(2);
    assert!(
        refused.stderr.contains("abc.pub") && refused.stderr.contains("private key"),
        "{}",
        refused.stderr
    );

    let private = project.read("abc.key");
    let output = project
        .write("abc.pub", &private)
        .run(&["check"])
        .expect_code(1);
    let text = output.stdout + &output.stderr;
    assert!(
        text.contains("this is a private key") && !text.contains(&private[40..80]),
        "{text}"
    );
}
