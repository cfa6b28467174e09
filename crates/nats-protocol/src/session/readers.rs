//! Who may read a consumer: its owner, where withholding harms no other reader.

use std::time::Duration;

use serde_json::Value;

use super::consumers::{Facts, text, texts};
use super::members::UNEQUAL;
use super::progress::Acks;
use super::refusal::{object, require};
use super::{Client, Handled, Need, Objection, Session, Stop};
use crate::subject;

/// The keys in a consumer's `metadata` that say who made it, and what they could see.
pub(super) const MAKER: &str = "gts.principal";
pub(super) const MAKERS_RIGHTS: &str = "gts.rights";

/// What decides who may read the governed subjects of a consumer.
pub(super) struct Governed {
    is_bucket: bool,
    is_work_queue: bool,
    is_all_readable: bool,
}

fn metadata<'a>(info: &'a Value, key: &str) -> Option<&'a str> {
    info.pointer("/config/metadata")?.get(key)?.as_str()
}

impl Session {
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
            deliver_subject: text(info, "/config/deliver_subject")
                .and_then(|it| subject::text(it.as_bytes()))
                .map(str::to_owned),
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
}
