//! The spellings of xRegistry's later drafts.

use super::*;

const VERSIONS: &str = "/xregistry/schemagroups/lab/schemas/reading/versions";

#[test]
fn ancestorid_is_ancestor() {
    let registry = Registry::start();
    let put = |id: &str, body| registry.call("PUT", &format!("{VERSIONS}/{id}$details"), body);
    put("a", json!({})).expect_status(201);
    put("b", json!({})).expect_status(201);
    let mut third = put("c", json!({ "ancestorid": "a" }))
        .expect_status(201)
        .json();
    assert_eq!([&third["ancestor"], &third["ancestorid"]], ["a", "a"]);

    // A client sends back what it read, with the one spelling that it knows changed.
    for (name, value) in [("ancestorid", "b"), ("ancestor", "a")] {
        third[name] = value.into();
        third = put("c", third).expect_status(200).json();
        assert_eq!([&third["ancestor"], &third["ancestorid"]], [value, value]);
    }
    put("d", json!({ "ancestorid": "nowhere" })).expect_status(400);
}

#[test]
fn ignore_names_the_epoch() {
    let registry = Registry::start();
    let put =
        |query: &str, body| registry.call("PUT", &format!("{VERSIONS}/a$details{query}"), body);
    put("", json!({})).expect_status(201);
    expect_problem(put("", json!({ "epoch": 99 })), "mismatched_epoch");
    put("?ignore=epoch&specversion=1.0-rc4", json!({ "epoch": 99 })).expect_status(200);
}
