//! The views in the answer of `policy explain`: [`Views`].

use std::fmt;

use gts_gateway_engine::{Context, Reader, Snapshot, ViewPlan, Withheld, present};
use gts_gateway_event::Event;
use gts_gateway_id::Id;
use gts_gateway_policy::{Action, Principal};
use gts_gateway_relay::file::Line;
use serde::Serialize;

use super::route_views;

/// What a reader gets, or what each route's reader gets of a producer's event.
#[derive(Default, Serialize)]
pub(in crate::cli::policy) struct Views {
    #[serde(skip_serializing_if = "Option::is_none")]
    view: Option<ViewPlan>,
    /// The event as the reader gets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    delivered: Option<Line>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    routes: Vec<RouteView>,
}

#[derive(Serialize)]
struct RouteView {
    route: String,
    #[serde(flatten)]
    view: ViewPlan,
}

impl Views {
    /// The views that follow from an allowed `action` on `id`.
    pub(in crate::cli::policy) fn new(
        snapshot: &Snapshot,
        principal: &Principal,
        action: Action,
        id: Id<'_>,
        event: Option<&Event>,
    ) -> Self {
        let (type_id, mut views) = (id.type_id(), Self::default());
        if snapshot.catalog().instance(id).is_some() && event.is_none() {
            return views;
        }
        if action == Action::Emit {
            let routes = route_views(snapshot, type_id.as_id());
            views.routes = routes
                .map(|(route, view)| RouteView {
                    route: route.to_owned(),
                    view,
                })
                .collect();
        } else if action == Action::Subscribe {
            let mut view = snapshot.view_plan(Reader::new(principal), type_id.as_id());
            match event.map(|event| delivered(snapshot, principal, event)) {
                Some(Ok(event)) => views.delivered = Some(Line::of_event(&event)),
                Some(Err(why)) => view.withheld = Some(why),
                None => {}
            }
            views.view = Some(view);
        }
        views
    }
}

/// The event that a reader gets, or why it gets none.
pub(super) fn delivered(
    snapshot: &Snapshot,
    reader: &Principal,
    event: &Event,
) -> Result<Event, String> {
    match present(
        snapshot,
        Reader::new(reader),
        event.borrowed(),
        &Context::default(),
    ) {
        Ok(view) => Ok(view.apply_to(event)),
        Err(withheld) => Err(Withheld::to_string(&withheld)),
    }
}

impl fmt::Display for Views {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(view) = &self.view {
            writeln!(f, "view")?;
            describe(view, f)?;
        }
        if let Some(event) = &self.delivered {
            writeln!(f, "  {}", serde_json::json!(event))?;
        }
        for RouteView { route, view } in &self.routes {
            match &view.reader {
                Some(reader) => writeln!(f, "view of {reader}, on the route {route}")?,
                None => writeln!(f, "view on the route {route}, which has no subscriber")?,
            }
            describe(view, f)?;
        }
        Ok(())
    }
}

fn describe(view: &ViewPlan, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    if let Some(why) = &view.withheld {
        return writeln!(f, "  withheld: {why}");
    }
    match view.cast_by {
        Some(key) => writeln!(f, "  as {}, by `{key}`", view.delivered)?,
        None => writeln!(f, "  in the version that was sent")?,
    }
    for field in &view.masks {
        writeln!(
            f,
            "  {}: {}, by the rule {}",
            field.path, field.with, field.rule
        )?;
    }
    view.key
        .iter()
        .try_for_each(|mask| writeln!(f, "  the key: {mask}"))?;
    view.headers
        .iter()
        .try_for_each(|limit| writeln!(f, "  headers, by the {limit}"))
}
