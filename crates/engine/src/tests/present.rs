//! `present` alone, with no producer and no route.

use gts_gateway_policy::Mode;
use serde_json::{Value, json};

use super::{UNREGISTERED, V1_0, V1_1, borrowed, order, snapshot};
use crate::{Context, Reader, Reason, View, Withheld, present};

#[derive(Debug, PartialEq)]
enum Outcome {
    Untouched,
    /// With the new type and body.
    Rewritten(String, Value),
    Denied,
    CastFailed,
    Unreadable(Reason),
    Pending(String),
}

fn outcome(result: Result<View, Withheld>) -> Outcome {
    match result {
        Ok(view) => view.rewritten().map_or(Outcome::Untouched, |it| {
            let body = serde_json::from_slice(it.body().unwrap()).unwrap();
            Outcome::Rewritten(it.type_id().to_string(), body)
        }),
        Err(Withheld::Denied { .. }) => Outcome::Denied,
        Err(Withheld::CastFailed { .. }) => Outcome::CastFailed,
        Err(Withheld::Unreadable(rejection)) => Outcome::Unreadable(rejection.reason),
        Err(Withheld::Pending(id)) => Outcome::Pending(id.to_string()),
    }
}

#[test]
fn an_event_is_untouched_rewritten_or_withheld_in_either_mode() {
    use Outcome::{CastFailed, Denied, Pending, Rewritten, Unreadable, Untouched};

    let snapshot = snapshot("[]");
    let in_dollars = json!({ "type": V1_1, "total": 5, "currency": "USD" }).to_string();
    let upcast = json!({ "type": V1_1, "total": 5, "currency": "EUR" });
    let downcast = json!({ "type": V1_0, "total": 5 });
    for (name, version, body, expected) in [
        ("billing", "none", order(V1_0, 5), Untouched),
        ("billing", "v1.0", order(V1_0, 5), Untouched),
        ("billing", "latest", order(V1_1, 5), Untouched),
        ("small-desk", "none", order(V1_0, 9), Untouched),
        (
            "billing",
            "latest",
            order(V1_0, 5),
            Rewritten(V1_1.into(), upcast),
        ),
        (
            "billing",
            "v1.0",
            in_dollars,
            Rewritten(V1_0.into(), downcast),
        ),
        ("shop", "none", order(V1_0, 5), Denied),
        ("small-desk", "none", order(V1_0, 10), Denied),
        // A deny also applies to a default that the cast fills in.
        ("dollar-desk", "none", order(V1_0, 5), Untouched),
        ("dollar-desk", "latest", order(V1_0, 5), Denied),
        // An event is validated only before a cast.
        ("billing", "none", order(V1_0, -1), Untouched),
        ("billing", "latest", order(V1_0, -1), CastFailed),
        ("billing", "v1.7", order(V1_0, 5), CastFailed),
        ("billing", "v2.0", order(V1_0, 5), CastFailed),
        // A reader that is denied does not learn that the cast would fail.
        ("shop", "v1.7", order(V1_0, 5), Denied),
        (
            "billing",
            "none",
            "{".to_owned(),
            Unreadable(Reason::Malformed),
        ),
        (
            "billing",
            "none",
            "{}".to_owned(),
            Unreadable(Reason::MissingId),
        ),
        (
            "billing",
            "none",
            order(UNREGISTERED, 5),
            Pending(UNREGISTERED.into()),
        ),
        ("shop", "none", order(UNREGISTERED, 5), Denied),
    ] {
        let reader = Reader {
            principal: &snapshot.policies().principal(name),
            version: version.parse().unwrap(),
        };
        for mode in [Mode::Enforce, Mode::Shadow] {
            let context = Context {
                mode,
                ..Context::default()
            };
            let found = outcome(present(&snapshot, reader, borrowed(&body), &context));
            assert_eq!(found, expected, "{mode:?} {name} {version} {body}");
        }
    }
}
