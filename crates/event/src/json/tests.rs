//! Tests of the JSON scan, against `serde_json`.

use bytes::Bytes;
use gts_gateway_strategies::{seeded, texts};
use proptest::prelude::*;
use serde_json::Value;

use super::*;

fn documents() -> impl Strategy<Value = Value> {
    let text = texts("[a-c\"\\\\\n é😀/]{0,20}");
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        (-1e9..1e9f64).prop_map(Value::from),
        text.clone().prop_map(Value::from)
    ];
    leaf.prop_recursive(4, 40, 6, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..6).prop_map(Value::from),
            prop::collection::vec((text.clone(), inner), 0..6).prop_map(Value::from_iter)
        ]
    })
}

#[test]
fn a_scan_reads_what_serde_json_reads() {
    proptest!(seeded(400), |(document in documents())| {
        let pretty = format!("{document:#}");
        prop_assert_eq!(scan(pretty.as_bytes()).unwrap().root().to_value(), document.clone());
        prop_assert_eq!(compact(&pretty), document.to_string());
    });
}

#[test]
fn a_scan_refuses_what_serde_json_refuses() {
    let byte = prop::sample::select(b"{}[]\",:\\u0.-d \n\x00\xff".to_vec());
    proptest!(seeded(3000), |(document in documents(), at in any::<prop::sample::Index>(), byte in byte)| {
        let mut bytes = document.to_string().into_bytes();
        *at.get_mut(&mut bytes) = byte;
        match (scan(&bytes), serde_json::from_slice::<Value>(&bytes)) {
            (Err(error), Ok(_)) => prop_assert!(error.to_string().contains("repeated")),
            (ours, theirs) => prop_assert_eq!(ours.is_ok(), theirs.is_ok()),
        }
    });
}

#[test]
fn bad_text_is_refused_with_its_cause_and_place() {
    let many: String = (0..40).map(|n| format!("\"k{n}\":0,")).collect();
    for (text, message) in [
        (&b""[..], "the body is empty"),
        (b"{\"a\":\"\xff\"}", "not UTF-8 at line 1, column 7"),
        (
            b"{\"a\":1,\n \"a\":2}",
            "the key \"a\" is repeated in one object at line 2, column 2",
        ),
        (br#"{"a":1,"\u0061":2}"#, "the key \"a\" is repeated"),
        (br#"{"\/":{"b":1},"/":2}"#, "the key \"/\" is repeated"),
        (
            br#"[{"o":{"":1,"x":{"":0},"":2}}]"#,
            "the key \"\" is repeated",
        ),
        (
            format!("{{{many}\"k3\":1}}").as_bytes(),
            "the key \"k3\" is repeated",
        ),
        (
            "[".repeat(100_000).as_bytes(),
            "nested more than 128 deep at line 1, column 129",
        ),
        (br#""\ud800""#, "surrogate"),
        (b"{} {}", "expected the end"),
        (b"[01]", "expected `,` or `]`, found `1`"),
        (b"{\"a\":1,}", "a key in double quotes"),
    ] {
        let error = scan(text).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
    assert!(scan(format!("{}{}", "[".repeat(128), "]".repeat(128)).as_bytes()).is_ok());
}

#[test]
fn an_array_splits_into_unchecked_items() {
    let items = |text: &'static str, max_items| {
        split(&Bytes::from(text), max_items).map_err(|error| error.to_string())
    };
    assert_eq!(
        items(r#" [ {"a":1,"a":"],\""} , [1,2], x ] "#, 3).unwrap(),
        [r#"{"a":1,"a":"],\""}"#, "[1,2]", "x"]
    );
    assert_eq!(items("[ ]", 3).unwrap().len(), 0);
    for bad in ["[1,]", "[,1]", "[1", "[1}", "[1] 2", "{}", "[1,2,3,4]"] {
        assert!(items(bad, 3).is_err(), "{bad}");
    }
}
