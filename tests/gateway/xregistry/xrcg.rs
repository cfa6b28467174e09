//! The xRegistry project's own command-line client.

use serde_json::json;

use super::{Registry, keys};
use crate::harness::{Output, pypi};

#[test]
#[ignore = "installs 450 MB of Python packages"]
fn xrcg_adds_shows_and_removes_groups_and_schemas() {
    let tools = pypi(&["xrcg==0.11.0"]);
    let registry = Registry::start();
    let url = registry.gateway.url("admin", "/xregistry");
    let xrcg = |line: &str| {
        let mut command = tools.python();
        command
            .args(["-m", "xrcg", "catalog", "schemagroup"])
            .args(line.split(' '));
        command
            .args(["--catalog", &url, "--schemagroupid", "Shop"])
            .current_dir(registry.project.path(""));
        // Without a user's settings it keeps to its built-in model, and calls the catalog alone.
        command
            .env("XDG_CONFIG_HOME", registry.project.path(""))
            .env_remove("XREGISTRY_MODEL_PATH")
            .env("NO_PROXY", "*");
        Output::of(&mut command, "").expect_code(0)
    };
    let schema = json!({"type": "record", "name": "Order", "fields": []});
    registry.project.write("order.avsc", schema.to_string());

    xrcg("add --description Orders");
    xrcg("schema add --schemaid order --versionid 1 --format Avro/1.11 --schemafile order.avsc");
    let group = xrcg("show").json();
    assert_eq!(
        [&group["description"], &group["schemascount"]],
        [&json!("Orders"), &json!(1)]
    );
    assert_eq!(
        xrcg("schema show --schemaid order --versionid 1").json(),
        schema
    );
    xrcg("schema remove --schemaid order --versionid 1");
    assert_eq!(
        registry.get("/xregistry/schemagroups/Shop/schemas"),
        json!({})
    );
    xrcg("remove");
    assert_eq!(keys(&registry.get("/xregistry/schemagroups")), ["x"]);
}
