//! Which consumers a client may read, and what the proxy knows of them. Main type: [`Consumers`].

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::members::UNEQUAL;
use super::progress::{Acks, Progress};
use super::refusal::{object, require};
use super::{Client, Handled, Need, Objection, Session, Stop};
use crate::subject;

/// The keys in a consumer's `metadata` that say who made it, and what they could see.
pub(super) const MAKER: &str = "gts.principal";
pub(super) const MAKERS_RIGHTS: &str = "gts.rights";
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
    created: String,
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

fn metadata<'a>(info: &'a Value, key: &str) -> Option<&'a str> {
    info.pointer("/config/metadata")?.get(key)?.as_str()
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

    /// A durable consumer belongs to those who own its name, and any other to its maker.
    pub(super) fn is_owner(&self, name: &str, info: &Value, client: &dyn Client) -> bool {
        match metadata(info, MAKER).filter(|_| text(info, "/config/durable_name").is_none()) {
            Some(maker) => maker == self.options.principal,
            None => client.has(Need::Group(name)),
        }
    }

    pub(super) fn require_owner(
        &self,
        name: &str,
        info: &Value,
        client: &mut dyn Client,
    ) -> Handled {
        if metadata(info, MAKER).is_none() || text(info, "/config/durable_name").is_some() {
            require(client, Need::Group(name), "CONSUMER")
        } else if self.is_owner(name, info, client) {
            Ok(())
        } else {
            Err(object(
                client,
                Objection::Private,
                format!("the consumer `{name}` is private to its maker"),
            ))
        }
    }

    /// Refuses a reader from whom the consumer's messages cannot be withheld without harm.
    /// `info` has the consumer's `config`.
    pub(super) fn judge_reader(
        &mut self,
        api: &str,
        stream: &str,
        name: &str,
        info: &Value,
        client: &mut dyn Client,
    ) -> Handled<(Facts, Option<String>)> {
        let heartbeat = info
            .pointer("/config/idle_heartbeat")
            .and_then(Value::as_u64);
        let mut facts = Facts {
            is_found: true,
            acks: match text(info, "/config/ack_policy").unwrap_or("none") {
                "none" => Acks::None,
                "explicit" => Acks::Each,
                "all" => Acks::All,
                other => {
                    return Err(object(
                        client,
                        Objection::BadRequest,
                        format!("the ack policy `{other}` is not offered"),
                    ));
                }
            },
            is_headers_only: info.pointer("/config/headers_only") == Some(&Value::Bool(true)),
            heartbeat: Duration::from_nanos(heartbeat.unwrap_or(0)),
            deliver_subject: text(info, "/config/deliver_subject").map(str::to_owned),
            created: text(info, "/created").unwrap_or_default().to_owned(),
        };
        let Some(governed) = self.governed_part(api, stream, info, client)? else {
            return Ok((facts, None));
        };
        if facts.is_headers_only {
            return Err(object(
                client,
                Objection::BadRequest,
                "`headers_only` leaves no event to judge, and the consumer reads governed subjects",
            ));
        } else if governed.is_bucket {
            return Err(object(
                client,
                Objection::Subject,
                "a bucket can be watched only where its subjects have `governed: false`",
            ));
        } else if governed.is_work_queue && !governed.is_all_readable {
            return Err(object(
                client,
                Objection::UnequalMembers,
                "the stream is a work queue, and the principal may not see every type on the consumer's subjects; bound those with `types`",
            ));
        } else if governed.is_work_queue {
            facts.acks = Acks::Never;
        }
        if metadata(info, MAKER).is_some() && text(info, "/config/durable_name").is_none() {
            return Ok((facts, None));
        }
        if !self.equals_steward(name, info, client) {
            return Err(object(client, Objection::UnequalMembers, UNEQUAL));
        }
        let group = format!("consumer {stream} {name}");
        self.verify_members(&group, client)?;
        Ok((facts, Some(group)))
    }

    /// A durable consumer keeps its place for the principal that it is named after, or else for its
    /// maker, also while that one is away.
    fn equals_steward(&self, name: &str, info: &Value, client: &dyn Client) -> bool {
        let Some(steward) = client.namesake(name).or(metadata(info, MAKER)) else {
            return true;
        };
        let recorded = || metadata(info, MAKERS_RIGHTS)?.parse().ok();
        steward == self.options.principal
            || client.rights_of(steward).or_else(recorded) == Some(client.rights())
    }

    /// What matters about a consumer's governed subjects, if it has any.
    pub(super) fn governed_part(
        &mut self,
        api: &str,
        stream: &str,
        info: &Value,
        client: &mut dyn Client,
    ) -> Handled<Option<Governed>> {
        let mut filters: Vec<&str> = texts(info, "/config/filter_subjects").collect();
        filters.extend(text(info, "/config/filter_subject"));
        if filters.is_empty() {
            filters.push(">");
        }
        if !filters.iter().any(|it| client.is_governed(it)) {
            return Ok(None);
        }
        let described = self
            .describe(&format!("{api}STREAM.INFO.{stream}"), client)?
            .ok_or(Stop::Missing)?;
        let is_fed = [
            "/config/mirror",
            "/config/sources",
            "/config/subject_transform",
        ];
        let is_fed = is_fed.into_iter().any(|it| described.pointer(it).is_some());
        let stored: Vec<&str> = if is_fed {
            vec![">"]
        } else {
            texts(&described, "/config/subjects").collect()
        };
        let reads_all = |subjects: &[&str]| subjects.iter().all(|it| client.reads_all(it));
        Ok(stored
            .iter()
            .any(|it| client.is_governed(it))
            .then(|| Governed {
                is_bucket: stored.iter().any(|it| subject::bucket_of(it).is_some()),
                is_work_queue: text(&described, "/config/retention") == Some("workqueue"),
                is_all_readable: reads_all(&filters) || reads_all(&stored),
            }))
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

pub(super) struct Governed {
    is_bucket: bool,
    is_work_queue: bool,
    is_all_readable: bool,
}
