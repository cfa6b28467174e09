//! The table of docs/formats.md: a test for each column, and in it a case for each format.

use super::shop::{ALLOW_ALL, ROUTE_ALL, check, delivered, empty, order, outcome, process, shop};

/// One order, of 7 in the region `eu`, in the two versions of a format.
struct Bodies {
    format: &'static str,
    extension: &'static str,
    old: &'static [u8],
    /// With the currency `USD` and a count of 2.
    new: &'static [u8],
    upcast: &'static [u8],
    invalid: &'static [u8],
    /// An edit of the new schema that no old event survives.
    breaking: (&'static str, &'static str),
}

const JSON: Bodies = Bodies {
    format: "json",
    extension: "json",
    old: br#"{"region":"eu","amount":7,"lines":[{"sku":"a"}]}"#,
    new: br#"{"region":"eu","amount":7,"lines":[{"sku":"a","count":2}],"currency":"USD"}"#,
    upcast: br#"{"region":"eu","amount":7,"lines":[{"sku":"a","count":1}],"currency":"EUR"}"#,
    invalid: br#"{"region":"eu","amount":"7","lines":[]}"#,
    breaking: (r#""string""#, r#""boolean""#),
};

const FORMATS: [Bodies; 4] = [
    JSON,
    Bodies {
        format: "structure",
        ..JSON
    },
    Bodies {
        format: "avro",
        extension: "avsc",
        old: b"\x04eu\x0e\x02\x02a\x00",
        new: b"\x04eu\x06USD\x0e\x02\x02a\x04\x00",
        upcast: b"\x04eu\x06EUR\x0e\x02\x02a\x02\x00",
        invalid: b"\x00\x00\x00\x00\x63\x04eu\x0e\x00",
        breaking: (r#""string""#, r#""boolean""#),
    },
    Bodies {
        format: "protobuf",
        extension: "proto",
        old: b"\x0a\x02eu\x10\x07\x1a\x03\x0a\x01a",
        new: b"\x0a\x02eu\x10\x07\x1a\x05\x0a\x01a\x10\x02\x22\x03USD",
        upcast: b"\x0a\x02eu\x10\x07\x1a\x03\x0a\x01a",
        invalid: b"\x08\x01",
        breaking: ("string sku", "double sku"),
    },
];

fn casting(to: &str) -> String {
    format!("{{ name: cast, match: 'gts.abc.shop.*', sink: out, topic: all, cast: {to} }}")
}

#[test]
fn a_valid_body_passes_unchanged_and_no_other() {
    let project = shop(ALLOW_ALL, ROUTE_ALL);
    for Bodies {
        format,
        old,
        invalid,
        ..
    } in FORMATS
    {
        let id = order(format, 0);
        assert_eq!(delivered(&process(&project, &id, old)), old, "{format}");
        assert_eq!(
            outcome(&process(&project, &id, invalid)),
            "schema_violation",
            "{format}"
        );
        assert_eq!(
            outcome(&process(&project, &id, &old[..old.len() - 1])),
            "malformed",
            "{format}: truncated"
        );
        assert_eq!(
            outcome(&process(&project, &id, &[old, b"\0"].concat())),
            "malformed",
            "{format}: trailing"
        );
    }
    assert_eq!(
        outcome(&process(&project, &order("protobuf", 0), b"")),
        "routed"
    );
}

#[test]
fn an_incompatible_minor_is_refused_at_load() {
    check(&shop(ALLOW_ALL, ROUTE_ALL), 0);
    for Bodies {
        format,
        extension,
        breaking: (from, to),
        ..
    } in FORMATS
    {
        let project = shop(ALLOW_ALL, ROUTE_ALL);
        let file = format!("schemas/{}.{extension}", order(format, 1));
        project.write(&file, project.read(&file).replacen(from, to, 1));
        let report = check(&project, 1);
        assert!(
            report.contains(&order(format, 1)) && report.contains("breaks backward compatibility"),
            "{format}: {report}"
        );
    }
}

#[test]
fn a_cast_goes_up_and_down() {
    let (up, down) = (
        shop(ALLOW_ALL, &casting("latest")),
        shop(ALLOW_ALL, &casting("v1.0")),
    );
    for Bodies {
        format,
        old,
        new,
        upcast,
        ..
    } in FORMATS
    {
        assert_eq!(
            delivered(&process(&up, &order(format, 0), old)),
            upcast,
            "{format}"
        );
        assert_eq!(
            delivered(&process(&down, &order(format, 1), new)),
            old,
            "{format}"
        );
    }
}

#[test]
fn predicates_and_templates_read_decoded_fields() {
    let rules = "{ id: small, allow: [emit], match: 'gts.*', where: { amount: { lte: 7 }, 'lines[0].sku': a } },
        { id: dollars, deny: [emit], match: 'gts.*', where: { currency: USD } }";
    let project = shop(
        rules,
        "{ name: all, match: 'gts.*', sink: out, topic: 'orders.{@region}', key: amount }",
    );
    for Bodies {
        format, old, new, ..
    } in FORMATS
    {
        let delivery = &process(&project, &order(format, 0), old)["deliveries"][0];
        assert_eq!(
            [&delivery["topic"], &delivery["key"]],
            ["orders.eu", "7"],
            "{format}"
        );
        assert_eq!(
            process(&project, &order(format, 1), new)["rule"],
            "dollars",
            "{format}"
        );
    }
}

#[test]
fn deny_rules_apply_to_defaults_that_a_cast_fills_in() {
    let rules = format!(
        "{ALLOW_ALL}, {{ id: no, deny: [emit], match: 'gts.*', where: {{ currency: {{ in: [EUR, ''] }} }} }}"
    );
    let project = shop(&rules, &casting("latest"));
    for Bodies { format, old, .. } in FORMATS {
        assert_eq!(
            outcome(&process(&project, &order(format, 0), old)),
            "denied",
            "{format}"
        );
    }
}

#[test]
fn an_event_fits_every_type_of_its_chain() {
    let project = empty(ALLOW_ALL, ROUTE_ALL);
    let derived = "gts.abc.shop.base.event.v1~abc.shop.counted.event.v1~";
    project.write(
        "schemas/base.json",
        r#"{"$id": "gts.abc.shop.base.event.v1~", "properties": {"n": {"maximum": 5}}}"#,
    );
    project.write(
        &format!("schemas/{derived}.proto"),
        "syntax = 'proto3'; message Counted { int32 n = 1; }",
    );
    assert_eq!(outcome(&process(&project, derived, b"\x08\x05")), "routed");
    assert_eq!(
        outcome(&process(&project, derived, b"\x08\x06")),
        "schema_violation"
    );
}

#[test]
fn check_names_the_line_of_a_fault_in_any_format() {
    let structure = "{\"$schema\": \"https://json-structure.org/meta/core/v0/#\", \"$id\": \"gts://gts.abc.shop.bad.one.v1~\",\n\"name\": \"N\", \"type\": \"int8\", \"minimum\": 1}";
    for (extension, text, cause) in [
        ("json", structure, "`minimum` belongs to an extension"),
        (
            "avsc",
            "{\"type\": \"array\",\n\"items\": \"strng\"}",
            "unknown type `strng`",
        ),
        (
            "proto",
            "syntax = 'proto3';\nmessage M { Money m = 1; }",
            "Money",
        ),
    ] {
        let project = empty(ALLOW_ALL, ROUTE_ALL);
        project.write(
            &format!("schemas/gts.abc.shop.bad.one.v1~.{extension}"),
            text,
        );
        let report = check(&project, 1);
        assert!(
            report.contains(&format!(".{extension}:2:")) && report.contains(cause),
            "{report}"
        );
    }
}

#[cfg(feature = "xsd")]
mod xsd {
    use super::*;

    const BODY: &[u8] = b"<order><region>eu</region><amount>7</amount></order>";

    #[test]
    fn a_reader_with_a_mask_gets_no_xml() {
        let route = ROUTE_ALL.replace("sink:", "subscriber: abc, sink:");
        let allow = ALLOW_ALL.replace("emit]", "emit, subscribe]");
        for target in ["tag: pii", "path: region"] {
            let mask = format!("{{ match: 'gts.*', mask: [{{ {target}, with: drop }}] }}");
            let project = shop(&format!("{allow}, {mask}"), &route);
            let verdict = process(&project, &order("xml", 0), BODY);
            assert_eq!(outcome(&verdict), "cast_failed");
            assert!(
                project
                    .run(&["check"])
                    .stdout
                    .contains("XML cannot be masked")
            );
        }
    }

    #[test]
    fn a_valid_body_passes_unchanged_and_no_other() {
        let (project, id) = (shop(ALLOW_ALL, ROUTE_ALL), order("xml", 0));
        assert_eq!(delivered(&process(&project, &id, BODY)), BODY);
        assert_eq!(
            outcome(&process(&project, &id, b"<order/>")),
            "schema_violation"
        );
        assert_eq!(
            outcome(&process(
                &project,
                &id,
                &[b"<!DOCTYPE order>", BODY].concat()
            )),
            "malformed"
        );
    }

    #[test]
    fn an_endless_number_is_refused_unread() {
        let digits = format!("{}<!---->", "7".repeat(1000)).repeat(900);
        let body = format!("<order><region/><amount>{digits}</amount></order>");
        let verdict = process(
            &shop(ALLOW_ALL, ROUTE_ALL),
            &order("xml", 0),
            body.as_bytes(),
        );
        assert_eq!(
            verdict["errors"][0]["message"],
            "a value has over 32768 digits in a row"
        );
    }

    #[test]
    fn compatibility_and_casts_are_errors_at_load() {
        for (compatibility, routes, code, said) in [
            (
                "backward",
                ROUTE_ALL.to_owned(),
                1,
                "compatibility is not decided for XSD",
            ),
            (
                "none",
                casting("latest"),
                1,
                "a cast is not decided for XSD",
            ),
            ("none", ROUTE_ALL.to_owned(), 0, ""),
        ] {
            let project = shop(ALLOW_ALL, &routes);
            let file = |minor| format!("schemas/{}.xsd", order("xml", minor));
            project.write(
                &file(1),
                project.read(&file(0)).replace("xs:long", "xs:integer"),
            );
            let config = project.read("gateway.yaml");
            project.write(
                "gateway.yaml",
                config.replace(
                    "[schemas]",
                    &format!("[schemas], compatibility: {compatibility}"),
                ),
            );
            let report = check(&project, code);
            assert!(report.contains(said), "{report}");
            let processed = project.run_with_input(&["process", "--as", "shop"], "");
            assert_eq!(processed.code, code * 2, "{}", processed.stderr);
        }
    }

    #[test]
    fn a_predicate_cannot_be_evaluated() {
        let rule = |effect, region| {
            format!("{{ id: r, {effect}: [emit], match: 'gts.*', where: {{ region: {region} }} }}")
        };
        for rules in [
            rule("allow", "eu"),
            format!("{ALLOW_ALL}, {}", rule("deny", "us")),
        ] {
            assert_eq!(
                outcome(&process(&shop(&rules, ROUTE_ALL), &order("xml", 0), BODY)),
                "denied",
                "{rules}"
            );
        }
    }
}
