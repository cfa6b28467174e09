//! Several readers of one stream, each with its own view.

use serde_json::{Value, json};

use super::platform::{ABC, ABC_NEWER, Platform};
use super::traffic::wait_for_acks;
use crate::harness::{Nats, Stored};

const EMAIL: &str = "ann@example.com";
const CARD: &str = "4111111111111234";
const KEY: &str = "0123456789abcdef0123456789abcdef";

/// `billing` reads the older minor without headers, `analyst` hashes, and `support` sees it all.
fn three_readers(nats: &Nats) -> Platform {
    let mut platform = Platform::on(nats);
    for id in [ABC, ABC_NEWER] {
        let file = format!("schemas/{id}.json");
        let mut schema: Value = serde_json::from_str(&platform.project.read(&file)).unwrap();
        // Only the newer minor has the tags.
        let tags = Vec::from_iter((id == ABC_NEWER).then_some("pii"));
        schema["properties"]["mail"] = json!({ "type": "string", "x-tags": tags });
        schema["properties"]["seen"] =
            json!({ "additionalProperties": { "type": "integer" }, "x-tags": tags });
        schema["properties"]["card"] = json!({ "type": "string" });
        platform.project.write(&file, schema.to_string());
    }
    let route = |name| json!({ "name": name, "match": "gts.abc.*", "sink": "out", "topic": format!("out.{name}"), "subscriber": name });
    platform.config["routes"] = ["billing", "analyst", "support"].map(route).into();
    platform.config["masking"] = json!({ "key": KEY });
    platform.config["audit"] = json!({ "path": "audit.jsonl", "sample": 1 });
    let policies = &mut platform.policies;
    policies["principals"]["billing"] = json!({ "roles": ["reader", "billing"], "accepts": [ABC] });
    policies["principals"]["analyst"] = json!({ "roles": ["reader", "analyst"] });
    policies["principals"]["support"] = json!({ "roles": ["reader"] });
    policies["roles"]["reader"] = json!([{ "allow": ["subscribe"], "match": "gts.abc.*" }]);
    let masks =
        json!([{ "tag": "pii", "with": "drop" }, { "path": "card", "with": { "keep_last": 4 } }]);
    policies["roles"]["billing"] =
        json!([{ "id": "cards", "match": "gts.abc.*", "mask": masks, "headers": [] }]);
    let masks = json!([{ "tag": "pii", "with": "hash" }, { "path": "card", "with": "redact" }]);
    policies["roles"]["analyst"] =
        json!([{ "id": "pseudonyms", "match": "gts.abc.*", "mask": masks }]);
    platform
}

fn order() -> Value {
    json!({ "type": ABC_NEWER, "n": 1, "currency": "USD", "mail": EMAIL, "card": CARD })
}

#[test]
fn three_readers_of_one_stream_get_three_views() {
    let nats = Nats::start();
    let _gateway = three_readers(&nats).start();
    let headers = [("gts-key", EMAIL), ("x-customer", EMAIL), ("x-shop", "7")];
    nats.publish("in.abc.orders", &headers, format!("{:#}", order()));

    let all = nats.messages("OUT", 3);
    let of = |reader: &str| {
        all.iter()
            .find(|it| it.subject == format!("out.{reader}"))
            .unwrap()
    };
    let headers_of =
        |it: &Stored| headers.map(|(name, _)| it.header(name).map(|it| it.replace("%40", "@")));
    let some = |text: &str| Some(text.to_owned());

    assert_eq!(of("support").body, format!("{:#}", order()));
    assert_eq!(
        headers_of(of("support")),
        [some(EMAIL), some(EMAIL), some("7")]
    );

    assert_eq!(
        of("billing").json(),
        json!({ "type": ABC, "n": 1, "card": "************1234" })
    );
    assert_eq!(headers_of(of("billing")), [None, None, None]);
    assert_eq!(of("billing").header("gts-cast-from"), Some(ABC_NEWER));

    let hash = "093e3dd9df951c5008225d533a0175475075f7551ed269c5e61fa29bc2819ae4";
    let masked =
        json!({ "type": ABC_NEWER, "n": 1, "currency": "USD", "mail": hash, "card": "REDACTED" });
    assert_eq!(of("analyst").json(), masked);
    assert_eq!(
        headers_of(of("analyst")),
        [some(hash), some(hash), some("7")]
    );
}

#[test]
fn what_cannot_be_masked_is_a_dead_letter_and_no_tagged_value_is_reported() {
    let nats = Nats::start();
    let mut platform = three_readers(&nats);
    platform.config["mode"] = json!("shadow");
    let lost =
        json!({ "name": "lost", "match": "gts.abc.*", "sink": "out", "topic": "nowhere.{@mail}" });
    platform.config["routes"].as_array_mut().unwrap().push(lost);
    let mut gateway = platform.start();
    let secret = "ann-of-oslo";
    let invalid = json!({ "type": ABC, "n": 1, "mail": secret, "seen": { secret: "yes" } });
    nats.publish("in.abc.orders", &[("gts-key", secret)], invalid.to_string());

    let letters = nats.messages("DEAD", 3);
    wait_for_acks(&nats);
    let mut failed: Vec<_> = (letters.iter())
        .map(|it| ["gts-route", "gts-reason"].map(|name| it.header(name).unwrap()))
        .collect();
    failed.sort_unstable();
    assert_eq!(
        failed,
        [
            ["analyst", "cast_failed"],
            ["billing", "cast_failed"],
            ["lost", "sink_refused"]
        ]
    );
    assert!(letters.iter().all(|letter| letter.json() == invalid));
    let delivered: Vec<_> = nats
        .messages("OUT", 1)
        .into_iter()
        .map(|it| it.subject)
        .collect();
    assert_eq!(delivered, ["out.support"]);

    let log = gateway.terminate().expect_code(0).stderr;
    let audit = platform.project.read("audit.jsonl");
    let details: String = letters
        .iter()
        .map(|it| it.header("gts-detail").unwrap())
        .collect();
    assert!(
        audit.contains("/seen/*") && details.contains("nowhere.{@mail}"),
        "{audit} {details}"
    );
    for report in [log, audit, details] {
        assert!(!report.contains(secret), "{report}");
    }
}

#[test]
fn the_id_of_a_masked_delivery_does_not_depend_on_what_is_masked() {
    let nats = Nats::start();
    let gateway = three_readers(&nats).start();
    for card in [CARD, "5500000000001234"] {
        let body = order().to_string().replace(CARD, card);
        gateway
            .post("web", &[("idempotency-key", "order-1")], body)
            .expect_status(202);
    }
    let mut readers: Vec<_> = nats
        .messages("OUT", 4)
        .into_iter()
        .map(|it| it.subject)
        .collect();
    readers.sort_unstable();
    assert_eq!(
        readers,
        ["out.analyst", "out.billing", "out.support", "out.support"]
    );
}

#[test]
fn process_shows_each_view_and_check_finds_a_misspelt_path() {
    let nats = Nats::start();
    let mut platform = three_readers(&nats);
    let args = ["process", "--as", "abc", "-"];
    let verdict = platform
        .written()
        .run_with_input(&args, order().to_string())
        .expect_code(0)
        .json();
    let masks = json!([
        { "path": "card", "with": { "keep_last": 4 }, "rule": "cards" },
        { "path": "mail", "with": "drop", "rule": "cards" },
        { "path": "seen", "with": "drop", "rule": "cards" },
    ]);
    let view = json!({
        "reader": "billing", "type": ABC, "cast_by": "accepts", "rules": ["cards"], "masks": masks,
        "headers": ["rule `cards`: no headers"],
    });
    assert_eq!(verdict["deliveries"][0]["view"], view);
    assert_eq!(verdict["deliveries"][2].get("view"), None);

    platform.policies["roles"]["billing"][0]["mask"][1]["path"] = json!("crad");
    platform.config["masking"]["key"] = json!("a short key");
    let report = platform.written().run(&["check"]).expect_code(1).stdout;
    for part in [
        "policies.yaml:",
        "the path `crad`",
        "did you mean `card`",
        "needs at least 32",
    ] {
        assert!(report.contains(part), "{part}: {report}");
    }
    assert!(!report.contains("a short key"));
}
