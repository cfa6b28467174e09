//! `schema push` and `schema pull`.

use serde_json::{Value, json};

use super::{BASE, ORDER, Registry, derived, keys, order};
use crate::harness::{Output, free_port, send, shared};

const SAMPLES: [&str; 4] = [
    "contoso-erp-jsons07",
    "inkjet-proto3",
    "lightbulb-avro",
    "smartoven-xsd",
];

impl Registry {
    fn schema_command(&self, args: &[&str]) -> Output {
        self.project.run(
            &[
                &["schema"],
                args,
                &["--url", &self.gateway.url("admin", "")],
            ]
            .concat(),
        )
    }
}

/// The format and document of each version in an xRegistry document, by its path.
fn documents(registry: &Value) -> Vec<(String, Value, Value)> {
    let mut found = Vec::new();
    for (group, entity) in registry["schemagroups"].as_object().unwrap() {
        for (schema, entity) in entity["schemas"].as_object().unwrap() {
            for (version, entity) in entity["versions"].as_object().unwrap() {
                found.push((
                    format!("{group}/{schema}/{version}"),
                    entity["format"].clone(),
                    entity["schema"].clone(),
                ));
            }
        }
    }
    found.sort_by(|left, right| left.0.cmp(&right.0));
    found
}

#[test]
fn the_sample_registries_export_with_the_schemas_they_were_imported_with() {
    let Some(folder) = shared("data/xregistry") else {
        return;
    };
    let (pushed, posted) = (Registry::start(), Registry::start());
    let mut expected = documents(&pushed.get("/xregistry/export"));
    for sample in SAMPLES {
        let file = folder.join(format!("{sample}.xreg.json"));
        let text = std::fs::read_to_string(&file).unwrap();
        pushed
            .schema_command(&["push", file.to_str().unwrap()])
            .expect_code(0);
        let reply =
            send(posted.request("POST", "/xregistry").body(text.clone())).expect_status(200);
        assert!(reply.header("warning").unwrap().contains("messagegroups"));
        expected.extend(documents(&serde_json::from_str(&text).unwrap()));
    }
    expected.sort_by(|left, right| left.0.cmp(&right.0));
    assert_eq!(expected.len(), 31);
    assert_eq!(
        documents(&pushed.schema_command(&["pull", "-"]).expect_code(0).json()),
        expected
    );
    assert_eq!(documents(&posted.get("/xregistry/export")), expected);
}

#[test]
fn what_is_pushed_is_pulled_and_loads_elsewhere() {
    let registry = Registry::start();
    let project = &registry.project;
    project.write("in/a.json", json!([order(1, json!({"title": "newer"})), {"id": format!("{ORDER}.1~abc.shop._.sample.v1")}]).to_string());
    project.write(
        "in/deep/b.yaml",
        format!("$id: {ORDER}.0~\nallOf: [{{ $ref: '{BASE}' }}]\n"),
    );
    project.write(
        "in/gts.lab.units._.avro.v1.0~.avsc",
        r#"{"type": "record", "name": "A", "fields": []}"#,
    );
    project.write(
        "in/gts.lab.units._.proto.v1.0~.proto",
        "syntax = \"proto3\";\nmessage A {}\n",
    );
    project.write("in/plain.yaml", "schemagroups: { g: { schemas: { s: { versions: { v1: { format: Thrift/1, schema: text } } } } } }");
    for _ in 0..2 {
        let outcome = registry
            .schema_command(&["push", "in", "--json"])
            .expect_code(0)
            .json();
        assert_eq!(
            [&outcome["versions"], &outcome["schemas"]],
            [&json!(6), &json!(5)]
        );
    }
    let expected = documents(&registry.get("/xregistry/export"));
    assert_eq!(expected.len(), 7);

    for copy in ["out", "out.json"] {
        registry.schema_command(&["pull", copy]).expect_code(0);
        let other = Registry::start();
        other
            .schema_command(&["push", project.path(copy).to_str().unwrap()])
            .expect_code(0);
        assert_eq!(
            documents(&other.get("/xregistry/export")),
            expected,
            "{copy}"
        );
    }
    let offline = Registry::project("");
    std::fs::rename(project.path("out"), offline.path("schemas/pulled")).unwrap();
    offline.run(&["check"]).expect_code(0);
    assert!(
        offline
            .run(&["schema", "list"])
            .stdout
            .contains("gts.lab.units._.proto.v1.0~")
    );

    let pulled = registry
        .schema_command(&["pull", "lab", "--match", "gts.lab.*", "--json"])
        .expect_code(0)
        .json();
    assert_eq!(pulled["files"].as_array().unwrap().len(), 2);
    let edited = pulled["files"][0].as_str().unwrap();
    project.write(edited, "edited");
    registry.schema_command(&["pull", "lab"]).expect_code(1);
    assert_eq!(project.read(edited), "edited");
    registry
        .schema_command(&["pull", "lab", "--force"])
        .expect_code(0);
    assert_ne!(project.read(edited), "edited");
}

#[test]
fn a_push_that_is_refused_registers_nothing_and_says_why() {
    let registry = Registry::start();
    let project = &registry.project;
    project.write("own/a.json", order(0, json!({})).to_string());
    project.write(
        "breaking/a.json",
        order(1, json!({"required": ["currency"]})).to_string(),
    );
    project.write(
        "foreign/a.json",
        derived(&format!("{BASE}xyz.bank._.payout.v1.0"), json!({})).to_string(),
    );
    project.write("broken/a.json", "{\n\"$id\": ");
    project.write("empty/notes.txt", "");
    let cases = [
        ("breaking", "abc", "currency"),
        ("foreign", "abc", "may not write"),
        ("broken", "abc", "a.json:2"),
        ("empty", "wrong", "GTS_TOKEN"),
    ];
    for (folder, token, cause) in cases {
        let output = registry
            .schema_command(&["push", "own", folder, "--token", token])
            .expect_code(1);
        assert!(output.stdout.contains(cause), "{folder}: {}", output.stdout);
    }
    assert_eq!(keys(&registry.get("/xregistry/schemagroups")), ["x"]);
    registry.schema_command(&["push", "empty"]).expect_code(1);
    registry.schema_command(&["push", "absent"]).expect_code(2);
    project
        .run(&[
            "schema",
            "push",
            "own",
            "--url",
            &format!("http://127.0.0.1:{}", free_port()),
        ])
        .expect_code(2);

    let address = registry.gateway.address("admin").to_string();
    project.write(
        "client.yaml",
        project
            .read("gateway.yaml")
            .replacen("127.0.0.1:0", &address, 1),
    );
    let mut command = project.command(&["-c", "client.yaml", "schema", "push", "own"]);
    Output::of(command.env("GTS_TOKEN", "xyz"), "").expect_code(1);
    Output::of(command.env("GTS_TOKEN", "abc"), "").expect_code(0);
}
