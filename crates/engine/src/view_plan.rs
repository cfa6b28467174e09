//! [`ViewPlan`]: how one reader gets the events of one type, for tools that explain it.

use std::sync::Arc;

use gts_gateway_event::Mask;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::MaskedField;
use serde::Serialize;

use crate::plan::{Casts, ReaderPlan};
use crate::route::{CastTo, Route};
use crate::{Reader, Snapshot};

/// What shapes a reader's view of a type.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ViewPlan {
    /// The reader. A route without a subscriber has none, and no mask covers it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reader: Option<Arc<str>>,
    /// Whether its rules allow any event of the type.
    #[serde(skip)]
    pub may_see: bool,
    /// The type that it gets.
    #[serde(rename = "type")]
    pub delivered: IdBuf,
    /// What asked for another version than was sent: `cast` or `accepts`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cast_by: Option<&'static str>,
    /// The masks that match the type, by id.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rules: Vec<Arc<str>>,
    /// The masked fields of the type that it gets.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub masks: Vec<MaskedField>,
    /// The mask on the producer's key, whatever that holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Mask>,
    /// Each limit on the producer's headers, in words, after the route or the rule that sets it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub headers: Vec<String>,
    /// Why it gets no event of the type, if none can be cast or masked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub withheld: Option<String>,
}

impl ViewPlan {
    pub(crate) fn new(
        plan: &ReaderPlan,
        reader: Option<&Arc<str>>,
        version: CastTo,
        route: Option<&Route>,
    ) -> Self {
        let masks = plan.masks.as_deref();
        let rules = || masks.into_iter().flat_map(|masks| &masks.rules);
        let of_route =
            route.and_then(|it| Some(format!("route `{}`: {}", it.name, it.headers.as_ref()?)));
        let of_rules =
            rules().filter_map(|it| Some(format!("rule `{}`: {}", it.id, it.headers.as_ref()?)));
        let cast_by = if version == CastTo::Accepted {
            "accepts"
        } else {
            "cast"
        };
        let unmasked = masks.and_then(|masks| masks.failure.as_ref());
        Self {
            reader: reader.cloned(),
            may_see: plan.may_allow(),
            delivered: plan.delivered.clone(),
            cast_by: (!matches!(plan.cast, Ok(None))).then_some(cast_by),
            rules: rules().map(|rule| rule.id.clone()).collect(),
            masks: (masks.and_then(|masks| masks.delivered.as_ref()))
                .map_or_else(Vec::new, |plan| plan.fields().to_vec()),
            key: rules().filter_map(|rule| rule.key).max(),
            headers: of_route.into_iter().chain(of_rules).collect(),
            withheld: plan.cast.as_ref().err().or(unmasked).cloned(),
        }
    }

    /// Whether anything but a route's own `cast` shapes the view.
    pub(crate) fn is_notable(&self) -> bool {
        self.cast_by == Some("accepts") || !self.rules.is_empty() || !self.headers.is_empty()
    }
}

impl Snapshot {
    /// How a reader gets the events of a type.
    pub fn view_plan(&self, reader: Reader<'_>, type_id: Id<'_>) -> ViewPlan {
        let renewed = self.policies().renewed(reader.principal);
        let (principal, version) = (renewed.as_ref().unwrap_or(reader.principal), reader.version);
        let plan = ReaderPlan::new(self, &self.type_plan(type_id), Some(principal), version);
        ViewPlan::new(&plan, Some(principal.shared_name()), version, None)
    }

    /// How a route delivers the events of a type. `None` if its pattern does not match the type.
    pub fn route_view_plan(&self, route: &Route, type_id: Id<'_>) -> Option<ViewPlan> {
        let type_plan = self.type_plan(type_id);
        let mut plans = type_plan.routes(self, Casts::On).iter();
        let plan = plans.find(|plan| plan.route.name == route.name)?;
        let reader = plan.subscriber.as_ref().map(|it| it.shared_name());
        Some(ViewPlan::new(&plan.reader, reader, route.cast, Some(route)))
    }
}
