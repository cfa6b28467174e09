//! The published samples of JSON Structure and xRegistry, unmodified.

use std::fs;

use serde_json::Value;

use super::shop::{ALLOW_ALL, ROUTE_ALL, check, empty, outcome, process};
use crate::harness::shared;

const ID: &str = "gts.abc.samples.structure.sample.v1~";

#[test]
fn a_json_structure_sample_is_valid_unless_it_breaks_the_draft() {
    let Some(root) = shared("data/json-structure") else {
        return;
    };
    let mut valid = 0;
    for folder in fs::read_dir(root)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
    {
        let project = empty(ALLOW_ALL, ROUTE_ALL);
        project.write(
            &format!("schemas/{ID}.struct.json"),
            fs::read(folder.join("schema.struct.json")).unwrap(),
        );
        if folder.ends_with("12-multiple-inheritance") {
            assert!(check(&project, 1).contains("`$extends` must name an abstract type"));
            continue;
        }
        for example in (1..=3).map(|number| folder.join(format!("example{number}.json"))) {
            let verdict = process(&project, ID, &fs::read(&example).unwrap());
            if folder.ends_with("07-unions") {
                let paths: Vec<_> = verdict["errors"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|error| &error["path"])
                    .collect();
                assert_eq!(paths, ["/processingTime"], "{example:?}");
            } else {
                assert_eq!(outcome(&verdict), "routed", "{example:?}: {verdict}");
                valid += 1;
            }
        }
        assert_eq!(
            outcome(&process(&project, ID, b"{}")),
            "schema_violation",
            "{folder:?}"
        );
    }
    assert_eq!(valid, 30);
}

#[test]
fn the_xregistry_samples_compile() {
    let Some(root) = shared("data/xregistry") else {
        return;
    };
    let samples = [
        ("lightbulb-avro", "avsc", 4),
        ("inkjet-proto3", "proto", 5),
        ("smartoven-xsd", "xsd", 5),
    ];
    for (file, extension, count) in samples
        .into_iter()
        .filter(|(_, extension, _)| cfg!(feature = "xsd") || *extension != "xsd")
    {
        let registry: Value =
            serde_json::from_slice(&fs::read(root.join(format!("{file}.xreg.json"))).unwrap())
                .unwrap();
        let groups = registry["schemagroups"].as_object().unwrap().values();
        let schemas: Vec<_> = groups
            .flat_map(|group| group["schemas"].as_object().unwrap().values())
            .collect();
        assert_eq!(schemas.len(), count, "{file}");

        let project = empty(ALLOW_ALL, ROUTE_ALL);
        let id = |number| format!("gts.abc.samples.xregistry.n{number}.v1~");
        for (number, schema) in schemas.into_iter().enumerate() {
            let schema = &schema["versions"]["1"]["schema"];
            let text = schema
                .as_str()
                .map_or_else(|| schema.to_string(), str::to_owned);
            project.write(&format!("schemas/{}.{extension}", id(number)), text);
        }
        check(&project, 0);
        for number in 0..count {
            assert_eq!(
                outcome(&process(&project, &id(number), b"\xff")),
                "malformed",
                "{file}: {number}"
            );
        }
    }
}
