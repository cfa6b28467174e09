//! [`decide`]: the relay's decision. It admits an event, then presents it on each matching route.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::sync::Arc;

use bytes::Bytes;
use gts_gateway_event::{Attributes, Event, Header, STRUCTURED, without_bom};
use gts_gateway_policy::{Mode, Principal, Rule};
use smallvec::SmallVec;

use crate::admit::{Authorization, Producer, Validity};
use crate::identify::UNKNOWN_TYPE;
use crate::plan::{Casts, RouteGrants, RoutePlan, verify_topic};
use crate::present::{Changes, Failure, Sent, Visible};
use crate::route::{BoundTemplate, Route};
use crate::{
    Admitted, Context, Delivery, Reason, Rejection, Routed, Snapshot, Undelivered, Verdict,
};

/// Admits one event, and makes a [`Delivery`] for each matching route.
///
/// The producer's denies also apply to the defaults that a route's cast fills in. Neither half
/// applies them, because only a relay knows both the producer and the reader.
pub fn decide(
    snapshot: &Snapshot,
    principal: &Principal,
    event: &Event,
    context: &Context<'_>,
) -> Verdict {
    let renewed = snapshot.policies().renewed(principal);
    let principal = renewed.as_ref().unwrap_or(principal);
    let producer = Producer {
        snapshot,
        principal,
        context,
    };
    match producer.admit(event.borrowed()) {
        Ok(ref admitted) if let Some(id) = admitted.plan.type_plan.pending(context) => {
            Verdict::Pending(id.clone())
        }
        Ok(ref mut admitted) => {
            let (rule, shadow) = (admitted.rule.take(), admitted.shadow.take());
            Router {
                producer,
                admitted,
                event,
            }
            .route(rule, shadow)
        }
        Err(refused) => refused.into(),
    }
}

/// Routes one admitted event.
struct Router<'a> {
    producer: Producer<'a>,
    admitted: &'a Admitted<'a>,
    event: &'a Event,
}

/// A route that takes the event, and whose subscriber may see it.
type Match<'a> = (&'a RoutePlan, &'a RouteGrants, Visible<'a>);

/// Why a matching route delivers nothing.
enum RouteFailure {
    /// The reason, the detail, and the deny rule if there is one.
    Undelivered(Reason, String, Option<Arc<Rule>>),
    /// The event cannot be masked, for this cause. Shadow mode does not let it through.
    Unmasked(String),
    /// The subscriber may not see the event after its cast.
    Hidden,
    /// A failure that shadow mode lets through. All routes start again, to carry the mark.
    Shadowed(Box<Rejection>),
}

/// Drops each route whose group has a higher-ranked match. The rest keep their order.
fn keep_best_of_each_group<'a>(matching: &mut SmallVec<[Match<'a>; 2]>) {
    let routes = matching.iter().map(|&(plan, ..)| &*plan.route);
    let mut best: SmallVec<[&'a Route; 8]> = routes.filter(|it| it.group.is_some()).collect();
    best.sort_unstable_by_key(|&route| (&route.group, Reverse(route.rank())));
    best.dedup_by(|a, b| a.group == b.group);
    matching.retain(|(plan, ..)| {
        let found = best.binary_search_by(|it| it.group.cmp(&plan.route.group));
        let winner = found.ok().and_then(|at| best.get(at));
        winner.is_none_or(|winner| winner.order == plan.route.order)
    });
}

impl<'a> Router<'a> {
    #[inline]
    fn route(&self, rule: Option<Arc<Rule>>, set_aside: Option<Box<Rejection>>) -> Verdict {
        let shadow = set_aside.as_ref().map(|it| it.reason);
        let observes = self.producer.context.observes;
        let matching = match self.admitted.validity {
            _ if observes => SmallVec::new(),
            Validity::Valid => self.matching(Casts::On),
            Validity::Invalid | Validity::Unreadable => self.matching(Casts::Off),
        };
        let (mut deliveries, mut undelivered) = (Vec::with_capacity(1), Vec::new());
        for &(plan, grants, visible) in &matching {
            let delivered = match self.deliver((plan, grants, visible), shadow) {
                Err(RouteFailure::Undelivered(Reason::CastFailed, detail, _))
                    if self.producer.context.mode == Mode::Shadow =>
                {
                    self.deliver_uncast(plan, detail, shadow)
                }
                delivered => delivered,
            };
            match delivered {
                Err(RouteFailure::Unmasked(detail)) => undelivered.push(Undelivered {
                    route: plan.route.name.clone(),
                    reason: Reason::CastFailed,
                    detail,
                    rule: None,
                }),
                Ok(delivery) => deliveries.push(delivery),
                Err(RouteFailure::Undelivered(reason, detail, rule)) => {
                    undelivered.push(Undelivered {
                        route: plan.route.name.clone(),
                        reason,
                        detail,
                        rule,
                    })
                }
                Err(RouteFailure::Hidden) => {}
                Err(RouteFailure::Shadowed(why)) => {
                    return self.route(why.rule.clone().or(rule), Some(why));
                }
            }
        }
        if deliveries.is_empty() && !observes {
            // An event that cannot be read has no route for that reason.
            let own = set_aside.filter(|_| self.admitted.validity == Validity::Unreadable);
            return Verdict::Rejected(Rejection {
                principal: Some(self.producer.principal.clone()),
                ..own.map_or_else(|| self.rejection(undelivered, rule), |own| *own)
            });
        }
        Verdict::Routed(Routed {
            principal: self.producer.principal.clone(),
            type_id: self.admitted.type_id().clone(),
            instance: self.admitted.event.instances.first().cloned(),
            rule,
            shadow,
            shadow_detail: set_aside.map(|it| it.detail.into()),
            deprecated: (self.admitted.plan.type_plan.schema.as_ref())
                .and_then(|schema| schema.lifecycle().deprecation.clone()),
            deliveries,
            undelivered,
        })
    }

    /// The rejection of an event that no route delivered.
    #[cold]
    fn rejection(&self, undelivered: Vec<Undelivered>, rule: Option<Arc<Rule>>) -> Rejection {
        let first = undelivered
            .into_iter()
            .min_by_key(|it| (it.reason, it.rule.is_none()));
        let (reason, detail, rule) = match first {
            Some(it) if it.reason == Reason::Denied => (it.reason, it.detail, it.rule),
            Some(it) => (it.reason, it.detail, rule),
            None => (
                Reason::NoRoute,
                "no route matches this event".to_owned(),
                rule,
            ),
        };
        let Admitted { event, plan, .. } = self.admitted;
        *event.rejection(&plan.type_plan, reason, detail, rule.as_ref())
    }

    /// In shadow mode, an event whose cast fails goes as it was sent, if its reader may see that.
    #[cold]
    fn deliver_uncast(
        &self,
        plan: &RoutePlan,
        detail: String,
        shadow: Option<Reason>,
    ) -> Result<Delivery, RouteFailure> {
        let mut uncast = self.matching(Casts::Off).into_iter();
        let found = uncast.find(|(other, ..)| other.route.order == plan.route.order);
        match found.filter(|(other, ..)| {
            other
                .reader
                .masks
                .as_ref()
                .is_none_or(|it| it.failure.is_none())
        }) {
            None => Err(RouteFailure::Undelivered(Reason::CastFailed, detail, None)),
            Some(_) if shadow.is_none() => Err(RouteFailure::Shadowed(Rejection::boxed(
                Reason::CastFailed,
                detail,
            ))),
            Some(found) => self.deliver(found, shadow),
        }
    }

    /// An unreadable event goes to no subscriber, and without a type only where every type goes.
    #[cold]
    fn takes_unreadable(&self, route: &Route) -> bool {
        route.subscriber.is_none()
            && (self.admitted.type_id().as_str() != UNKNOWN_TYPE
                || route.query.pattern.is_everything())
    }

    /// The matching routes. Of each group, only the most specific one is kept.
    #[inline]
    fn matching(&self, casts: Casts) -> SmallVec<[Match<'a>; 2]> {
        let Producer {
            snapshot,
            principal,
            context,
        } = self.producer;
        let event = &self.admitted.event;
        let attributes = event.body.selected();
        let mut matching = SmallVec::<[Match<'a>; 2]>::new();
        for (plan, grants) in self.admitted.plan.routes(snapshot, principal, casts) {
            let route = &plan.route;
            if context.only_route.is_none_or(|only| *only == *route.name)
                && (self.admitted.validity != Validity::Unreadable || self.takes_unreadable(route))
                && route.matches_event(&event.instances, attributes)
                && let Some(visible) =
                    plan.reader
                        .authorize(snapshot, plan.subscriber.as_ref(), event)
            {
                matching.push((plan, grants, visible));
            }
        }
        if matching.len() > 1 {
            keep_best_of_each_group(&mut matching);
        }
        matching
    }

    #[inline]
    fn deliver(
        &self,
        (plan, grants, visible): Match<'_>,
        shadow: Option<Reason>,
    ) -> Result<Delivery, RouteFailure> {
        let event = &self.admitted.event;
        let sent = event.body.selected();
        if let Some(on_topic) = &grants.topic {
            let authorization = self.producer.authorize_by(on_topic, sent);
            self.enforce(
                authorization,
                shadow,
                "may not emit to the topic of this type",
            )?;
        }
        let needs_defaults = grants.after_cast.is_some()
            || grants.after_migration.is_some()
            || plan.reads_attributes();
        let changes = (visible.changes(self.sent(), needs_defaults)).map_err(|it| match it {
            Failure::Cast(cause) => RouteFailure::Undelivered(Reason::CastFailed, cause, None),
            Failure::Mask(cause) => RouteFailure::Unmasked(cause),
            Failure::Denied => RouteFailure::Hidden,
        })?;
        let attributes = changes.as_ref().map_or(sent, |it| it.attributes(sent));
        if let (Some(after_cast), Attributes::Filled { .. }) = (&grants.after_cast, attributes) {
            let authorization = self.producer.authorize_event(after_cast, event, attributes);
            self.enforce(
                authorization,
                shadow,
                "may not emit a default that the cast fills in",
            )?;
        }
        for (denies, values) in grants
            .after_migration
            .iter()
            .flat_map(|it| it.with(attributes))
        {
            // The event was allowed as it was sent, so it needs no allow here.
            if let denied @ (Authorization::Denied { deny: Some(_), .. }
            | Authorization::Shadowed { deny: Some(_), .. }) =
                self.producer.authorize_by(denies, values)
            {
                self.enforce(
                    denied,
                    shadow,
                    "may not emit what the migration makes of this event",
                )?;
            }
        }
        self.address(plan, changes.as_deref(), attributes, shadow)
    }

    #[inline]
    fn sent(&self) -> Sent<'a> {
        Sent {
            type_plan: &self.admitted.plan.type_plan,
            event: self.event.borrowed(),
            is_valid: self.admitted.validity == Validity::Valid,
        }
    }

    fn enforce(
        &self,
        authorization: Authorization,
        shadow: Option<Reason>,
        what: &str,
    ) -> Result<(), RouteFailure> {
        let detail = || format!("`{}` {what}", self.producer.principal.name());
        match authorization {
            Authorization::Denied { deny, .. } => {
                Err(RouteFailure::Undelivered(Reason::Denied, detail(), deny))
            }
            Authorization::Shadowed { deny, .. } if shadow.is_none() => {
                Err(RouteFailure::Shadowed(Box::new(Rejection {
                    rule: deny,
                    ..Rejection::new(Reason::Denied, detail())
                })))
            }
            _ => Ok(()),
        }
    }

    /// Gives a view its topic, key and headers.
    #[inline]
    fn address(
        &self,
        plan: &RoutePlan,
        changes: Option<&Changes>,
        attributes: Attributes<'_>,
        shadow: Option<Reason>,
    ) -> Result<Delivery, RouteFailure> {
        let no_route = |detail: String| RouteFailure::Undelivered(Reason::NoRoute, detail, None);
        let principal = self.producer.principal;
        let template = plan
            .topic
            .as_ref()
            .map_err(|cause| no_route(cause.clone()))?;
        let topic = if plan.shared.topic.is_some() {
            None
        } else {
            let topic = template
                .topic(principal.name(), attributes)
                .map_err(no_route)?;
            verify_topic(&plan.route, &topic).map_err(no_route)?;
            Some(topic)
        };
        let key = plan
            .key
            .as_ref()
            .and_then(|key| key.key(principal.name(), attributes));
        Ok(Delivery {
            shared: plan.shared.clone(),
            principal: principal.clone(),
            topic,
            key: key
                .map(|key| self.to_bytes(key))
                .or_else(|| self.incoming_key(plan, changes)),
            body: (changes.and_then(|it| it.body.clone())).or_else(|| self.body_as_sent()),
            timestamp: self.event.timestamp,
            passed: self.passed_headers(&plan.route, changes),
            hops: self.admitted.event.hops + 1,
            shadow,
        })
    }

    /// The producer's key, as the subscriber may see it.
    #[inline]
    fn incoming_key(&self, plan: &RoutePlan, changes: Option<&Changes>) -> Option<Bytes> {
        let key = self.event.key.as_ref()?;
        // A tombstone has no values to compare its key with. That stands for the route's own key.
        let mask = plan.key.as_ref().filter(|_| self.event.body.is_none());
        let own = plan.reader.masks.as_ref().and_then(|it| it.key.as_ref());
        match mask.and_then(BoundTemplate::mask) {
            Some(mask) if own.is_none_or(|own| own.with() <= mask.with()) => {
                mask.key(key).map(Bytes::from)
            }
            _ => (changes.and_then(|it| it.key.clone())).unwrap_or_else(|| Some(key.clone())),
        }
    }

    /// The original body, without a byte-order mark before JSON.
    #[inline]
    fn body_as_sent(&self) -> Option<Bytes> {
        let body = self.event.body.as_ref()?;
        Some(if self.admitted.event.body.is_json() {
            body.slice(body.len() - without_bom(body).len()..)
        } else {
            body.clone()
        })
    }

    /// Text as bytes, without a copy if it lies in the body.
    #[inline]
    fn to_bytes(&self, text: Cow<'_, str>) -> Bytes {
        match &self.event.body {
            Some(body) if body.as_ptr_range().contains(&text.as_ptr()) => {
                body.slice_ref(text.as_bytes())
            }
            _ => text.into_owned().into(),
        }
    }

    #[inline]
    fn passed_headers(&self, route: &Route, changes: Option<&Changes>) -> Vec<Header> {
        let headers = changes.and_then(|it| it.headers.as_ref());
        let is_listed =
            |header: &&Header| route.headers.as_ref().is_none_or(|it| it.passes(header));
        let mut passed: Vec<Header> = (headers.unwrap_or(&self.event.headers).iter())
            .filter(|header| header.passes_through() && is_listed(header))
            .cloned()
            .collect();
        if self.admitted.event.body.envelope().is_some()
            && self.event.header("content-type").is_none()
        {
            passed.push(Header::new("content-type", STRUCTURED));
        }
        passed
    }
}
