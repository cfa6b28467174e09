//! [`Leg`]: one route as it applies to one type.

use std::sync::Arc;

use super::{Snapshot, delivery::Stamp};
use crate::{
    event::Attributes,
    id::{AttrPath, Id, IdBuf, excerpt},
    policy::{Action, Grants, Policies, Principal},
    route::{Bound, CastTo, Route, Template},
    schema::{CastPlan, Catalog, Type},
};

/// Whether routes cast. In shadow mode they do not.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Casts {
    On,
    Off,
}

pub(super) struct Leg {
    pub(super) route: Arc<Route>,
    pub(super) stamp: Arc<Stamp>,
    /// The cast to make, if any, or why it cannot be made.
    pub(super) cast: Result<Option<Cast>, String>,
    /// The topic, or why the type has none.
    pub(super) topic: Result<Bound, String>,
    /// The instance that `{topic}` is read from.
    pub(super) topic_instance: Option<IdBuf>,
    pub(super) key: Option<Bound>,
    subscriber: Option<Subscriber>,
}

pub(super) struct Cast {
    pub(super) target: Arc<Type>,
    pub(super) plan: CastPlan,
}

/// A route's subscriber, with their rules for the type as delivered and as sent.
struct Subscriber {
    principal: Principal,
    delivered: Grants,
    sent: Option<Grants>,
    has_instance_rules: bool,
}

/// What a topic instance says.
struct Topic<'a> {
    id: &'a IdBuf,
    name: &'a str,
    key: Option<AttrPath>,
}

impl Leg {
    pub(super) fn new(
        snapshot: &Snapshot,
        route: &Arc<Route>,
        sent: &IdBuf,
        schema: Option<&Arc<Type>>,
        casts: Casts,
    ) -> Self {
        let catalog = snapshot.catalog();
        let cast = match schema.filter(|_| casts == Casts::On) {
            Some(schema) => cast(catalog, schema, route.cast),
            None => Ok(None),
        };
        let target = cast
            .as_ref()
            .ok()
            .and_then(Option::as_ref)
            .map(|cast| &cast.target);
        let delivered = target.map_or(sent, |target| target.id());
        let uses_topic =
            route.topic.uses_topic() || route.key.as_ref().is_some_and(Template::uses_topic);
        let instance = uses_topic
            .then(|| topic_of(catalog, target.or(schema)))
            .transpose();
        let found = instance.as_ref().ok().and_then(Option::as_ref);
        let bind = |template: &Template| {
            template.bind(delivered.as_id(), found.map_or("", |topic| topic.name))
        };
        let topic = instance
            .as_ref()
            .map(|_| bind(&route.topic))
            .map_err(String::clone)
            .and_then(|topic| {
                topic
                    .fixed()
                    .map_or(Ok(()), |fixed| check_topic(route, fixed))?;
                Ok(topic)
            });
        let is_json = schema.is_none_or(|schema| schema.is_json());
        let mut stamp = Stamp::new(
            &route.name,
            &route.sink,
            delivered,
            target.map(|_| sent),
            is_json,
        );
        stamp.topic = topic
            .as_ref()
            .ok()
            .and_then(Bound::fixed)
            .map(str::to_owned);
        // A subscriber who is pinned to a minor is judged on that minor, even if no cast reaches it.
        let pinned = match (route.cast, &cast) {
            (CastTo::Minor { major, minor }, Err(_)) if major == sent.as_id().last().major => {
                sent.as_id().with_minor(Some(minor))
            }
            _ => delivered.clone(),
        };
        let subscriber = route
            .subscriber
            .as_ref()
            .map(|name| Subscriber::new(snapshot.policies(), name, sent, &pinned));
        Self {
            route: route.clone(),
            stamp: stamp.into(),
            topic,
            topic_instance: found.map(|topic| topic.id.clone()),
            key: route
                .key
                .as_ref()
                .map(bind)
                .or_else(|| found?.key.clone().map(Bound::attribute)),
            subscriber,
            cast,
        }
    }

    /// The type that it casts to.
    pub(super) fn target(&self) -> Option<&Arc<Type>> {
        self.cast.as_ref().ok()?.as_ref().map(|cast| &cast.target)
    }

    /// Whether the route's subscriber, if it has one, may see the event. Shadow mode has no say in this.
    #[inline]
    pub(super) fn is_visible(
        &self,
        policies: &Policies,
        instances: &[IdBuf],
        attributes: Attributes<'_>,
    ) -> bool {
        let Some(Subscriber {
            principal,
            delivered,
            sent,
            has_instance_rules,
        }) = &self.subscriber
        else {
            return true;
        };
        let sees = |delivered: &Grants, sent: Option<&Grants>| {
            delivered.decide(principal, attributes).allows()
                && !sent.is_some_and(|sent| sent.decide(principal, attributes).forbids())
        };
        if instances.is_empty() || !has_instance_rules {
            return sees(delivered, sent.as_ref());
        }
        instances.iter().all(|id| {
            let with = |grants, id: Id<'_>| {
                policies.with_instance(grants, principal, Action::Subscribe, id)
            };
            let as_delivered = id.as_id().retyped(self.stamp.type_id.as_id());
            sees(
                &with(delivered, as_delivered.as_id()),
                sent.as_ref().map(|sent| with(sent, id.as_id())).as_ref(),
            )
        })
    }

    /// Whether the event's values have a part in who sees it, in its topic or in its key.
    pub(super) fn reads_attributes(&self) -> bool {
        let has_predicates = |grants: &Grants| grants.rules().any(|rule| rule.has_predicates());
        self.stamp.topic.is_none()
            || self.key.is_some()
            || self.subscriber.as_ref().is_some_and(|it| {
                it.has_instance_rules || it.sent.iter().chain([&it.delivered]).any(has_predicates)
            })
    }

    /// Whether any allow lets the route's subscriber, if it has one, see events of the type.
    pub(super) fn may_be_visible(&self) -> bool {
        self.subscriber
            .as_ref()
            .is_none_or(|subscriber| subscriber.delivered.may_allow())
    }
}

impl Subscriber {
    fn new(policies: &Policies, name: &str, sent: &IdBuf, delivered: &IdBuf) -> Self {
        let principal = policies.principal(name);
        let grants = |id: &IdBuf| policies.grants(&principal, Action::Subscribe, id.as_id());
        Self {
            delivered: grants(delivered),
            sent: (sent != delivered).then(|| grants(sent)),
            has_instance_rules: policies.has_instance_rules(),
            principal,
        }
    }
}

pub(super) fn check_topic(route: &Route, topic: &str) -> Result<(), String> {
    route.reserved.objection(topic).map_or(Ok(()), |objection| {
        Err(format!("the event's topic {objection}"))
    })
}

fn cast(catalog: &Catalog, from: &Arc<Type>, to: CastTo) -> Result<Option<Cast>, String> {
    let id = from.id().as_id();
    let target = match to {
        CastTo::AsSent => from,
        CastTo::Latest => catalog
            .minors(id)
            .rfind(|minor| !minor.is_faulty())
            .unwrap_or(from),
        CastTo::Minor { major, minor } if major != id.last().major => {
            return Err(format!(
                "a cast stays within one major, so v{} cannot become v{major}.{minor}",
                id.last().major
            ));
        }
        CastTo::Minor { minor, .. } => {
            let wanted = id.with_minor(Some(minor));
            catalog
                .get(wanted.as_id())
                .ok_or_else(|| format!("the cast's target, `{wanted}`, is not registered"))?
        }
    };
    if target.id() == from.id() {
        return Ok(None);
    }
    Ok(Some(Cast {
        target: target.clone(),
        plan: catalog.cast_plan(from, target)?,
    }))
}

fn topic_of<'a>(catalog: &'a Catalog, schema: Option<&Arc<Type>>) -> Result<Topic<'a>, String> {
    let reference = (schema.and_then(|schema| schema.traits().get("topicRef")?.as_str()))
        .ok_or("the route needs `{topic}`, but the type has no `topicRef` trait")?;
    let instance = (Id::parse(reference.trim_start_matches("gts://")).ok())
        .and_then(|id| catalog.instance(id))
        .filter(|instance| !instance.is_faulty())
        .ok_or_else(|| {
            format!(
                "the type's `topicRef`, `{}`, is no registered instance",
                excerpt(reference, 200)
            )
        })?;
    let text = |name: &str| {
        instance
            .value()
            .get(name)
            .and_then(serde_json::Value::as_str)
    };
    let name = text("name")
        .filter(|name| Template::admits_topic_name(name))
        .ok_or_else(|| {
            format!(
                "the topic `{}` needs a `name` without wildcards, whitespace or path separators",
                instance.id()
            )
        })?;
    let key = text("partitionKeyPath")
        .and_then(|path| AttrPath::parse_pointer_or_dotted(path.trim_start_matches("$.")).ok());
    Ok(Topic {
        id: instance.id(),
        name,
        key,
    })
}
