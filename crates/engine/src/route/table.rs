//! [`Routes`]: every route, compiled and indexed by its pattern.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults, Located, Span};
use gts_gateway_event::{Attributes, HeaderFilter};
use gts_gateway_id::{AttrPath, Id, IdBuf, Pattern, PrefixIndex, Query};
use gts_gateway_policy::header_filter;

use super::{CastTo, Partition, Reserved, RouteEntry, Template};

/// Returns an error for a topic name that a sink cannot use.
pub(super) type TopicVerifier = fn(&str) -> Result<(), String>;

/// What routes need to know about a sink.
#[derive(Debug, Clone)]
pub struct Destination {
    /// The topics that no route may write to.
    pub reserved: Arc<Reserved>,
    /// Whether a route must set `topic`.
    pub needs_topic: bool,
    /// Verifies a topic's name.
    pub verify_topic: TopicVerifier,
}

/// A compiled route.
#[derive(Debug)]
pub struct Route {
    /// Its name.
    pub name: Arc<str>,
    /// The events that it matches.
    pub query: Query,
    /// The name of its sink.
    pub sink: Arc<str>,
    /// The template of the topic.
    pub topic: Template,
    /// The template of the record key.
    pub key: Option<Template>,
    /// How a Kafka sink chooses the partition.
    pub partition: Partition,
    /// The minor that it delivers.
    pub cast: CastTo,
    /// The principal whose `subscribe` rules filter it.
    pub subscriber: Option<Located<String>>,
    /// The producer's headers that pass, if not all do.
    pub headers: Option<HeaderFilter>,
    /// The topics of its sink that it may not write to.
    pub reserved: Arc<Reserved>,
    /// Where it is written.
    pub span: Span,
    pub(crate) group: Option<String>,
    /// Its index in the configuration.
    pub(crate) order: usize,
    specificity: (usize, bool),
    names_instance: bool,
}

impl Route {
    /// Whether an event of a matching type also matches the route's instance and predicates.
    #[inline]
    pub(crate) fn matches_event(&self, instances: &[IdBuf], attributes: Attributes<'_>) -> bool {
        let Query { pattern, brackets } = &self.query;
        (!self.names_instance || instances.iter().any(|id| pattern.matches(id.as_id())))
            && (brackets.is_empty()
                || matches!(attributes, Attributes::Of(root) if root.fits(brackets)))
    }

    /// The attributes that its predicates and templates read.
    pub(crate) fn paths(&self) -> impl Iterator<Item = &AttrPath> {
        let templates = self.key.iter().chain([&self.topic]);
        let predicates = self.query.brackets.iter().map(|bracket| &bracket.path);
        predicates.chain(templates.flat_map(Template::paths))
    }

    /// Of the matching routes of a group, the highest rank delivers. A tie goes to the earlier one.
    #[inline]
    pub(crate) fn rank(&self) -> impl Ord {
        (
            self.specificity,
            self.query.brackets.len(),
            Reverse(self.order),
        )
    }
}

/// All routes.
#[derive(Debug, Default)]
pub struct Routes {
    routes: Vec<Arc<Route>>,
    index: PrefixIndex<Arc<Route>>,
}

impl Routes {
    /// Compiles the routes. `sinks` has every configured sink, with `None` for one that has errors.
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
                let type_pattern = Id::parse(route.query.pattern.as_str())
                    .ok()
                    .map(Id::type_id);
                let type_pattern = type_pattern.and_then(|id| Pattern::parse(id.as_str()).ok());
                table.index.insert(
                    type_pattern.as_ref().unwrap_or(&route.query.pattern),
                    route.clone(),
                );
                table.routes.push(route);
            }
        }
        table
    }

    /// The routes, in the file's order.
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
        partition,
        cast,
        subscriber,
        group,
        headers,
        drop_headers,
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
    let cast = cast.as_ref().map_or(Some(CastTo::Accepted), |text| {
        read(text, str::parse, faults)
    });
    let headers = header_filter(headers.as_deref(), drop_headers, faults);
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
    let topic_error = match topic {
        None if destination.needs_topic => {
            Some("needs a `topic`, as its sink is a broker".to_owned())
        }
        _ => topic_error(&template, destination),
    };
    let span = topic.as_ref().map_or(&name.span, |topic| &topic.span);
    faults.extend(
        topic_error
            .map(|topic_error| Fault::error(format!("the route `{name}` {topic_error}")).at(span)),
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
        partition: *partition,
        cast: cast?,
        subscriber: subscriber.clone(),
        headers,
        reserved: destination.reserved.clone(),
        span: name.span.clone(),
        group: group.clone(),
        order,
    })
}

/// The error that a topic has for any value of its placeholders. Each event's topic is verified
/// again.
fn topic_error(topic: &Template, destination: &Destination) -> Option<String> {
    let (one, another) = (topic.sample("p"), topic.sample("q0"));
    let reserved = &destination.reserved;
    if let Err(why) = (destination.verify_topic)(&one) {
        return Some(format!("has a topic that its sink cannot take: {why}"));
    }
    if let Some(source) = reserved
        .source_reading(&one)
        .and(reserved.source_reading(&another))
    {
        return Some(format!(
            "makes a loop: it feeds the gateway's own source `{source}`"
        ));
    }
    (one == another && reserved.conflict(&one).is_some())
        .then(|| "writes to the dead-letter topic".to_owned())
}
