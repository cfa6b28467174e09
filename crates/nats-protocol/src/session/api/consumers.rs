//! The requests that make, change, describe or list consumers.

use serde_json::{Value, json};

use super::{Call, Object, Request, encode, is_set, keep_known, parse_object};
use crate::frame::Message;
use crate::session::consumers::text;
use crate::session::inboxes::PUSH_ALIAS;
use crate::session::readers::{MAKER, MAKERS_RIGHTS};
use crate::session::refusal::{object, require};
use crate::session::{Client, Handled, Need, Objection, Session, Stop};
use crate::subject::{self, Target};

const FIELDS: [&str; 35] = [
    "durable_name",
    "name",
    "description",
    "deliver_policy",
    "opt_start_seq",
    "opt_start_time",
    "ack_policy",
    "ack_wait",
    "max_deliver",
    "backoff",
    "filter_subject",
    "filter_subjects",
    "replay_policy",
    "rate_limit_bps",
    "sample_freq",
    "max_waiting",
    "max_ack_pending",
    "flow_control",
    "headers_only",
    "max_batch",
    "max_expires",
    "max_bytes",
    "deliver_subject",
    "deliver_group",
    "idle_heartbeat",
    "inactive_threshold",
    "num_replicas",
    "mem_storage",
    "direct",
    "sourcing",
    "metadata",
    "pause_until",
    "priority_groups",
    "priority_policy",
    "priority_timeout",
];
/// The server lists 256 consumers on a page.
const MAX_PAGES: usize = 40;

fn config_of(json: &mut Value) -> Option<&mut Object> {
    json.get_mut("config")?.as_object_mut()
}

impl Session {
    /// This request also updates a consumer that exists.
    pub(super) fn create_consumer(
        &mut self,
        stream: &str,
        named: Option<&str>,
        request: &Request<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let keys = ["stream_name", "config", "action", "pedantic"];
        let mut new = Value::Object(parse_object(request.message.body, &keys, client)?);
        let Some(config) = config_of(&mut new) else {
            return Err(object(
                client,
                Objection::BadRequest,
                "the request has no `config`",
            ));
        };
        keep_known(config, &FIELDS, client)?;
        if ["direct", "sourcing"]
            .into_iter()
            .any(|key| config.get(key).is_some_and(is_set))
        {
            require(client, Need::Admin, "a consumer that feeds another stream")?;
        }
        let names = [
            named,
            text(&new, "/config/durable_name"),
            text(&new, "/config/name"),
        ];
        let name = names
            .into_iter()
            .flatten()
            .next()
            .unwrap_or_default()
            .to_owned();
        let is_token = name.is_empty()
            || subject::text(name.as_bytes()).is_some_and(|it| !it.contains(['.', '*', '>']));
        if !is_token || names.into_iter().flatten().any(|it| it != name) {
            return Err(object(
                client,
                Objection::BadRequest,
                "the consumer's name is not valid, or differs between the subject and `config`",
            ));
        }

        let (api, is_admin) = (request.api, client.has(Need::Admin));
        let is_durable = text(&new, "/config/durable_name").is_some();
        if !is_admin && (is_durable || client.namesake(&name).is_some()) {
            require(client, Need::Group(&name), "CONSUMER")?;
        }
        let key = format!("{stream}.{name}");
        let old = match name.is_empty() {
            true => None,
            false => self.describe(&format!("{api}CONSUMER.INFO.{key}"), client)?,
        };
        if let Some(old) = old.as_ref().filter(|_| !is_admin) {
            self.require_owner(&name, old, client)?;
            self.judge_reader(api, stream, &name, old, client)?;
        }
        // An administrator makes durable consumers for others.
        self.record_maker(&mut new, old.as_deref(), !(is_admin && is_durable), client);
        if !is_admin {
            self.judge_reader(api, stream, &name, &new, client)?;
        }
        if let Some(wanted) = text(&new, "/config/deliver_subject") {
            let subject =
                self.deliver_subject(wanted, &new, old.as_deref(), (api, stream), client)?;
            config_of(&mut new).and_then(|it| it.insert("deliver_subject".into(), subject.into()));
        }
        // Its first deliveries can come before the response.
        self.consumer_entry(api, &key);
        self.consumers.doubt(&key);
        self.call_consumer(request, &encode(&new), true, client);
        Ok(())
    }

    /// An update keeps the record of the consumer's maker, whatever the client sends.
    fn record_maker(
        &self,
        new: &mut Value,
        old: Option<&Value>,
        is_for_itself: bool,
        client: &dyn Client,
    ) {
        let Some(config) = config_of(new) else { return };
        let mut metadata = match config.shift_remove("metadata") {
            Some(Value::Object(metadata)) => metadata,
            _ => Object::new(),
        };
        for (key, own) in [
            (MAKER, json!(self.options.principal)),
            (MAKERS_RIGHTS, json!(client.rights().to_string())),
        ] {
            let value = match old {
                Some(old) => old
                    .pointer("/config/metadata")
                    .and_then(|it| it.get(key))
                    .cloned(),
                None => is_for_itself.then_some(own),
            };
            metadata.shift_remove(key);
            metadata.extend(value.map(|value| (key.to_owned(), value)));
        }
        if !metadata.is_empty() {
            config.insert("metadata".into(), metadata.into());
        }
    }

    /// A push consumer writes to its deliver subject, where a stream could store what it sends.
    fn deliver_subject(
        &mut self,
        wanted: &str,
        new: &Value,
        old: Option<&Value>,
        (api, stream): (&str, &str),
        client: &mut dyn Client,
    ) -> Handled<String> {
        let kept = old.and_then(|old| text(old, "/config/deliver_subject"));
        if let Some(kept) = kept.filter(|kept| *kept == wanted || wanted.starts_with(PUSH_ALIAS)) {
            // With other filters, it would push other messages there.
            let filters = |it: &Value| {
                ["/config/filter_subject", "/config/filter_subjects"]
                    .map(|key| it.pointer(key).filter(|it| is_set(it)).cloned())
            };
            if self.inboxes.is_inbox(kept) || old.map(filters) == Some(filters(new)) {
                return Ok(kept.to_owned());
            }
        }
        if let Some(inbox) = self.inboxes.to_server(wanted) {
            return Ok(String::from_utf8_lossy(&inbox).into_owned());
        }
        let is_open = Target::of(wanted) == Target::Plain(wanted) && !client.is_governed(wanted);
        if !is_open || self.governed_part(api, stream, new, client)?.is_some() {
            require(client, Need::Admin, "a `deliver_subject` that is no inbox")?;
        }
        Ok(wanted.to_owned())
    }

    pub(super) fn change_consumer(
        &mut self,
        key: &str,
        request: &Request<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        if !client.has(Need::Admin) {
            self.judge_consumer(request.api, key, client)?;
        }
        match request
            .subject
            .strip_prefix(request.api)
            .is_some_and(|it| it.starts_with("CONSUMER.DELETE."))
        {
            true => self.forget_consumer(key),
            false => self.consumers.doubt(key),
        }
        self.call_consumer(request, request.message.body, true, client);
        Ok(())
    }

    pub(super) fn call_consumer(
        &mut self,
        request: &Request<'_>,
        body: &[u8],
        is_judged: bool,
        client: &dyn Client,
    ) {
        let call = Call::Consumer {
            reply: request.reply.into(),
            api: request.api.into(),
            is_judged,
        };
        self.call(request.subject, request.message.head, body, call, client);
    }

    pub(super) fn take_consumer(
        &mut self,
        reply: &str,
        api: &str,
        is_judged: bool,
        answer: &Message<'_>,
        client: &mut dyn Client,
    ) {
        let mut info: Value = serde_json::from_slice(answer.body).unwrap_or_default();
        let (Some(stream), Some(name)) = (text(&info, "/stream_name"), text(&info, "/name")) else {
            self.answer(reply, answer.head, answer.body);
            return;
        };
        if !is_judged
            && !client.has(Need::Admin)
            && let Err(Stop::Refuse(refusal)) = self.require_owner(name, &info, client)
        {
            let request = Message {
                reply: reply.as_bytes(),
                subject: api.as_bytes(),
                ..Message::default()
            };
            return self.refuse_publish(&request, &refusal);
        }
        // Deliveries may not name their domain.
        self.consumer_entry(api, &format!("{stream}.{name}"));
        self.show_consumer(api, &mut info);
        self.answer(reply, answer.head, &encode(&info));
    }

    /// Gives a consumer's description the names and the numbers that its client knows.
    fn show_consumer(&self, api: &str, info: &mut Value) {
        let key = ["/stream_name", "/name"]
            .map(|it| text(info, it).unwrap_or_default())
            .join(".");
        let shift = self
            .consumers
            .known
            .get(&*key)
            .map_or(0, |it| it.progress.shift);
        for pointer in ["/delivered/consumer_seq", "/ack_floor/consumer_seq"] {
            if let Some(count) = info.pointer_mut(pointer) {
                *count = count.as_u64().unwrap_or(0).saturating_sub(shift).into();
            }
        }
        let Some(config) = config_of(info) else {
            return;
        };
        if let Some(Value::Object(metadata)) = config.get_mut("metadata") {
            metadata.retain(|key, _| key != MAKER && key != MAKERS_RIGHTS);
        }
        if let Some(Value::String(subject)) = config.get_mut("deliver_subject")
            && self.inboxes.is_inbox(subject)
        {
            *subject = match self.inboxes.to_client(subject) {
                Some(own) => String::from_utf8_lossy(&own).into_owned(),
                None => format!("{PUSH_ALIAS}{}.{key}", subject::domain_of(api)),
            };
        }
    }

    /// Lists the client's own consumers, or all for an administrator, on one page.
    pub(super) fn list_consumers(
        &mut self,
        stream: &str,
        names_only: bool,
        request: &Request<'_>,
        client: &mut dyn Client,
    ) -> Handled {
        let asked = parse_object(request.message.body, &["offset", "subject"], client)?;
        let subject = format!("{}CONSUMER.LIST.{stream}", request.api);
        let (mut pages, mut offset) = (Vec::new(), 0);
        while pages.len() < MAX_PAGES {
            let page = self.ask_api(&subject, &json!({ "offset": offset }).to_string(), client)?;
            if page.get("error").is_some() {
                return Err(Stop::Missing);
            }
            let count = page
                .get("consumers")
                .and_then(Value::as_array)
                .map_or(0, Vec::len);
            offset += count as u64;
            let is_last = count == 0 || page.get("total").and_then(Value::as_u64) <= Some(offset);
            pages.push(page);
            if is_last {
                break;
            }
        }
        let is_admin = client.has(Need::Admin);
        let all = pages
            .iter()
            .filter_map(|page| page.get("consumers")?.as_array())
            .flatten();
        let own: Vec<&Value> = all
            .filter(|info| {
                is_admin || self.is_owner(text(info, "/name").unwrap_or_default(), info, client)
            })
            .collect();
        let offset = asked.get("offset").and_then(Value::as_u64).unwrap_or(0);
        let shown = own
            .iter()
            .skip(offset.try_into().unwrap_or(usize::MAX))
            .map(|info| {
                let mut info = (*info).clone();
                self.show_consumer(request.api, &mut info);
                if names_only {
                    json!(text(&info, "/name"))
                } else {
                    info
                }
            });
        let kind = if names_only { "names" } else { "list" };
        let response = json!({
            "type": format!("io.nats.jetstream.api.v1.consumer_{kind}_response"),
            "total": own.len(), "offset": offset, "limit": own.len().max(256),
            "consumers": shown.collect::<Vec<_>>(),
        });
        self.answer(request.reply, b"", &encode(&response));
        Ok(())
    }
}
