//! Tests of identifiers, patterns, queries and the prefix index.

use gts_gateway_strategies::{identifiers, patterns, seeded, texts};
use proptest::prelude::*;
use regex::Regex;
use serde_json::json;

use crate::*;

fn id(text: &str) -> Id<'_> {
    Id::parse(text).unwrap()
}

#[test]
fn the_parser_agrees_with_the_regular_expression_of_the_specification() {
    let segment = r"[a-z_][a-z0-9_]*\.".repeat(4) + r"v(0|[1-9][0-9]*)(?:\.(0|[1-9][0-9]*))?";
    let specified = Regex::new(&format!(r"^gts\.{segment}(?:~{segment})*~?$")).unwrap();
    let edits = prop::collection::vec(
        (
            any::<prop::sample::Index>(),
            0..3usize,
            texts("[a.~0v1_A* é-]{0,2}"),
        ),
        0..3,
    );
    let accepted = std::cell::Cell::new(0);
    proptest!(seeded(4000), |(text in identifiers(), edits in edits)| {
        let mut characters: Vec<char> = text.chars().collect();
        for (at, removed, inserted) in edits {
            let at = at.index(characters.len() + 1);
            characters.splice(at..(at + removed).min(characters.len()), inserted.chars());
        }
        let text: String = characters.into_iter().collect();
        prop_assert_eq!(Id::parse(&text).is_ok(), specified.is_match(&text), "{}", text);
        if let Ok(id) = Id::parse(&text) {
            accepted.set(accepted.get() + 1);
            prop_assert_eq!(format!("gts.{}", id.segments().map(|it| it.to_string()).collect::<String>()), text.clone());
        }
    });
    assert!(
        (1000..3000).contains(&accepted.get()),
        "{} accepted",
        accepted.get()
    );
}

#[test]
fn the_index_agrees_with_a_linear_scan() {
    proptest!(seeded(300), |(patterns in prop::collection::vec(patterns(), 1..40), text in identifiers())| {
        let patterns: Vec<Pattern> = patterns.iter().map(|text| Pattern::parse(text).unwrap()).collect();
        let mut index = PrefixIndex::default();
        patterns.iter().enumerate().for_each(|(at, pattern)| index.insert(pattern, at));
        let scanned = |keep: &dyn Fn(&Pattern) -> bool| (0..patterns.len()).filter(|at| keep(&patterns[*at])).collect::<Vec<_>>();
        let (mut matching, mut covering) = (Vec::new(), Vec::new());
        index.visit(id(&text), |at| matching.push(*at));
        index.visit_covering(&patterns[0], |at| covering.push(*at));
        matching.sort_unstable();
        covering.sort_unstable();
        prop_assert_eq!(matching, scanned(&|pattern| pattern.matches(id(&text))));
        prop_assert_eq!(covering, scanned(&|pattern| pattern.covers(&patterns[0])));
    });
}

#[test]
fn a_pattern_matches_as_its_regular_expression_does() {
    let major = Regex::new(r"(v[0-9]+)(~|$)").unwrap();
    proptest!(seeded(150), |(pattern in patterns(), texts in prop::collection::vec(identifiers(), 20))| {
        let end = if pattern.ends_with(['*', '~']) { "" } else { "$" };
        let stem = pattern.trim_end_matches('*').replace('.', "[.]");
        let stem = match stem.strip_suffix("[.]") {
            Some(version) if version.ends_with(['0', '1']) => format!("{version}([.~]|$)"),
            _ => stem,
        };
        let model = Regex::new(&format!("^{}{end}", major.replace_all(&stem, "$1([.][0-9]+)?$2"))).unwrap();
        for text in texts {
            prop_assert_eq!(Pattern::parse(&pattern).unwrap().matches(id(&text)), model.is_match(&text), "{} {}", pattern, text);
        }
    });
}

#[test]
fn patterns_match_by_whole_tokens() {
    let uuid = "gts.a.b.c.d.v1.2~7a1d2f34-5678-49ab-9012-abcdef123456";
    for (pattern, text, matches) in [
        ("gts.a.b.c.d.v0~*", "gts.a.b.c.d.v0.1~", true),
        ("gts.a.b.c.d.v0.1~*", "gts.a.b.c.d.v0.1~", true),
        ("gts.a.b.c.d.v0.1~*", "gts.a.b.c.d.v0.2~", false),
        ("gts.a.b.c.d.v0~abc.*", "gts.a.b.c.d.v0.1~", false),
        ("gts.a.b.c.d.v0.*", "gts.a.b.c.d.v1.0~", false),
        ("gts.a.b.c.d.v1~", "gts.a.b.c.d.v10~", false),
        ("gts.a.b.c.d.v1~", "gts.a.b.c.d.v1.4~e.f.g.h.v2~", true),
        ("gts.a.b.c.d.v1~", "gts.a.b.c.d.v1", false),
        ("gts.a.b.c.d.v1", "gts.a.b.c.d.v1.3", true),
        ("gts.a.b.c.d.v1", "gts.a.b.c.d.v1~", false),
        ("gts.a.b.c.d.v*", "gts.a.b.c.d.v7.1~e.f.g.h.v2", true),
        ("gts.abc.*", "gts.abcd.b.c.d.v1~", false),
        ("gts.a.b.c.d.v1~*", uuid, true),
        (uuid, uuid, true),
    ] {
        assert_eq!(
            Pattern::parse(pattern).unwrap().matches(id(text)),
            matches,
            "{pattern} on {text}"
        );
    }
    for bad in [
        "*",
        "gts*",
        "gts.a.b.c.msg*",
        "gts.a.b.c.d.v*~*",
        "gts.*.b.c.d.v1~",
        "gts.a.b.c.d.v1*",
        "gts.a.*@id",
        "gts.${principal.a}.*",
    ] {
        assert!(Pattern::parse(bad).is_err(), "{bad}");
    }
}

#[test]
fn an_error_names_the_bad_token_and_its_position() {
    for (text, token, position) in [
        ("gtx.a.b.c.d.v1~", "gtx", 1),
        (" gts.a.b.c.d.v1~", " gts", 1),
        ("gts.a.B.c.d.v1~", "B", 7),
        ("gts.a.b.9c.d.v1~", "9c", 9),
        ("gts.a.b.c.d.v01~", "v01", 13),
        ("gts.a.b.c.d.v1.2.3", "3", 18),
        ("gts.a.b.c.d.v1~ ", " ", 16),
        ("gts.a.b.c.d.v1~~", "", 16),
        (
            "gts.a.b.c.d.v99999999999999999999~",
            "v99999999999999999999",
            13,
        ),
        ("gts.a.b\n.c.d.v1~", "b\\n", 7),
    ] {
        let error = Id::parse(text).unwrap_err();
        assert_eq!(
            (error.token(), error.position()),
            (token, position),
            "{text}"
        );
    }
    let long = |length: usize| format!("gts.a.b.c.{}.v1~", "d".repeat(length - 14));
    assert!(Id::parse(&long(1024)).is_ok() && Id::parse(&long(1025)).is_err());
}

#[test]
fn an_identifier_gives_its_type_and_family() {
    let uuid = "7a1d2f34-5678-49ab-9012-abcdef123456";
    for (text, type_id, family) in [
        (
            "gts.a.b.c.d.v1.2~",
            "gts.a.b.c.d.v1.2~",
            "gts.a.b.c.d.v1~".to_owned(),
        ),
        (
            "gts.a.b.c.d.v1.2",
            "gts.a.b.c.d.v1.2~",
            "gts.a.b.c.d.v1".to_owned(),
        ),
        (
            "gts.a.b.c.d.v1.2~e.f.g.h.v3.4",
            "gts.a.b.c.d.v1.2~",
            "gts.a.b.c.d.v1.2~e.f.g.h.v3".to_owned(),
        ),
        (
            &format!("gts.a.b.c.d.v1.2~{uuid}"),
            "gts.a.b.c.d.v1.2~",
            format!("gts.a.b.c.d.v1~{uuid}"),
        ),
    ] {
        assert_eq!(
            (id(text).type_id().as_str(), id(text).family()),
            (type_id, family)
        );
    }
}

#[test]
fn uuids_are_those_of_the_specifications() {
    let order = id("gts.x.core.events.type.v1~abc.app._.order.v1.2~");
    let uuids = [Scope::Id, Scope::Major, Scope::Full].map(|scope| order.uuid(scope).to_string());
    assert_eq!(
        uuids,
        [
            "5ea72958-1a10-5803-b31c-495a6d3e34bc",
            "69c2f71a-9a68-5997-baab-316b3b208e08",
            "be5861b4-3bee-5cb2-8924-f048f27e4143"
        ]
    );
}

#[test]
fn queries_compare_text_numbers_and_patterns() {
    let document = json!({ "n": 1.50, "s": "a, b]", "t": true, "ref": "gts.a.b.c.d.v1.2~e.f.g.h.v1", "list": [{ "k": "7" }] });
    for (brackets, matches) in [
        (r#"[n="15e-1" t=true]"#, true),
        (r#"[ s="a, b]", list[0].k=7, list.0.k='7' ]"#, true),
        (r#"[list.0.k="7.0"]"#, false),
        (r#"[ref="gts.a.b.c.d.v1~e.*"]"#, true),
        (r#"[ref="gts.a.b.c.d.v2~"]"#, false),
        ("[list=*]", true),
        ("[absent=*]", false),
        (r#"[t=true, s="a"]"#, false),
    ] {
        let query = Query::parse(&format!("gts.a.*{brackets}")).unwrap();
        assert_eq!(
            query.matches(id("gts.a.b.c.d.v1"), &document),
            matches,
            "{brackets}"
        );
    }
    for bad in [
        "[",
        "[]",
        "[a]",
        "[a=]",
        "[a=\"b]",
        "[a!=b]",
        "[a=b]c",
        "[a..b=c]",
        "[a=\"gts.x*\"]",
        "[a=\"${principal.a}\"]",
    ] {
        assert!(Query::parse(&format!("gts.a.*{bad}")).is_err(), "{bad}");
    }
    assert_eq!(
        Selector::parse("gts.a.b.c.d.v1@list[0].k")
            .unwrap()
            .path
            .select(&document),
        Some(&json!("7"))
    );
    assert_eq!(
        Selector::parse("gts.a.b.c.d.v1@a..b")
            .unwrap_err()
            .position(),
        18
    );
}

#[test]
fn decimals_compare_exactly() {
    let ascending = [
        &["-1e999999999999999999999"][..],
        &["-9007199254740993"],
        &["-9007199254740992"],
        &["-0.5", "-5e-1"],
        &["0", "-0", "0.000", "0e99"],
        &["1e-400"],
        &["0.05", "5E-2"],
        &["10", "10.0", "1e1", "0.01e+3"],
        &["10.01"],
        &["123456789012345678901234567890"],
        &["123456789012345678901234567891"],
    ];
    let ranked = || {
        ascending
            .iter()
            .enumerate()
            .flat_map(|(rank, equal)| equal.iter().map(move |text| (rank, *text)))
    };
    for ((rank, text), (other_rank, other)) in
        ranked().flat_map(|one| ranked().map(move |another| (one, another)))
    {
        assert_eq!(
            Decimal::parse(text)
                .unwrap()
                .cmp(&Decimal::parse(other).unwrap()),
            rank.cmp(&other_rank),
            "{text} {other}"
        );
    }
    assert_eq!(
        ["1.0", "1.5e1", "1.55e1", "1e-400"].map(|text| Decimal::parse(text).unwrap().is_integer()),
        [true, true, false, false]
    );
}
