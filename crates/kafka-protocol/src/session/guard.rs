//! Holds a request to its client's rights. The main type is [`Need`].

use super::refusal::{Asked, Refusal};
use super::response::Refused;
use super::{Client, Exchange, Expected, forward, refuse};
use crate::ErrorCode;
use crate::api::{Guard, Named};
use crate::message::layout::REST;
use crate::message::{Message, Value};
use crate::request::Request;
use crate::wire::Result;

/// The first version of Metadata that can ask for topics without creating them.
const METADATA_WITH_CHOICE: i16 = 4;
/// Kafka Streams deletes the records that it has read from its topics with this suffix.
const REPARTITION_SUFFIX: &str = "-repartition";

/// A right that a request needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Need<'a> {
    /// To use this consumer group.
    Group(&'a str),
    /// To use this transactional id.
    TransactionalId(&'a str),
    /// To create this topic.
    Topic(&'a str),
    /// To change the cluster.
    Admin,
}

impl Need<'_> {
    fn refusal(self) -> (ErrorCode, &'static str) {
        match self {
            Self::Group(_) => (
                ErrorCode::GROUP_AUTHORIZATION_FAILED,
                "denied: the group is not the principal's own; start it with the principal's name and a dot, or add it to its `groups`",
            ),
            Self::TransactionalId(_) => (
                ErrorCode::TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
                "denied: the transactional id is not the principal's own; start it with the principal's name and a dot, or add it to its `groups`",
            ),
            Self::Topic(_) => (
                ErrorCode::TOPIC_AUTHORIZATION_FAILED,
                "denied: the topic is not the principal's own; start it with the principal's name and a dot, or add it to its `groups`",
            ),
            Self::Admin => (
                ErrorCode::CLUSTER_AUTHORIZATION_FAILED,
                "denied: the request needs `admin` on `gts.*`",
            ),
        }
    }
}

pub(super) enum Guarded {
    Allowed(Request),
    /// It is refused, in whole or in part.
    Settled(Exchange),
}

pub(super) fn apply(request: Request, client: &impl Client) -> Result<Guarded> {
    let api = request.call.api;
    let has_array = |name| {
        let mut fields = api.request.iter();
        fields.any(|field| field.name == name && field.is_in(request.call.version))
    };
    let lacking = match api.guard {
        Guard::Open => None,
        Guard::Admin => Some(Need::Admin).filter(|need| !client.may(*need, api.name)),
        Guard::Each(array, named) if has_array(array) => {
            return each(request, array, named, client);
        }
        Guard::Each(_, named @ Named::CoordinatorKey) => {
            let need = need_of(named, request.body.text("key")?, &request.body);
            Some(need).filter(|need| !client.may(*need, api.name))
        }
        Guard::Names | Guard::Each(..) => lacking_name(&request, client)?,
    };
    Ok(match lacking.map(Need::refusal) {
        Some((code, message)) => Guarded::Settled(refuse(&request, code, message)),
        None => Guarded::Allowed(request),
    })
}

/// The first of the request's transactional id and group that the client may not use.
pub(super) fn lacking_name<'a>(
    request: &'a Request,
    client: &impl Client,
) -> Result<Option<Need<'a>>> {
    type NeedOf<'a> = fn(&'a str) -> Need<'a>;
    let names: [(&str, NeedOf<'a>); 2] = [
        ("transactional_id", Need::TransactionalId),
        ("group_id", Need::Group),
    ];
    for (field, need) in names {
        if let name @ Value::Bytes(_) = request.body.get(field) {
            let need = need(name.text()?);
            if !client.may(need, request.call.api.name) {
                return Ok(Some(need));
            }
        }
    }
    Ok(None)
}

pub(super) fn refusal_for(need: Need<'_>) -> Refusal {
    let (code, message) = need.refusal();
    Refusal::new(code, message)
}

fn need_of<'a>(named: Named, name: &'a str, request: &Message) -> Need<'a> {
    match (named, request.int("key_type")) {
        (Named::Group, _) | (Named::CoordinatorKey, 0) => Need::Group(name),
        (Named::TransactionalId, _) | (Named::CoordinatorKey, 1) => Need::TransactionalId(name),
        (Named::NewTopic, _) => Need::Topic(name),
        (Named::PurgedTopic, _) if name.ends_with(REPARTITION_SUFFIX) => Need::Topic(name),
        (Named::PurgedTopic | Named::CoordinatorKey, _) => Need::Admin,
    }
}

/// Takes the items that the client may not name out of the request. Their errors join the response.
fn each(
    mut request: Request,
    array: &'static str,
    named: Named,
    client: &impl Client,
) -> Result<Guarded> {
    let call = request.call;
    let layout = call.new_response().new_item(array).layout;
    let asked = Asked::all(request.body.get(array));
    let (mut refused, mut is_allowed) = (Vec::new(), Vec::new());
    for (index, item) in asked.into_iter().enumerate() {
        let name = match item {
            Asked::Name(name) => name,
            Asked::Item(item) => item.values.first().unwrap_or(&Value::Null),
        };
        let need = need_of(named, name.text()?, &request.body);
        let may = client.may(need, call.api.name);
        is_allowed.push(may);
        if !may {
            refused.push((index, refusal_for(need).item(item, layout, call.version)));
        }
    }
    if refused.is_empty() {
        return Ok(Guarded::Allowed(request));
    }
    let is_all = refused.len() == is_allowed.len();
    let refused = Refused::Items(array, refused);
    if is_all {
        let mut response = call.new_response();
        refused.add_to(&mut response);
        return Ok(Guarded::Settled(Exchange::Reply(
            call.encode_response(&response),
        )));
    }
    let mut is_allowed = is_allowed.into_iter();
    match request.edit().body.get_mut(array) {
        Some(Value::Array(items)) => items.retain(|_| is_allowed.next() == Some(true)),
        Some(Value::List(names)) => names.retain(|_| is_allowed.next() == Some(true)),
        _ => {}
    }
    let expected = Expected::new(call).with_refused(refused);
    Ok(Guarded::Settled(Exchange::Forward(
        request.into_frame(),
        expected,
    )))
}

/// A Metadata request can create the topics that it names. It may only if they are the client's own.
pub(super) fn metadata(mut request: Request, client: &impl Client) -> Result<Exchange> {
    let mut may_create = true;
    for topic in request.body.items("topics") {
        may_create = may_create && client.has(Need::Topic(topic.text("name")?));
    }
    if may_create || request.body.int("allow_auto_topic_creation") == 0 {
        return Ok(forward(request));
    }
    let asked = request.call;
    let Request { call, body, .. } = request.edit();
    body.set("allow_auto_topic_creation", 0);
    match asked.version {
        // Its response differs too much from later ones. An empty list asks for all topics.
        0 => body.set("topics", Vec::<Message>::new()),
        version if version < METADATA_WITH_CHOICE => {
            call.version = METADATA_WITH_CHOICE;
            body.set(REST.name, "");
        }
        _ => {}
    }
    let expected = Expected::new(request.call).replying_in(asked.version);
    Ok(Exchange::Forward(request.into_frame(), expected))
}
