//! What the proxy knows of the consumers that a client reads. Main type: [`Consumers`].

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::progress::{Acks, Progress};
use super::{Client, Handled, Session, Stop};
use crate::subject;

/// One connection's. The least recently used one is forgotten, and looked up again if it returns.
const MAX_CONSUMERS: usize = 1024;
/// A consumer that was quiet for this long may have been made anew, with another ack policy.
const MAX_QUIET: Duration = Duration::from_secs(30);

/// What the server said of a consumer that the client may read.
#[derive(Debug, Default)]
pub(super) struct Facts {
    /// False for one that delivers to the client's inbox, but that the server does not describe.
    pub(super) is_found: bool,
    pub(super) acks: Acks,
    pub(super) is_headers_only: bool,
    pub(super) heartbeat: Duration,
    pub(super) deliver_subject: Option<String>,
    pub(super) created: String,
}

pub(super) struct Consumer {
    /// The prefix of the API that knows it.
    pub(super) api: String,
    pub(super) facts: Option<Arc<Facts>>,
    /// The facts serve until this time.
    pub(super) trusted_until: Duration,
    pub(super) progress: Progress,
    membership: Option<u64>,
}

/// The consumers that a connection has used, by `STREAM.CONSUMER`.
#[derive(Default)]
pub(super) struct Consumers {
    pub(super) known: foldhash::HashMap<Arc<str>, Consumer>,
    /// Those with withheld deliveries that cannot be acknowledged yet.
    pub(super) unsettled: Vec<Arc<str>>,
}

/// How a frame names a consumer's domain.
#[derive(Clone, Copy)]
pub(super) enum Use<'a> {
    /// A request names the API's prefix.
    In(&'a str),
    /// A delivery or an ack may name the domain. What the client last used goes first.
    Likely(&'a str),
}

/// The text at a JSON pointer, unless it is empty.
pub(super) fn text<'a>(json: &'a Value, pointer: &str) -> Option<&'a str> {
    json.pointer(pointer)?
        .as_str()
        .filter(|text| !text.is_empty())
}

pub(super) fn texts<'a>(json: &'a Value, pointer: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let items = json.pointer(pointer).and_then(Value::as_array);
    items.into_iter().flatten().filter_map(Value::as_str)
}

impl Consumers {
    pub(super) fn doubt_all(&mut self) {
        self.known.values_mut().for_each(|it| it.facts = None);
    }

    /// Makes the next use look the consumer up again.
    pub(super) fn doubt(&mut self, key: &str) {
        if let Some(consumer) = self.known.get_mut(key) {
            consumer.trusted_until = Duration::ZERO;
        }
    }
}

impl Session {
    /// Refuses a client that may not read this consumer, and makes any other a member.
    #[inline]
    pub(super) fn open_consumer(
        &mut self,
        key: &str,
        domain: Use<'_>,
        client: &mut dyn Client,
    ) -> Handled<Arc<Facts>> {
        let now = client.now();
        if let Some(known) = self.consumers.known.get_mut(key)
            && let Some(facts) = known.facts.as_ref().filter(|_| now < known.trusted_until)
            && !matches!(domain, Use::In(api) if api != known.api || !facts.is_found)
        {
            if facts.is_found {
                known.trusted_until = now + MAX_QUIET;
            }
            return Ok(facts.clone());
        }
        self.look_up_consumer(key, domain, client)
    }

    fn look_up_consumer(
        &mut self,
        key: &str,
        domain: Use<'_>,
        client: &mut dyn Client,
    ) -> Handled<Arc<Facts>> {
        let known = self.consumers.known.get(key);
        let api = match domain {
            Use::In(api) => api.to_owned(),
            Use::Likely(domain) => {
                known.map_or_else(|| subject::api_of(domain), |it| it.api.clone())
            }
        };
        let earlier = known
            .filter(|it| it.api == api)
            .and_then(|it| it.facts.clone());
        let (facts, group) = match self.judge_consumer(&api, key, client) {
            Ok((facts, group)) => (Arc::new(facts), group),
            // While a consumer has no leader, what was known of it still holds.
            Err(Stop::Unanswered) => (
                earlier
                    .clone()
                    .filter(|it| it.is_found)
                    .ok_or(Stop::Unanswered)?,
                None,
            ),
            Err(Stop::Refuse(refusal)) => {
                self.forget_consumer(key);
                return Err(Stop::Refuse(refusal));
            }
            Err(stop) => return Err(stop),
        };
        let has_joined = self.consumer_entry(&api, key).membership.is_some();
        let membership = group
            .filter(|_| !has_joined)
            .map(|group| self.join(&group, client));
        let consumer = self.consumer_entry(&api, key);
        if earlier.is_some_and(|it| it.created != facts.created) {
            consumer.progress = Progress::default();
        }
        consumer.membership = consumer.membership.or(membership);
        (consumer.facts, consumer.trusted_until) = (Some(facts.clone()), client.now() + MAX_QUIET);
        Ok(facts)
    }

    /// The facts of a consumer that the client may read, and the group that its readers form.
    pub(super) fn judge_consumer(
        &mut self,
        api: &str,
        key: &str,
        client: &mut dyn Client,
    ) -> Handled<(Facts, Option<String>)> {
        let Some((stream, name)) = key
            .split_once('.')
            .filter(|it| !it.1.contains('.') && subject::is_literal(key))
        else {
            return Err(Stop::Missing);
        };
        let info = self
            .describe(&format!("{api}CONSUMER.INFO.{key}"), client)?
            .ok_or(Stop::Missing)?;
        self.require_owner(name, &info, client)?;
        self.judge_reader(api, stream, name, &info, client)
    }

    /// The entry of a consumer, which is made if there is none for this API.
    pub(super) fn consumer_entry(&mut self, api: &str, key: &str) -> &mut Consumer {
        let known = &self.consumers.known;
        let displaced = match known.get_key_value(key) {
            Some(entry) => Some(entry).filter(|(_, it)| it.api != api),
            None if known.len() < MAX_CONSUMERS => None,
            None => known.iter().min_by_key(|(_, it)| it.trusted_until),
        };
        if let Some(key) = displaced.map(|(key, _)| key.clone()) {
            self.forget_consumer(&key);
        }
        self.consumers
            .known
            .entry(key.into())
            .or_insert_with(|| Consumer {
                api: api.to_owned(),
                facts: None,
                trusted_until: Duration::ZERO,
                progress: Progress::default(),
                membership: None,
            })
    }

    pub(super) fn forget_consumer(&mut self, key: &str) {
        if let Some(membership) = self
            .consumers
            .known
            .remove(key)
            .and_then(|it| it.membership)
        {
            self.leave(membership);
        }
    }
}
