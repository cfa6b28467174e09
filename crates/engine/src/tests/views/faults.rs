//! What is wrong with a mask, when its file loads and against the schemas.

use super::*;
use crate::{review, unmatched_masks};

fn users() -> Vec<Definition> {
    let lines = json!({ "items": { "properties": { "card": {} } } });
    let map = json!({ "additionalProperties": { "type": "string" } });
    vec![
        object(USER, json!({ "mail": pii(), "free": { "type": "object" } })),
        object(USER_1_1, json!({ "lines": lines, "map": map })),
    ]
}

/// The first fault, after its severity.
fn first(faults: impl IntoIterator<Item = gts_gateway_document::Fault>) -> String {
    let severity = |is_error| if is_error { "error" } else { "warning" };
    (faults.into_iter().next()).map_or(String::new(), |it| {
        format!("{}: {it}", severity(it.is_error()))
    })
}

#[test]
fn a_mask_that_is_badly_written_is_an_error() {
    for (rule, message) in [
        (hide("{ tag: pii, with: hush }"), "\"hush\" is no mask"),
        (hide("{ tag: pii, with: { keep_last: -1 } }"), "is no mask"),
        (hide("{ tag: pii }"), "with"),
        (
            hide("{ tag: pii, path: a, with: drop }"),
            "either a `tag` or a `path`",
        ),
        (hide("{ path: 'a..b', with: drop }"), "bad path"),
        (hide(""), "lists nothing"),
        (
            hide("{ tag: pii, with: drop }").replace("id:", "allow: [subscribe], id:"),
            "`allow` does not belong",
        ),
        (
            hide("{ tag: pii, with: drop }").replace("id:", "where: { a: 1 }, id:"),
            "`where` does not belong",
        ),
        (
            hide("{ tag: pii, with: drop }").replace("gts.*", "gts.*[a=1]"),
            "no predicates",
        ),
        (
            hide("{ tag: pii, with: drop }").replace("gts.*", "gts.abc.crm._.user.v1"),
            "must end in `~`",
        ),
        (
            "{ match: 'gts.*', headers: ['a, b'] }".to_owned(),
            "no header name",
        ),
        (
            [
                hide("{ tag: a, with: drop }"),
                hide("{ tag: b, with: drop }"),
            ]
            .join(","),
            "defined twice",
        ),
    ] {
        let fault = first(load(users(), &rule, "", ROUTE).1.into_vec());
        assert!(
            fault.starts_with("error") && fault.contains(message),
            "{rule}: {fault}"
        );
    }
    let fault = first(
        load(users(), "", "gts.abc.crm._.user.v1.0", ROUTE)
            .1
            .into_vec(),
    );
    assert!(fault.contains("`accepts` is no type"), "{fault}");
}

#[test]
fn a_mask_that_would_hide_nothing_is_a_fault() {
    for (target, severity, message) in [
        ("path: mail", "", ""),
        ("path: lines.card", "", ""),
        ("path: 'lines[*].card'", "", ""),
        ("path: 'lines[2].card'", "", ""),
        ("path: map.any", "", ""),
        ("tag: PII", "", ""),
        ("path: lines.crad", "error", "did you mean `card`"),
        ("path: free.any", "error", "no registered version"),
        ("path: mail.host", "error", "no registered version"),
        ("tag: pi", "error", "did you mean `pii`"),
        ("tag: health", "warning", "the tag `health`"),
    ] {
        let mut snapshot = masking(users(), &format!("{{ {target}, with: drop }}"));
        let fault = first(review(&snapshot));
        assert!(
            fault.starts_with(severity) && fault.contains(message),
            "{target}: {fault}"
        );
        assert_eq!(fault.is_empty(), severity.is_empty(), "{target}: {fault}");
        snapshot.has_remote = true;
        assert!(!first(review(&snapshot)).starts_with("error"));
    }
}

#[test]
fn a_gateway_starts_before_the_types_of_its_masks_are_registered_but_check_fails() {
    let snapshot = masking(Vec::new(), "{ path: mail, with: drop }");
    assert!(first(review(&snapshot)).starts_with("warning"));
    assert!(first(unmatched_masks(&snapshot)).starts_with("error"));
}

#[test]
fn a_hash_without_a_key_is_an_error_and_withholds() {
    let snapshot = masking(users(), "{ tag: pii, with: hash }").with_mask_key(None);
    assert!(first(review(&snapshot)).contains("needs `masking.key`"));
    assert!(presented(&snapshot, &event(USER, "{}")).is_err());
}
