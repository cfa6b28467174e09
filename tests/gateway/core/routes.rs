//! Which routes deliver, where to, and what one vendor may learn of another.

use serde_json::json;

use super::platform::*;

fn route(name: &str, pattern: &str, more: &str) -> String {
    format!("{{name: {name}, match: '{pattern}', sink: out, {more}}}")
}

#[test]
fn every_matching_route_delivers_but_only_the_most_specific_of_a_group() {
    let routes = [
        route("rest", "gts.*", "group: g"),
        route("orders", ORDER, "group: g"),
        route("large", &format!("{ORDER}[amount=1000]"), "group: g"),
        route("twin", ORDER, "group: g"),
        route(
            "copy",
            &format!("{BASE}abc.*"),
            "topic: '{vendor}.{type}.v{major}_{minor}.{principal}'",
        ),
    ];
    let project = platform(EMIT_ALL, &routes.join(","));
    assert_eq!(outcome(&project, PARCEL, ""), "rest>rest");
    assert_eq!(
        outcome(&project, ORDER_0, ""),
        "orders>orders copy>abc.order.v1_0.abc"
    );
    assert_eq!(
        outcome(&project, ORDER, r#""amount":1e3"#),
        "large>large copy>abc.order.v1_1.abc"
    );
}

#[test]
fn an_unsafe_value_in_a_topic_template_is_no_route() {
    let by_region = route("region", "gts.*", "topic: '{@to}'");
    let project = platform(EMIT_ALL, &by_region);
    assert_eq!(outcome(&project, PARCEL, r#""to":"eu""#), "region>eu");
    for value in [r#""../x""#, r#""a.b""#, r#"">""#, r#""dead""#, "null"] {
        assert_eq!(
            outcome(&project, PARCEL, &format!(r#""to":{value}"#)),
            "no_route",
            "{value}"
        );
    }
    assert_eq!(
        outcome(
            &platform(EMIT_ALL, &format!("{by_region},{ROUTE_ALL}")),
            PARCEL,
            ""
        ),
        "all>all region!no_route"
    );
}

#[test]
fn a_rendered_topic_never_feeds_a_source() {
    let project = platform(EMIT_ALL, "");
    let nats = "type: nats, url: 'nats://127.0.0.1:1'";
    project.write(
        "gateway.yaml",
        format!(
            "registry: {{dirs: [schemas]}}\npolicies: [policies]\ndead_letter: discard\nsinks: {{out: {{{nats}}}}}\n\
             sources: {{bus: {{{nats}, stream: IN, consumer: c, subjects: ['in.{{principal}}.>']}}}}\nroutes: [{}]",
            route("r", "gts.*", "topic: '{@to}.xyz.events'")
        ),
    );
    assert_eq!(
        outcome(&project, PARCEL, r#""to":"out""#),
        "r>out.xyz.events"
    );
    assert_eq!(outcome(&project, PARCEL, r#""to":"in""#), "no_route");
}

#[test]
fn the_topic_trait_gives_a_name_and_a_key_to_those_who_may_emit_on_it() {
    let by_trait = route("r", "gts.*", "topic: 'out.{topic}'");
    let project = platform(EMIT_ALL, &by_trait);
    let keyed = |more| {
        verdict(&project, &["gts-key=incoming"], event(ORDER, more))["deliveries"][0].clone()
    };
    let delivery = keyed(r#""order":{"number":42}"#);
    assert_eq!(
        (&delivery["topic"], &delivery["key"]),
        (&json!("out.eu.orders"), &json!("42"))
    );
    assert_eq!(keyed("")["key"], "incoming");
    assert_eq!(outcome(&project, PARCEL, ""), "no_route");
    assert_eq!(
        outcome(
            &platform(&format!("{{allow: [emit], match: '{BASE}'}}"), &by_trait),
            ORDER,
            ""
        ),
        "denied"
    );
    project.write(
        "schemas/all.json",
        project
            .read("schemas/all.json")
            .replace("eu.orders", "eu.>"),
    );
    assert_eq!(outcome(&project, ORDER, ""), "no_route");
}

#[test]
fn a_cast_stays_within_one_major_and_among_registered_minors() {
    let routes = ["v1.0", "latest", "v1.9", "v2.0"]
        .map(|cast| route(&cast.replace('.', "_"), ORDER, &format!("cast: {cast}")));
    let verdict = verdict(
        &platform(EMIT_ALL, &routes.join(",")),
        &[],
        event(ORDER_1, r#""channel":"kiosk""#),
    );
    assert_eq!(
        brief(&verdict),
        "v1_0>v1_0 latest>latest v1_9!cast_failed v2_0!cast_failed"
    );
    let [old, new] = [0, 1].map(|at| &verdict["deliveries"][at]);
    assert_eq!(
        (&old["event"], &old["headers"]["gts-cast-from"]),
        (&json!({ "type": ORDER_0 }), &json!(ORDER_1))
    );
    assert_eq!(
        (
            &new["event"]["channel"],
            new["headers"].get("gts-cast-from")
        ),
        (&json!("kiosk"), None)
    );
    assert_eq!(
        outcome(&platform(EMIT_ALL, &routes[2]), ORDER, ""),
        "cast_failed"
    );
}

#[test]
fn deny_rules_apply_to_a_default_that_a_cast_fills_in() {
    let routes = format!("{ROUTE_ALL},{}", route("new", ORDER, "cast: latest"));
    for denied in [ORDER, ORDER_1] {
        let project = platform(
            &format!("{EMIT_ALL}, {{deny: [emit], match: '{denied}[channel=web]'}}"),
            &routes,
        );
        assert_eq!(outcome(&project, ORDER_0, ""), "all>all new!denied");
        assert_eq!(
            outcome(&project, ORDER_0, r#""channel":"kiosk""#),
            "all>all new>new"
        );
    }
}

#[test]
fn a_route_that_its_subscriber_may_not_see_leaves_no_trace() {
    let sees = |pattern: &str| format!("{{allow: [subscribe], match: '{pattern}'}}");
    let blind_to = |pattern: &str| {
        format!(
            "{}, {{deny: [subscribe], match: '{pattern}', mode: shadow}}",
            sees("gts.*")
        )
    };
    for (reading, cast, type_id, more, delivered) in [
        (sees(ORDER), "none", ORDER_0, "", true),
        (sees(ORDER), "v1.9", PARCEL, "", false),
        (
            sees(&format!("{ORDER}[amount=1]")),
            "none",
            ORDER_0,
            r#""amount":2"#,
            false,
        ),
        (sees(ORDER_0), "v1.0", ORDER_1, "", true),
        (sees(ORDER_1), "v1.0", ORDER_1, "", false),
        (blind_to(ORDER_1), "v1.0", ORDER_1, "", false),
        (blind_to("gts.*[channel=web]"), "latest", ORDER_0, "", false),
    ] {
        let project = platform(
            EMIT_ALL,
            &route(
                "private",
                "gts.*",
                &format!("subscriber: reader, cast: {cast}"),
            ),
        );
        project.write("policies/all.yaml", policies(EMIT_ALL, &reading));
        let hidden = verdict(&platform(EMIT_ALL, ""), &[], event(type_id, more));
        let verdict = verdict(&project, &[], event(type_id, more));
        assert!(
            if delivered {
                brief(&verdict) == "private>private"
            } else {
                verdict == hidden
            },
            "{reading}: {verdict}"
        );
    }
}
