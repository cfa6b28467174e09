//! `admit` alone, with no route.

use std::slice;

use gts_gateway_event::{EventRef, Header};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::Mode::{Enforce, Shadow};

use super::{UNREGISTERED, V1_0, V1_1, borrowed, order, snapshot};
use crate::Reason::{Denied, Malformed, MissingId, SchemaViolation, UnknownType};
use crate::{Context, NotAdmitted, Reason, Snapshot, admit};

#[derive(Debug, PartialEq)]
enum Outcome {
    /// With the resolved type.
    Admitted(String),
    Shadowed(Reason),
    /// With the deciding rule.
    Rejected(Reason, Option<String>),
    Pending(String),
}

fn outcome(snapshot: &Snapshot, name: &str, event: EventRef<'_>, context: &Context<'_>) -> Outcome {
    match admit(
        snapshot,
        &snapshot.policies().principal(name),
        event,
        context,
    ) {
        Ok(admitted) => match admitted.shadow() {
            Some(reason) => Outcome::Shadowed(reason),
            None => Outcome::Admitted(admitted.type_id().to_string()),
        },
        Err(NotAdmitted::Rejected(rejection)) => {
            assert_eq!(rejection.principal.unwrap().name(), name);
            Outcome::Rejected(rejection.reason, rejection.rule.map(|it| it.id.to_string()))
        }
        Err(NotAdmitted::Pending(id)) => Outcome::Pending(id.to_string()),
    }
}

#[test]
fn an_event_is_admitted_rejected_pending_or_shadowed() {
    let snapshot = snapshot("[]");
    let admitted = |id: &str| Outcome::Admitted(id.to_owned());
    let by = |rule: &str, reason| Outcome::Rejected(reason, Some(rule.to_owned()));
    let rejected = |reason| Outcome::Rejected(reason, None);
    let pending = || Outcome::Pending(UNREGISTERED.to_owned());
    let minorless = "gts.abc.shop._.order.v1~";
    for (mode, name, body, expected) in [
        (Enforce, "shop", order(V1_0, 5), admitted(V1_0)),
        (Enforce, "shop", order(minorless, 5), admitted(V1_1)),
        (Enforce, "shop", order(V1_0, 1001), by("limit", Denied)),
        (Enforce, "billing", order(V1_0, 5), rejected(Denied)),
        (
            Enforce,
            "shop",
            order(V1_0, -1),
            by("orders", SchemaViolation),
        ),
        // A producer that is denied learns nothing about the schema.
        (Enforce, "billing", order(V1_0, -1), rejected(Denied)),
        (Enforce, "shop", "{".to_owned(), rejected(Malformed)),
        (Enforce, "shop", "{}".to_owned(), rejected(MissingId)),
        (Enforce, "shop", order(UNREGISTERED, 5), pending()),
        // Nothing is fetched for an event that is denied either way.
        (Enforce, "billing", order(UNREGISTERED, 5), rejected(Denied)),
        (
            Enforce,
            "shop",
            order(UNREGISTERED, 1001),
            by("limit", Denied),
        ),
        (Shadow, "shop", order(V1_0, 5), admitted(V1_0)),
        (Shadow, "shop", order(V1_0, 1001), Outcome::Shadowed(Denied)),
        (
            Shadow,
            "billing",
            order(V1_0, -1),
            Outcome::Shadowed(Denied),
        ),
        (
            Shadow,
            "shop",
            order(V1_0, -1),
            Outcome::Shadowed(SchemaViolation),
        ),
        (Shadow, "shop", order(UNREGISTERED, 5), pending()),
        (Shadow, "shop", "{".to_owned(), Outcome::Shadowed(Malformed)),
    ] {
        let context = Context {
            mode,
            ..Context::default()
        };
        let found = outcome(&snapshot, name, borrowed(&body), &context);
        assert_eq!(found, expected, "{mode:?} {name} {body}");
    }
}

#[test]
fn a_type_that_the_remote_registry_lacks_is_unknown() {
    let (snapshot, body) = (snapshot("[]"), order(UNREGISTERED, 5));
    let absent = IdBuf::parse(UNREGISTERED).unwrap();
    for (mode, expected) in [
        (
            Enforce,
            Outcome::Rejected(UnknownType, Some("orders".to_owned())),
        ),
        (Shadow, Outcome::Shadowed(UnknownType)),
    ] {
        let context = Context {
            mode,
            absent: slice::from_ref(&absent),
            ..Context::default()
        };
        assert_eq!(
            outcome(&snapshot, "shop", borrowed(&body), &context),
            expected
        );
    }
}

#[test]
fn a_header_names_the_type_and_must_agree_with_the_body() {
    let (snapshot, headers) = (snapshot("[]"), [Header::new("gts-type", V1_0)]);
    for (body, expected) in [
        (
            r#"{"total":5}"#.to_owned(),
            Outcome::Admitted(V1_0.to_owned()),
        ),
        (order(V1_1, 5), Outcome::Rejected(Reason::InvalidId, None)),
    ] {
        let event = EventRef {
            headers: &headers,
            ..borrowed(&body)
        };
        assert_eq!(
            outcome(&snapshot, "shop", event, &Context::default()),
            expected
        );
    }
}
