//! The last stage: one [`Delivery`] for each matching route, cast, addressed and keyed.

use std::{borrow::Cow, sync::Arc};

use bytes::Bytes;
use smallvec::SmallVec;

use super::{
    Delivery, Reason, Routed, Undelivered,
    authorization::Ruling,
    body::Data,
    case::Case,
    leg::{Cast, Casts, Leg, check_topic},
    plan::{LegGrants, Plan},
    stop::Stop,
    validation::Cleared,
};
use crate::{
    event::{Attributes, Header, STRUCTURED, cloudevent, json::scan, without_bom},
    policy::Rule,
    schema,
};

/// Why a matching route delivers nothing.
enum Setback {
    /// With the deny behind it, if there is one.
    Undelivered(Reason, String, Option<Arc<Rule>>),
    /// The subscriber may not see what the cast made of the event.
    Hidden,
    /// A denial that shadow mode lets through, for which all routes start again, uncast.
    Shadowed(Option<Arc<Rule>>),
}

impl Case<'_> {
    #[inline]
    pub(super) fn dispatch(&self, cleared: Cleared) -> Result<Routed, Stop> {
        let type_id = &self.plan.course.type_id;
        let uncast = cleared.shadow.and_then(|_| {
            self.snapshot
                .plan(self.principal, type_id.as_str(), Casts::Off)
                .ok()
        });
        let (mut deliveries, mut undelivered) = (Vec::with_capacity(1), Vec::new());
        for (leg, grants) in self.matching(uncast.as_deref().unwrap_or(self.plan)) {
            match self.deliver(leg, grants, cleared.shadow) {
                Ok(delivery) => deliveries.push(delivery),
                Err(Setback::Undelivered(reason, detail, rule)) => undelivered.push(Undelivered {
                    route: leg.route.name.clone(),
                    reason,
                    detail,
                    rule,
                }),
                Err(Setback::Hidden) => {}
                Err(Setback::Shadowed(rule)) => {
                    return self.dispatch(Cleared {
                        rule,
                        shadow: Some(Reason::Denied),
                    });
                }
            }
        }
        let Cleared { rule, shadow } = cleared;
        if deliveries.is_empty() {
            let rejection = match undelivered
                .into_iter()
                .min_by_key(|undelivered| (undelivered.reason, undelivered.rule.is_none()))
            {
                Some(Undelivered {
                    reason: Reason::Denied,
                    detail,
                    rule: deny,
                    ..
                }) => self.rejection(Reason::Denied, detail, deny.as_ref()),
                Some(Undelivered { reason, detail, .. }) => {
                    self.rejection(reason, detail, rule.as_ref())
                }
                None => self.rejection(
                    Reason::NoRoute,
                    "no route matches this event",
                    rule.as_ref(),
                ),
            };
            return Err(rejection.into());
        }
        let (principal, type_id, instance) = (
            self.principal.clone(),
            type_id.clone(),
            self.instances.first().cloned(),
        );
        Ok(Routed {
            principal,
            type_id,
            instance,
            rule,
            shadow,
            deliveries,
            undelivered,
        })
    }

    /// The legs that take the event, less those that a more specific one of their group displaces.
    #[inline]
    fn matching<'p>(&self, plan: &'p Plan) -> SmallVec<[(&'p Leg, &'p LegGrants); 4]> {
        let mut matching = SmallVec::<[(&Leg, &LegGrants); 4]>::new();
        for (leg, grants) in plan.course.legs.iter().zip(&plan.legs) {
            if self
                .context
                .only_route
                .is_none_or(|only| *only == *leg.route.name)
                && leg.route.takes(self.instances, self.attributes)
                && leg.is_visible(self.snapshot.policies(), self.instances, self.attributes)
                && !matching
                    .iter()
                    .any(|(earlier, _)| earlier.route.displaces(&leg.route))
            {
                matching.retain(|(earlier, _)| !leg.route.displaces(&earlier.route));
                matching.push((leg, grants));
            }
        }
        matching
    }

    #[inline]
    fn deliver(
        &self,
        leg: &Leg,
        grants: &LegGrants,
        shadow: Option<Reason>,
    ) -> Result<Delivery, Setback> {
        if let Some(on_topic) = &grants.topic {
            self.heed(
                self.rule_by(on_topic, self.attributes),
                shadow,
                "may not emit to the topic of this type",
            )?;
        }
        match &leg.cast {
            Ok(None) => self.address(leg, self.body_as_sent(), self.attributes, shadow),
            Ok(Some(cast)) => self.deliver_cast(leg, cast, grants),
            Err(why) => Err(Setback::Undelivered(Reason::CastFailed, why.clone(), None)),
        }
    }

    fn heed(&self, ruling: Ruling, shadow: Option<Reason>, what: &str) -> Result<(), Setback> {
        match ruling {
            Ruling::Denied { deny, .. } => Err(Setback::Undelivered(
                Reason::Denied,
                format!("`{}` {what}", self.principal.name()),
                deny,
            )),
            Ruling::Shadowed { deny, .. } if shadow.is_none() => Err(Setback::Shadowed(deny)),
            _ => Ok(()),
        }
    }

    /// The bytes that came in, less a byte-order mark before JSON.
    #[inline]
    fn body_as_sent(&self) -> Option<Bytes> {
        let body = self.event.body.as_ref()?;
        let is_json = matches!(self.body.data, Data::Json(_)) || self.body.envelope.is_some();
        Some(if is_json {
            body.slice(body.len() - without_bom(body).len()..)
        } else {
            body.clone()
        })
    }

    #[inline(never)]
    fn deliver_cast(
        &self,
        leg: &Leg,
        Cast { target, plan }: &Cast,
        grants: &LegGrants,
    ) -> Result<Delivery, Setback> {
        let failed = |detail: String| Setback::Undelivered(Reason::CastFailed, detail, None);
        let schema::Cast { body, filled } = match self.body.data {
            Data::Tombstone => return self.address(leg, None, self.attributes, None),
            Data::Json(root) => plan.apply_json(root, &self.snapshot.events().id_fields),
            Data::Bytes(bytes, _) | Data::Unknown(bytes, _) => plan.apply_bytes(bytes),
        }
        .map_err(|error| failed(error.detail))?;
        let wrapped = self
            .body
            .envelope
            .map(|envelope| envelope.rewritten(&body, target.is_json(), target.id().as_id()));
        let body = Bytes::from(body);
        let whole = Some(wrapped.map_or_else(|| body.clone(), Bytes::from));
        let Attributes::Of(sent) = self.attributes else {
            return self.address(leg, whole, self.attributes, None);
        };
        if !filled || (grants.after_cast.is_none() && !leg.reads_attributes()) {
            return self.address(leg, whole, self.attributes, None);
        }
        let unreadable = || failed("the result of the cast cannot be read".to_owned());
        let decoded = if target.is_json() {
            None
        } else {
            target.decode(&body).map_err(|_| unreadable())?
        };
        let result =
            scan(decoded.as_ref().map_or(&body, String::as_bytes)).map_err(|_| unreadable())?;
        let attributes = Attributes::Filled {
            sent,
            cast: result.root(),
        };
        if !leg.is_visible(self.snapshot.policies(), self.instances, attributes) {
            return Err(Setback::Hidden);
        }
        if let Some(after_cast) = &grants.after_cast {
            self.heed(
                self.rule_on_event(after_cast, attributes),
                None,
                "may not emit a default that the cast fills in",
            )?;
        }
        self.address(leg, whole, attributes, None)
    }

    #[inline]
    fn address(
        &self,
        leg: &Leg,
        body: Option<Bytes>,
        attributes: Attributes<'_>,
        shadow: Option<Reason>,
    ) -> Result<Delivery, Setback> {
        let no_route = |detail: String| Setback::Undelivered(Reason::NoRoute, detail, None);
        let template = leg.topic.as_ref().map_err(|why| no_route(why.clone()))?;
        let topic = if leg.stamp.topic.is_some() {
            None
        } else {
            let topic = template
                .topic(self.principal.name(), attributes)
                .map_err(no_route)?;
            check_topic(&leg.route, &topic).map_err(no_route)?;
            Some(topic)
        };
        let key = leg
            .key
            .as_ref()
            .and_then(|key| key.key(self.principal.name(), attributes));
        Ok(Delivery {
            stamp: leg.stamp.clone(),
            principal: self.principal.clone(),
            topic,
            key: key
                .map(|key| self.shared(key))
                .or_else(|| self.event.key.clone()),
            body,
            timestamp: self.event.timestamp,
            passed: self.passed_headers(leg),
            hops: self.body.hops + 1,
            shadow,
        })
    }

    /// Text as bytes, without a copy if it lies in the body.
    #[inline]
    fn shared(&self, text: Cow<'_, str>) -> Bytes {
        match &self.event.body {
            Some(body) if body.as_ptr_range().contains(&text.as_ptr()) => {
                body.slice_ref(text.as_bytes())
            }
            _ => text.into_owned().into(),
        }
    }

    #[inline]
    fn passed_headers(&self, leg: &Leg) -> Vec<Header> {
        let mut passed: Vec<Header> = self
            .event
            .headers
            .iter()
            .filter(|header| header.passes_through())
            .cloned()
            .collect();
        if let Some(target) = leg.target() {
            passed
                .iter_mut()
                .for_each(|header| cloudevent::retype_header(header, target.id().as_id()));
        }
        if self.body.envelope.is_some() && self.event.header("content-type").is_none() {
            passed.push(Header::new("content-type", STRUCTURED));
        }
        passed
    }
}
