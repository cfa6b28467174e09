//! Two vendors on one NATS server, under the permissions that the security page gives.

use std::time::Duration;

use async_nats::{Client, ConnectOptions, HeaderMap, Subscriber};
use futures_util::{FutureExt, StreamExt};
use serde_json::json;
use tokio::time::timeout;

use super::platform::*;
use crate::harness::{Nats, Project, block_on, client, repository, send};

const PAIRS: [(&str, &str); 2] = [("abc", "xyz"), ("xyz", "abc")];
const PATIENCE: Duration = Duration::from_secs(60);

/// The server's configuration as the security page prints it.
fn server() -> Nats {
    let page = std::fs::read_to_string(repository("docs/security.md")).unwrap();
    let permissions = page
        .split("```conf")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let passwords = "GATEWAY_PASSWORD: secret\nABC_PASSWORD: secret\nXYZ_PASSWORD: secret";
    let nats = Nats::with_config(&format!("{passwords}\n{permissions}")).login("gateway", "secret");
    nats.add_stream("IN", &["in.>"])
        .add_stream("OUT", &["out.>"])
        .add_stream("DEAD", &["dead"]);
    nats
}

fn project(nats: &Nats) -> Project {
    let server = format!(
        "type: nats, url: '{}'",
        nats.url().replace("//", "//gateway:secret@")
    );
    platform(&format!(
        r#"
admin: {{ listen: "127.0.0.1:0" }}
sources:
  bus: {{ {server}, stream: IN, consumer: gateway, subjects: ["in.{{principal}}.>"] }}
sinks:
  out: {{ {server} }}
routes:
  - {{ name: to-abc, match: "{AUDIT}*", sink: out, topic: "out.abc.{{type}}", subscriber: abc-app }}
  - {{ name: to-xyz, match: "{AUDIT}*", sink: out, topic: "out.xyz.{{type}}", subscriber: xyz-app }}
dead_letter: {{ sink: out, topic: dead }}
"#
    ))
}

struct Vendor(Client);

impl Vendor {
    fn connect(nats: &Nats, name: &str) -> Self {
        let options =
            ConnectOptions::with_user_and_password(format!("{name}-app"), "secret".into());
        let options = options
            .custom_inbox_prefix(format!("_INBOX_{name}"))
            .connection_timeout(PATIENCE);
        Self(block_on(options.connect(nats.url())).unwrap())
    }

    fn publish(&self, subject: &str, headers: &[(&str, &str)], body: String) {
        let mut map = HeaderMap::new();
        headers
            .iter()
            .for_each(|(name, value)| map.append(*name, *value));
        block_on(
            self.0
                .publish_with_headers(subject.to_owned(), map, body.into()),
        )
        .unwrap();
    }

    fn subscribe(&self, subject: &str) -> Subscriber {
        block_on(self.0.subscribe(subject.to_owned())).unwrap()
    }

    /// Publishes to the stream. Its answer also shows that the server has dealt with all before.
    fn store(&self, subject: &str, body: String) {
        let request = async_nats::Request::new()
            .payload(body.into())
            .timeout(Some(PATIENCE));
        block_on(self.0.send_request(subject.to_owned(), request)).unwrap();
    }
}

#[test]
fn neither_vendor_can_emit_as_the_other() {
    let nats = server();
    let project = project(&nats);
    let _gateway = project.start();
    for (own, other) in PAIRS {
        let vendor = Vendor::connect(&nats, own);
        let (subject, name) = (format!("in.{own}-app.a"), format!("{other}-app"));
        let (theirs, their_type) = (event(other, "forged"), type_of(other));
        // The server stops these.
        for subject in [
            format!("in.{name}.a"),
            format!("out.{other}.purchase"),
            "dead".to_owned(),
        ] {
            vendor.publish(&subject, &[], theirs.clone());
        }
        // The gateway stops these.
        vendor.publish(&format!("in.{own}-app.{name}"), &[], theirs.clone());
        let claims = json!({"attributes": {"vendor": other}}).to_string();
        for header in [
            ("gts-principal", &*name),
            ("GTS-Principal", &name),
            ("gts-claims", &claims),
            [ABC, XYZ][usize::from(own == "abc")],
        ] {
            vendor.publish(&subject, &[header], theirs.clone());
        }
        vendor.publish(
            &subject,
            &[],
            theirs.replacen(
                '{',
                &format!(r#"{{"principal":"{name}","vendor":"{other}","#),
                1,
            ),
        );
        vendor.publish(&subject, &[("gts-type", &type_of(own))], theirs);
        let mine = event(own, "forged");
        vendor.publish(&subject, &[("gts-type", &their_type)], mine.clone());
        vendor.publish(
            &subject,
            &[],
            mine.replacen('{', &format!(r#"{{"type":"{their_type}","#), 1),
        );
        // This one passes, under the sender's own name.
        vendor.publish(&subject, &[("GTS-Principal", &name)], event(own, "true"));
        vendor.store(&subject, event(own, "true"));
    }

    assert_eq!(nats.count("IN"), 22);
    let letters = nats.messages("DEAD", 18);
    let with = |reason| {
        letters
            .iter()
            .filter(|letter| letter.header("gts-reason") == Some(reason))
            .count()
    };
    assert_eq!(
        (with("denied"), with("invalid_id"), letters.len()),
        (12, 6, 18)
    );
    assert!(
        letters
            .iter()
            .all(|letter| letter.header("authorization").is_none())
    );
    let delivered = nats.messages("OUT", 4);
    assert_eq!(delivered.len(), 4);
    for message in delivered {
        let vendor = message.subject.split('.').nth(1).unwrap();
        assert_eq!(message.body, event(vendor, "true"));
        assert_eq!(
            message.header("gts-principal"),
            Some(&*format!("{vendor}-app"))
        );
        assert_eq!(message.header("GTS-Principal"), None);
    }
}

#[test]
fn an_answer_of_the_server_under_the_other_vendors_subject_is_no_event() {
    let nats = server();
    let project = project(&nats);
    let _gateway = project.start();
    let vendor = Vendor::connect(&nats, "abc");
    block_on(
        vendor
            .0
            .publish_with_reply("in.abc-app.a", "in.xyz-app.a", event("abc", 1).into()),
    )
    .unwrap();
    assert_eq!(
        nats.messages("DEAD", 1)[0].header("gts-reason"),
        Some("missing_id")
    );
    let delivered = nats.messages("OUT", 1);
    assert_eq!(
        (delivered.len(), delivered[0].header("gts-principal")),
        (1, Some("abc-app"))
    );
}

#[test]
fn neither_vendor_receives_the_events_of_the_other() {
    let nats = server();
    let project = project(&nats);
    let _gateway = project.start();
    for (own, other) in PAIRS {
        let (reader, writer) = (Vendor::connect(&nats, own), Vendor::connect(&nats, other));
        let (their_output, their_inbox) = (format!("out.{other}.>"), format!("_INBOX_{other}.>"));
        let forbidden = [
            ">",
            "in.>",
            "out.*.purchase",
            "_INBOX.>",
            &their_output,
            &their_inbox,
        ];
        let mut forbidden = forbidden.map(|subject| reader.subscribe(subject));
        let mut allowed = reader.subscribe(&format!("out.{own}.>"));
        let mut next = || {
            block_on(async { timeout(PATIENCE, allowed.next()).await })
                .unwrap()
                .unwrap()
                .payload
        };
        reader.store(&format!("in.{own}-app.a"), event(own, "before"));
        assert_eq!(next(), event(own, "before"));

        let stored = nats.count("OUT");
        writer.store(&format!("in.{other}-app.a"), event(other, "private"));
        nats.messages("OUT", stored + 1);
        reader.store(&format!("in.{own}-app.a"), event(own, "after"));
        assert_eq!(next(), event(own, "after"));
        assert!(
            forbidden
                .iter_mut()
                .all(|subscriber| subscriber.next().now_or_never().is_none())
        );
    }
    assert_eq!(
        nats.count("DEAD"),
        0,
        "a route that a subscriber may not see leaves no trace"
    );
}

#[test]
fn neither_vendor_can_register_a_type_under_the_name_of_the_other() {
    let nats = server();
    let project = project(&nats);
    let gateway = project.start();
    for (own, other) in PAIRS {
        let register = |base: &str, vendor: &str| {
            let schema = json!({
                "$schema": "https://json-schema.org/draft/2020-12/schema",
                "$id": format!("gts://{base}{vendor}.app.store.refund_{own}.v1.0~"),
                "allOf": [{"$ref": format!("gts://{base}")}],
            });
            let request = client()
                .post(gateway.url("admin", "/gts/entities"))
                .json(&schema);
            send(request.bearer_auth(format!("{own}-secret-token")))
        };
        register(AUDIT, other).expect_status(403);
        register(&type_of(own), other).expect_status(403);
        register(&type_of(other), own).expect_status(403);
        register(AUDIT, own).expect_status(200);
    }
}
