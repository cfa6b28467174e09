//! The JSON Schema Test Suite, through the scan and the validator that events go through.

use std::io::Write;
use std::path::Path;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::*;
use crate::Format;

#[derive(Deserialize)]
struct Group {
    description: String,
    schema: Value,
    tests: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    description: String,
    data: Box<RawValue>,
    valid: bool,
}

#[test]
fn the_json_schema_test_suite_passes_but_for_remote_documents() {
    let suite =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/json-schema-test-suite");
    if !suite.is_dir() {
        return writeln!(std::io::stderr(), "SKIPPED: {} is absent", suite.display()).unwrap();
    }
    let drafts = [
        ("draft7", "http://json-schema.org/draft-07/schema#"),
        (
            "draft2019-09",
            "https://json-schema.org/draft/2019-09/schema",
        ),
        (
            "draft2020-12",
            "https://json-schema.org/draft/2020-12/schema",
        ),
    ];
    let mut misses = Vec::new();
    for (draft, uri) in drafts {
        let (mut passed, mut remote) = (0, 0);
        for file in std::fs::read_dir(suite.join(draft)).unwrap() {
            let groups: Vec<Group> =
                serde_json::from_slice(&std::fs::read(file.unwrap().path()).unwrap()).unwrap();
            for Group {
                description,
                mut schema,
                tests,
            } in groups
            {
                if let Some(schema) = schema.as_object_mut() {
                    schema.entry("$schema").or_insert(json!(uri));
                }
                let text = schema.to_string();
                let mut faults = Faults::default();
                let definition =
                    Definition::from_text(id(BASE).to_buf(), Format::JsonSchema, &text).unwrap();
                let compiled = type_of(
                    &Catalog::new(Formats::Annotate).extend([definition], &mut faults),
                    BASE,
                );
                let needs_remote = ["nothing is fetched", "not a known draft"]
                    .iter()
                    .any(|cause| faults.to_string().contains(cause));
                if needs_remote && text.contains("localhost:1234") {
                    remote += tests.len();
                    continue;
                }
                for case in tests {
                    if !compiled.is_faulty() && accepts(&compiled, case.data.get()) == case.valid {
                        passed += 1;
                    } else {
                        misses.push(format!(
                            "{draft}: {description}: {} {faults}",
                            case.description
                        ));
                    }
                }
            }
        }
        println!("{draft}: {passed} pass, {remote} need a remote document");
        assert!(
            passed > 800 && remote < 60,
            "{draft}: {passed} pass, {remote} need a remote document"
        );
    }
    assert_eq!(misses, Vec::<String>::new());
}
