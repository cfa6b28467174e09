//! The versions that a principal accepts.

use super::*;

fn version(version: &str) -> String {
    format!("gts.abc.crm._.user.{version}~")
}

fn users() -> Vec<Definition> {
    let user = |it| object(&version(it), json!({ "mail": pii() }));
    let mut all: Vec<_> = ["v1.0", "v1.1", "v1.2", "v1.3", "v2.0"].map(user).into();
    all.push(object(V1_0, json!({})));
    all
}

#[test]
fn a_reader_gets_the_nearest_version_that_it_accepts() {
    for (accepts, sent, delivered) in [
        (&["v1.1"][..], "v1.1", Some("v1.1")),
        (&["v1.1"], "v1.0", Some("v1.1")),
        (&["v1.0", "v1.1", "v1.3"], "v1.2", Some("v1.1")),
        (&["v1.3", "v2.0", "v1.2"], "v1.0", Some("v1.2")),
        (&["v1"], "v1.1", Some("v1.1")),
        (&["v1.0", "v2.0"], "v2.0", Some("v2.0")),
        (&["v1.0"], "v2.0", None),
        (&["v1.9"], "v1.0", None),
    ] {
        let accepts = accepts
            .iter()
            .map(|it| version(it))
            .collect::<Vec<_>>()
            .join(", ");
        let (snapshot, event) = (
            valid(load(users(), "", &accepts, ROUTE)),
            event(&version(sent), "{}"),
        );
        let (verdict, delivered) = (verdict(&snapshot, &event), delivered.map(version));
        let on_route = verdict["deliveries"][0]["headers"]["gts-type"].as_str();
        assert_eq!(on_route, delivered.as_deref(), "{accepts} {sent}");
        assert_eq!(verdict["reason"] == "cast_failed", delivered.is_none());
        let by_proxy = presented(&snapshot, &event).ok();
        assert_eq!(
            by_proxy.as_ref().and_then(|it| it.headers[0].text()),
            on_route
        );
    }
}

#[test]
fn a_cast_on_the_route_goes_first_and_other_readers_and_types_are_left_alone() {
    let route =
        |name: &str, more: &str| format!("{{ name: {name}, match: 'gts.*', sink: out, {more} }}");
    let routes = [
        route("accepted", "subscriber: reader"),
        route("none", "subscriber: reader, cast: none"),
        route("latest", "subscriber: reader, cast: latest"),
        route("other", "subscriber: other"),
    ];
    let snapshot = valid(load(users(), "", USER, &format!("[{}]", routes.join(","))));
    let types = |sent: &str| {
        let deliveries = verdict(&snapshot, &event(sent, "{}"))["deliveries"].clone();
        (0..4).map(move |at| deliveries[at]["headers"]["gts-type"].clone())
    };
    assert!(types(USER_1_1).eq([USER, USER_1_1, &version("v1.3"), USER_1_1]));
    assert!(types(V1_0).eq([V1_0; 4]));
    // Both have the same roles, and share no plan.
    let profile = |name| snapshot.policies().principal(name).profile();
    assert_ne!(profile("reader"), profile("other"));
}

#[test]
fn shadow_mode_does_not_go_round_the_masks_of_the_accepted_version() {
    let rules = format!("{{ match: '{USER}', mask: [{{ path: mail, with: drop }}] }}");
    let event = event(&version("v2.0"), json!({ "mail": EMAIL }).to_string());
    for (rules, outcome) in [("", "routed"), (&rules, "rejected")] {
        let snapshot = valid(load(users(), rules, USER, ROUTE));
        assert_eq!(
            json!(verdict_in(Mode::Shadow, &snapshot, &event))["outcome"],
            outcome
        );
    }
}
