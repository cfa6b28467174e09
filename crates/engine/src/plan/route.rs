//! [`RoutePlan`]: one route as it applies to one type.

use std::sync::Arc;

use gts_gateway_id::{AttrPath, Id, IdBuf, excerpt};
use gts_gateway_policy::Principal;
use gts_gateway_schema::{Catalog, Instance, Type};

use super::{Casts, ReaderPlan, TypePlan};
use crate::delivery::RouteHeaders;
use crate::route::{BoundTemplate, Partition, Route, Template};
use crate::{Snapshot, ViewPlan};

/// A route's reader, topic and key for one type.
pub(crate) struct RoutePlan {
    pub(crate) route: Arc<Route>,
    pub(crate) subscriber: Option<Principal>,
    pub(crate) reader: ReaderPlan,
    pub(crate) shared: Arc<RouteHeaders>,
    /// The topic, or why the type has none.
    pub(crate) topic: Result<BoundTemplate, String>,
    /// The instance that `{topic}` is read from.
    pub(crate) topic_instance: Option<IdBuf>,
    pub(crate) key: Option<BoundTemplate>,
}

/// The fields of a topic instance that routes use.
struct Topic<'a> {
    id: &'a IdBuf,
    name: &'a str,
    key: Option<AttrPath>,
}

impl RoutePlan {
    pub(super) fn new(
        snapshot: &Snapshot,
        route: &Arc<Route>,
        type_plan: &TypePlan,
        casts: Casts,
    ) -> Self {
        let (sent, schema) = (&type_plan.type_id, type_plan.schema.as_ref());
        let subscriber = route
            .subscriber
            .as_ref()
            .map(|name| snapshot.policies().principal(name));
        let reader = match casts {
            Casts::On => ReaderPlan::new(snapshot, type_plan, subscriber.as_ref(), route.cast),
            Casts::Off => ReaderPlan::uncast(snapshot, type_plan, subscriber.as_ref(), route.cast),
        };
        let masked = |template: BoundTemplate| match &reader.masks {
            Some(masks) => template.masked(|path| masks.at(path)),
            None => template,
        };
        let (target, delivered) = (reader.target(), &reader.delivered);

        let uses_topic =
            route.topic.uses_topic() || route.key.as_ref().is_some_and(Template::uses_topic);
        let instance = uses_topic
            .then(|| topic_of(snapshot.catalog(), target.or(schema)))
            .transpose();
        let found = instance.as_ref().ok().and_then(Option::as_ref);
        let bind = |template: &Template| {
            template.bind(delivered.as_id(), found.map_or("", |topic| topic.name))
        };
        let topic = instance.as_ref().map_err(String::clone).and_then(|_| {
            let topic = masked(bind(&route.topic));
            topic
                .fixed()
                .map_or(Ok(()), |fixed| verify_topic(route, fixed))?;
            Ok(topic)
        });
        let key = route
            .key
            .as_ref()
            .map(bind)
            .or_else(|| found?.key.clone().map(BoundTemplate::attribute))
            .map(masked);

        let is_json = schema.is_none_or(|schema| schema.is_json());
        let mut shared = RouteHeaders::new(
            &route.name,
            &route.sink,
            delivered,
            target.map(|_| sent),
            is_json,
        );
        shared.keeps_partition = route.partition == Partition::Keep;
        shared.topic = topic
            .as_ref()
            .ok()
            .and_then(BoundTemplate::fixed)
            .map(str::to_owned);
        let is_tagged = |path: &AttrPath| {
            let mut casts = reader.cast.iter().flatten();
            type_plan.tagged(snapshot).covers(path)
                || casts.any(|cast| cast.tagged(snapshot, type_plan).covers(path))
        };
        shared.concealed_topic = topic.as_ref().ok().and_then(|it| it.concealed(is_tagged));
        let name = subscriber.as_ref().map(Principal::shared_name);
        let view = ViewPlan::new(&reader, name, route.cast, Some(route));
        shared.view = view.is_notable().then(|| Box::new(view));
        Self {
            route: route.clone(),
            subscriber,
            shared: shared.into(),
            topic,
            topic_instance: found.map(|topic| topic.id.clone()),
            key,
            reader,
        }
    }

    /// Whether the topic or the key can depend on the event's values.
    #[inline]
    pub(crate) fn reads_attributes(&self) -> bool {
        self.shared.topic.is_none() || self.key.is_some()
    }
}

pub(crate) fn verify_topic(route: &Route, topic: &str) -> Result<(), String> {
    route.reserved.conflict(topic).map_or(Ok(()), |conflict| {
        Err(format!("the event's topic {conflict}"))
    })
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
        .filter(|name| Template::is_topic_name(name))
        .ok_or_else(|| {
            format!(
                "the topic `{}` needs a `name` without wildcards, whitespace or path separators",
                instance.id()
            )
        })?;
    Ok(Topic {
        id: instance.id(),
        name,
        key: partition_key(instance),
    })
}

pub(super) fn partition_key(topic: &Instance) -> Option<AttrPath> {
    let path = topic.value().get("partitionKeyPath")?.as_str()?;
    AttrPath::parse_pointer_or_dotted(path.trim_start_matches("$.")).ok()
}
