//! [`Routes`]: every route, compiled and indexed by its pattern.

use std::collections::BTreeMap;
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults, Located, Span};
use gts_gateway_event::Attributes;
use gts_gateway_id::{Id, IdBuf, Pattern, PrefixIndex, Query};

use super::{CastTo, Reserved, RouteEntry, Template};

/// Says what is wrong with the name of a topic.
pub(super) type TopicCheck = fn(&str) -> Result<(), String>;

/// What routes need to know of a sink.
#[derive(Debug, Clone)]
pub struct Destination {
    pub reserved: Arc<Reserved>,
    pub needs_topic: bool,
    pub verify_topic: TopicCheck,
}

/// A compiled route.
#[derive(Debug)]
pub struct Route {
    pub name: Arc<str>,
    pub query: Query,
    pub sink: Arc<str>,
    pub topic: Template,
    pub key: Option<Template>,
    pub cast: CastTo,
    pub subscriber: Option<Located<String>>,
    pub reserved: Arc<Reserved>,
    pub span: Span,
    group: Option<String>,
    /// Its place in the file.
    order: usize,
    specificity: (usize, bool),
    names_instance: bool,
}

impl Route {
    /// Whether an event of a matching type also has the identifier and the values that the route asks for.
    #[inline]
    pub(crate) fn takes(&self, instances: &[IdBuf], attributes: Attributes<'_>) -> bool {
        let Query { pattern, brackets } = &self.query;
        (!self.names_instance || instances.iter().any(|id| pattern.matches(id.as_id())))
            && (brackets.is_empty()
                || matches!(attributes, Attributes::Of(root) if root.fits(brackets)))
    }

    /// Whether it delivers in place of `other` when both match. In a tie, the earlier one does.
    #[inline]
    pub(crate) fn displaces(&self, other: &Self) -> bool {
        let rank = |route: &Self| {
            (
                route.specificity,
                route.query.brackets.len(),
                std::cmp::Reverse(route.order),
            )
        };
        self.group.is_some() && self.group == other.group && rank(self) > rank(other)
    }
}

/// All routes.
#[derive(Debug, Default)]
pub struct Routes {
    routes: Vec<Arc<Route>>,
    index: PrefixIndex<Arc<Route>>,
}

impl Routes {
    /// `sinks` has every sink that is named, and `None` for one that is faulty itself.
    pub fn compile(
        entries: &[RouteEntry],
        sinks: &BTreeMap<String, Option<Destination>>,
        faults: &mut Faults,
    ) -> Self {
        let mut table = Self::default();
        let mut names = BTreeMap::new();
        for (order, entry) in entries.iter().enumerate() {
            let name = &entry.name;
            if let Some(first) = names.insert(name.as_str(), &name.span) {
                faults.push(
                    Fault::error(format!(
                        "the route `{name}` is defined twice; the other is at {first}"
                    ))
                    .at(&name.span),
                );
            }
            if let Some(route) = compile(entry, order, sinks, faults).map(Arc::new) {
                // A route that names an instance is found by the instance's type.
                let of_type = Id::parse(route.query.pattern.as_str())
                    .ok()
                    .map(Id::type_id);
                let of_type = of_type.and_then(|id| Pattern::parse(id.as_str()).ok());
                table.index.insert(
                    of_type.as_ref().unwrap_or(&route.query.pattern),
                    route.clone(),
                );
                table.routes.push(route);
            }
        }
        table
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Route>> {
        self.routes.iter()
    }

    /// The routes that may take an event of this type, in the file's order.
    pub(crate) fn for_type(&self, type_id: Id<'_>) -> Vec<&Arc<Route>> {
        let mut found = Vec::new();
        self.index.visit(type_id, |route| found.push(route));
        found.sort_unstable_by_key(|route| route.order);
        found
    }
}

fn read<T>(
    text: &Located<String>,
    parse: impl Fn(&str) -> Result<T, String>,
    faults: &mut Faults,
) -> Option<T> {
    faults.take(parse(text).map_err(|why| Fault::error(why).at(&text.span)))
}

fn compile(
    entry: &RouteEntry,
    order: usize,
    sinks: &BTreeMap<String, Option<Destination>>,
    faults: &mut Faults,
) -> Option<Route> {
    let RouteEntry {
        name,
        pattern,
        sink,
        topic,
        key,
        cast,
        subscriber,
        group,
    } = entry;
    let query = read(
        pattern,
        |text| Query::parse(text).map_err(|error| format!("bad pattern `{text}`: {error}")),
        faults,
    );
    let template = topic.as_ref().map_or(Some(Template::plain(name)), |text| {
        read(text, Template::parse, faults)
    });
    let key = key
        .as_ref()
        .and_then(|text| read(text, Template::parse_key, faults));
    let cast = cast
        .as_ref()
        .map_or(Some(CastTo::AsSent), |text| read(text, str::parse, faults));
    if name.is_empty() || name.trim() != name.as_str() || name.contains(char::is_control) {
        faults.push(
            Fault::error(format!("{:?} cannot be a route's name", name.value)).at(&name.span),
        );
    }
    let Some(destination) = sinks.get(sink.as_str()) else {
        let fault = Fault::error(format!(
            "the route `{name}` names the sink `{sink}`, which is not defined"
        ));
        faults.push(
            fault
                .at(&sink.span)
                .suggest(sink, sinks.keys().map(String::as_str)),
        );
        return None;
    };
    let (destination, template) = (destination.as_ref()?, template?);
    let objection = match topic {
        None if destination.needs_topic => {
            Some("needs a `topic`, as its sink is a broker".to_owned())
        }
        _ => objection(&template, destination),
    };
    let span = topic.as_ref().map_or(&name.span, |topic| &topic.span);
    faults.extend(
        objection.map(|objection| Fault::error(format!("the route `{name}` {objection}")).at(span)),
    );
    let query = query?;
    Some(Route {
        name: name.as_str().into(),
        specificity: query.pattern.specificity(),
        names_instance: query.pattern.ends_in_instance(),
        query,
        sink: sink.as_str().into(),
        topic: template,
        key,
        cast: cast?,
        subscriber: subscriber.clone(),
        reserved: destination.reserved.clone(),
        span: name.span.clone(),
        group: group.clone(),
        order,
    })
}

/// What is wrong with a topic whatever its placeholders hold. The rest is checked for each event.
fn objection(topic: &Template, destination: &Destination) -> Option<String> {
    let (one, another) = (topic.sample("p"), topic.sample("q0"));
    let reserved = &destination.reserved;
    if let Err(why) = (destination.verify_topic)(&one) {
        return Some(format!("has a topic that its sink cannot take: {why}"));
    }
    if let Some(source) = reserved
        .source_fed_by(&one)
        .and(reserved.source_fed_by(&another))
    {
        return Some(format!(
            "makes a loop: it feeds the gateway's own source `{source}`"
        ));
    }
    (one == another && reserved.objection(&one).is_some())
        .then(|| "writes to the dead-letter topic".to_owned())
}
