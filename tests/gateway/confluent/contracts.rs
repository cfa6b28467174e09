//! `metadata` and `ruleSet`.

use super::*;

fn owned_by(owner: &str) -> Value {
    json!({ "metadata": { "properties": { "owner": owner } } })
}

#[test]
fn a_contract_is_kept_and_passes_to_the_next_version() {
    let gateway = project("").start();
    let api = api(&gateway);
    let rule = json!({ "name": "far", "kind": "CONDITION", "mode": "WRITE", "type": "CEL", "expr": "message.km > 0", "disabled": false });
    let contract = with(
        owned_by("fleet"),
        json!({ "ruleSet": { "domainRules": [rule] } }),
    );
    let plain = api.register("plain", &ride(&["km"]));
    let first = api.register("s", &with(ride(&["km"]), contract.clone()));
    assert!(first["warnings"].to_string().contains("does not run it"));
    assert_eq!(plain.get("warnings"), None);
    assert_ne!(plain["id"], first["id"]);
    assert_ne!(plain["guid"], first["guid"]);
    assert_eq!(api.register("s", &ride(&["km"]))["id"], first["id"]);

    let second = api.register("s", &ride(&["km", "tip?"]));
    for found in [
        second.clone(),
        api.get(&format!("/schemas/ids/{}", second["id"])),
    ] {
        assert_eq!(found["metadata"], contract["metadata"]);
        assert_eq!(found["ruleSet"], contract["ruleSet"]);
    }
    let third = api.register("s", &owned_by("billing"));
    assert_eq!(
        (&third["version"], &third["schema"]),
        (&json!(3), &second["schema"])
    );
    assert_eq!(
        api.get("/subjects/s/metadata?key=owner&value=fleet")["version"],
        2
    );
    assert_eq!(
        api.get("/schemas?ruleType=CEL").as_array().unwrap().len(),
        3
    );

    let twice = json!({ "ruleSet": { "domainRules": [rule, rule] } });
    assert_eq!(api.try_register("s", &twice), 42210);
}

#[test]
fn a_config_adds_defaults_and_overrides() {
    let gateway = project("").start();
    let api = api(&gateway);
    let config = json!({
        "defaultMetadata": { "properties": { "owner": "nobody", "tier": "low" } },
        "overrideMetadata": { "properties": { "zone": "eu" } },
    });
    api.ok("PUT /config/s", &config);
    let body = with(
        ride(&["km"]),
        json!({ "metadata": { "properties": { "owner": "fleet", "zone": "us" } } }),
    );
    let registered = api.register("s", &body);
    let properties = json!({ "owner": "fleet", "tier": "low", "zone": "eu" });
    assert_eq!(registered["metadata"]["properties"], properties);
    assert_eq!(api.register("s", &body), registered);
}

#[test]
fn only_versions_of_one_compatibility_group_are_compared() {
    let gateway = project("").start();
    let api = api(&gateway);
    api.ok("PUT /config/s", &json!({ "compatibilityGroup": "owner" }));
    let codes = [("a", "fleet"), ("b", "billing"), ("b", "fleet")]
        .map(|(field, owner)| api.try_register("s", &with(ride(&[field]), owned_by(owner))));
    assert_eq!(codes, [200, 200, 40901]);
}

#[test]
fn a_version_number_in_the_body_must_be_the_next() {
    let gateway = project("").start();
    let api = api(&gateway);
    let numbered = |version| with(ride(&["km"]), json!({ "version": version }));
    api.register("s", &ride(&["km"]));
    assert_eq!(api.try_register("s", &numbered(3)), 42201);
    let again = api.register("s", &numbered(2));
    assert_eq!(again["metadata"]["properties"]["confluent:version"], "2");
    assert_eq!(api.ok("POST /subjects/s", &ride(&["km"]))["version"], 2);
}
