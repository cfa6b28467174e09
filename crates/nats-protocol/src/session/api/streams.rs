//! The requests that make, change, purge or copy a stream.

use serde_json::Value;

use super::{Object, is_set, parse_object};
use crate::session::refusal::{object, require};
use crate::session::{Client, Handled, Need, Objection, Session, Stop};
use crate::subject::{self, Target};

/// The fields of a stream that copy messages, or store them under other subjects.
const COPYING: [&str; 4] = ["mirror", "sources", "republish", "subject_transform"];
/// Its other fields.
const PLAIN: [&str; 35] = [
    "name",
    "description",
    "subjects",
    "retention",
    "max_consumers",
    "max_msgs",
    "max_bytes",
    "max_age",
    "max_msgs_per_subject",
    "max_msg_size",
    "discard",
    "storage",
    "num_replicas",
    "no_ack",
    "duplicate_window",
    "placement",
    "compression",
    "first_seq",
    "allow_direct",
    "mirror_direct",
    "discard_new_per_subject",
    "sealed",
    "deny_delete",
    "deny_purge",
    "allow_rollup_hdrs",
    "consumer_limits",
    "allow_msg_ttl",
    "subject_delete_marker_ttl",
    "allow_msg_counter",
    "allow_atomic",
    "allow_msg_schedules",
    "persist_mode",
    "allow_batched",
    "metadata",
    "pedantic",
];

/// The bucket that a stream holds, if it is a key-value or object store.
fn bucket_in(stream: &str) -> Option<&str> {
    stream
        .strip_prefix("KV_")
        .or_else(|| stream.strip_prefix("OBJ_"))
}

/// Each of these returns what the server gets in place of the client's body, if anything.
impl Session {
    /// A principal may make a stream with a name and subjects of its own, which copies nothing.
    pub(in crate::session) fn judge_new_stream(
        &self,
        name: &str,
        body: &[u8],
        client: &mut dyn Client,
    ) -> Handled<Option<Object>> {
        if client.has(Need::Admin) {
            return require(client, Need::Admin, "STREAM.CREATE").map(|()| None);
        }
        require(
            client,
            Need::Stream(bucket_in(name).unwrap_or(name)),
            "STREAM.CREATE",
        )?;
        let mut config = parse_object(body, &[&PLAIN[..], &COPYING].concat(), client)?;
        if COPYING
            .into_iter()
            .filter_map(|key| config.shift_remove(key))
            .any(|it| is_set(&it))
        {
            require(
                client,
                Need::Admin,
                "a stream with `mirror`, `sources`, `republish` or `subject_transform`",
            )?;
        }
        let listed = config
            .get("subjects")
            .and_then(Value::as_array)
            .filter(|it| !it.is_empty());
        let subjects = listed.map_or(vec![name], |all| {
            all.iter()
                .map(|it| it.as_str().unwrap_or_default())
                .collect()
        });
        for subject in subjects {
            if subject::text(subject.as_bytes()).is_none() {
                return Err(object(
                    client,
                    Objection::BadRequest,
                    "a subject of the stream is not valid",
                ));
            } else if Target::of(subject) != Target::Plain(subject)
                || self.inboxes.overlaps(subject)
            {
                require(
                    client,
                    Need::Admin,
                    "a stream on inboxes or on the server's subjects",
                )?;
            }
            require(
                client,
                Need::Stream(subject::bucket_of(subject).unwrap_or(subject)),
                "STREAM.CREATE",
            )?;
        }
        Ok(Some(config))
    }

    /// Clients that "create or update" try an update first, and create what is not found.
    pub(super) fn judge_update(
        &mut self,
        api: &str,
        name: &str,
        client: &mut dyn Client,
    ) -> Handled {
        if !client.has(Need::Admin)
            && self
                .describe(&format!("{api}STREAM.INFO.{name}"), client)?
                .is_none()
        {
            return Err(Stop::Missing);
        }
        require(client, Need::Admin, "STREAM.UPDATE")
    }

    pub(super) fn judge_snapshot(&self, body: &[u8], client: &mut dyn Client) -> Handled<Object> {
        require(client, Need::Admin, "STREAM.SNAPSHOT")?;
        let keys = [
            "deliver_subject",
            "no_consumers",
            "chunk_size",
            "window_size",
            "jsck",
        ];
        let mut request = parse_object(body, &keys, client)?;
        if let Some(Value::String(subject)) = request.get_mut("deliver_subject") {
            *subject =
                String::from_utf8_lossy(&self.own_reply(subject.as_bytes(), client)?).into_owned();
        }
        Ok(request)
    }
}

/// A store purges its old chunks and keys. That needs no more than writing them does.
pub(in crate::session) fn judge_purge(
    stream: &str,
    body: &[u8],
    client: &mut dyn Client,
) -> Handled<Option<Object>> {
    if let Some(bucket) = bucket_in(stream).filter(|_| !client.has(Need::Admin)) {
        let request = parse_object(body, &["filter", "seq", "keep"], client)?;
        let filter = request
            .get("filter")
            .and_then(Value::as_str)
            .unwrap_or_default();
        if subject::bucket_of(filter) == Some(bucket) && !client.is_governed(filter) {
            return Ok(Some(request));
        }
    }
    require(client, Need::Admin, "STREAM.PURGE").map(|()| None)
}
