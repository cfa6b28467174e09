//! The JetStream API, in any domain. Each [`Route`] has its rule.
//!
//! A response that has to be judged or edited comes to the proxy alone, as a [`Call`]. If it went
//! to the client's inbox, another connection of that principal could get it unjudged.

mod consumers;
mod gets;
mod route;
mod streams;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Map, Value};

use self::gets::Get;
pub(super) use self::route::{Route, parse_route};
pub(super) use self::streams::judge_purge;
use super::refusal::{object, require};
use super::{Client, Handled, Need, Objection, Session, Stop, headers};
use crate::frame::Message;
use crate::subject;

/// One connection's requests that await their response. One more waits for room.
const MAX_CALLS: usize = 256;
const CALL_TIMEOUT: Duration = Duration::from_secs(30);
/// A parsed request takes many times its bytes.
const MAX_REQUEST: usize = 256 << 10;

type Object = Map<String, Value>;

/// What to do with a response.
#[derive(Clone)]
pub(super) enum Call {
    /// It describes a consumer. `is_judged` says that the client's right to it is known already.
    Consumer {
        reply: Arc<str>,
        api: Arc<str>,
        is_judged: bool,
    },
    /// It has stored messages.
    Get(Arc<Get>),
    /// It tells the proxy which of this consumer's deliveries are open.
    Report(Arc<str>),
}

/// The calls that await a response, by the number of their request.
#[derive(Default)]
pub(super) struct Calls(BTreeMap<u64, (Call, Duration)>);

impl Calls {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn expire(&mut self, now: Duration) {
        self.0.retain(|_, (_, deadline)| now < *deadline);
    }
}

/// One request of a client.
struct Request<'a> {
    /// The prefix of the API, and the whole subject.
    api: &'a str,
    subject: &'a str,
    /// The reply subject as the client knows it.
    reply: &'a str,
    /// The request as the server would get it.
    message: Message<'a>,
}

/// Reads a request's JSON. The server ignores the case of keys and takes the last of two, so it
/// must be sent this object and not the client's bytes.
fn parse_object(body: &[u8], keys: &[&str], client: &mut dyn Client) -> Handled<Object> {
    let parsed = match body.trim_ascii() {
        [] => Some(Object::new()),
        json if json.len() <= MAX_REQUEST => serde_json::from_slice::<Option<Object>>(json)
            .ok()
            .map(Option::unwrap_or_default),
        _ => None,
    };
    let Some(mut fields) = parsed else {
        return Err(object(
            client,
            Objection::BadRequest,
            "the request is not a JSON object of at most 256 KiB",
        ));
    };
    keep_known(&mut fields, keys, client)?;
    Ok(fields)
}

/// Drops the unknown fields that are not set, as newer clients send them, and refuses the others.
fn keep_known(fields: &mut Object, keys: &[&str], client: &mut dyn Client) -> Handled {
    fields.retain(|key, value| keys.contains(&key.as_str()) || is_set(value));
    match fields.keys().find(|key| !keys.contains(&key.as_str())) {
        Some(key) => Err(object(
            client,
            Objection::BadRequest,
            format!("the proxy does not know the field `{key}`"),
        )),
        None => Ok(()),
    }
}

fn is_set(value: &Value) -> bool {
    match value {
        Value::Null => false,
        Value::Bool(it) => *it,
        Value::Number(it) => it.as_u64() != Some(0),
        Value::String(it) => !it.is_empty(),
        Value::Array(it) => !it.is_empty(),
        Value::Object(it) => !it.is_empty(),
    }
}

fn encode(json: &impl serde::Serialize) -> Vec<u8> {
    serde_json::to_vec(json).unwrap_or_default()
}

impl Session {
    pub(super) fn api(
        &mut self,
        api: &str,
        request: &str,
        message: &Message<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let route = parse_route(request, client)?;
        let subject = subject::text(message.subject).unwrap_or_default();
        headers::judge(message.head, subject, client)?;
        let reply = self.own_reply(message.reply, client)?;
        if let Route::Pull(consumer) = route {
            return self.pull(api, consumer, message, client);
        } else if self.calls.0.len() >= MAX_CALLS {
            return Err(Stop::Wait);
        }
        let request = Request {
            api,
            subject,
            reply: subject::text(message.reply).unwrap_or_default(),
            message: Message {
                reply: &reply,
                ..*message
            },
        };
        let handled = self.follow(route, &request, client);
        // The client is told what the server told the proxy, such as that the stream does not exist.
        if matches!(handled, Err(Stop::Missing | Stop::Unanswered))
            && let Some(error) = self.api_error()
        {
            self.answer(request.reply, b"", &encode(&*error));
            return Ok(());
        }
        handled
    }

    fn follow(
        &mut self,
        route: Route<'_>,
        request: &Request<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let body = request.message.body;
        let edited = match route {
            Route::Open | Route::Pull(_) => None,
            Route::Admin(name) => require(client, Need::Admin, name).map(|()| None)?,
            Route::CreateStream(name) => self.judge_new_stream(name, body, client)?,
            Route::UpdateStream(name) => self
                .judge_update(request.api, name, client)
                .map(|()| None)?,
            Route::Purge(name) => judge_purge(name, body, client)?,
            Route::Snapshot => Some(self.judge_snapshot(body, client)?),
            Route::Get | Route::DirectGet => {
                return self.get(route == Route::DirectGet, request, client);
            }
            Route::CreateConsumer { stream, name } => {
                return self.create_consumer(stream, name, request, client);
            }
            Route::DescribeConsumer(_) => {
                self.call_consumer(request, body, false, client);
                return Ok(());
            }
            Route::ChangeConsumer(key) => return self.change_consumer(key, request, client),
            Route::ListConsumers { stream, names_only } => {
                return self.list_consumers(stream, names_only, request, client);
            }
        };
        let edited = edited.as_ref().map(encode);
        self.forward(&Message {
            body: edited.as_deref().unwrap_or(body),
            ..request.message
        });
        Ok(())
    }

    pub(super) fn call(
        &mut self,
        subject: &str,
        head: &[u8],
        body: &[u8],
        call: Call,
        client: &dyn Client,
    ) {
        let id = self.request(subject, head, body);
        self.calls.0.insert(id, (call, client.now() + CALL_TIMEOUT));
    }

    /// Takes the answer to any request of the proxy's.
    pub(super) fn take_answer(&mut self, answer: &Message<'_>, client: &mut dyn Client) -> Handled {
        let Some(id) = self
            .lookups
            .id_of(answer)
            .filter(|_| !self.lookups.note_answer(answer))
        else {
            return Ok(());
        };
        let Some((call, deadline)) = self.calls.0.get_mut(&id) else {
            return self.hear_member(answer, client);
        };
        *deadline = client.now() + CALL_TIMEOUT;
        let is_last = match call.clone() {
            Call::Get(get) => self.take_stored(&get, answer, client)?,
            Call::Consumer {
                reply,
                api,
                is_judged,
            } => {
                self.take_consumer(&reply, &api, is_judged, answer, client);
                true
            }
            Call::Report(key) => {
                self.take_report(&key, answer, client);
                true
            }
        };
        if is_last {
            self.calls.0.remove(&id);
        }
        Ok(())
    }
}
