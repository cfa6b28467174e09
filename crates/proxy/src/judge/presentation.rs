//! Presents the events that a client reads. The main type is [`Presentation`].

use gts_gateway_engine::{Reader, Reason, View, Withheld, present};
use gts_gateway_event::EventRef;
use gts_gateway_id::{IdBuf, excerpt};
use gts_gateway_policy::Action;
use gts_gateway_relay::dead_letter::DeadLetter;
use gts_gateway_telemetry::{Presented, ProxyAct};

use super::{Batch, Stored, names_no_type};
use crate::Client;

/// Decides what one reader gets of the events of one topic. Dropping it updates the metrics.
pub struct Presentation<'a> {
    /// Pauses, and fetches schemas.
    pub batch: Batch<'a>,
    counts: [u64; Presented::LABELS.len()],
    /// The type of the last denial that was audited.
    audited: Option<IdBuf>,
    /// Whether a message that names no type passes.
    is_reply: bool,
}

/// What a reader gets of one event. In shadow mode it is always the event as it is.
pub enum Shown {
    /// The event as it is.
    Unchanged,
    /// The rewritten event of this view.
    Rewritten(View),
    /// Nothing.
    Withheld,
    /// Call [`Batch::fetch`], and present it again.
    Pending(IdBuf),
}

impl<'a> Presentation<'a> {
    /// Starts on the active snapshot.
    pub fn new(client: &'a Client, topic: &'a str, partition: Option<i32>) -> Self {
        Self {
            batch: Batch::new(client, topic, partition),
            counts: Default::default(),
            audited: None,
            is_reply: false,
        }
    }

    /// Goes on with the events of another topic, or with the replies in an inbox.
    #[inline]
    pub fn move_to(&mut self, topic: &str, is_reply: bool) {
        self.batch.move_to(topic, is_reply);
        self.is_reply = is_reply;
    }

    /// Presents the next event. One that `is_void`, as in an aborted transaction, gets no dead letter.
    #[inline]
    pub fn present(&mut self, event: EventRef<'_>, stored: Stored, is_void: bool) -> Shown {
        let batch = &self.batch;
        let (snapshot, reader) = (batch.active.snapshot(), Reader::new(&batch.principal));
        let (result, shown) = match present(snapshot, reader, event, &batch.context()) {
            Ok(view) => {
                if batch.has_remote {
                    batch.client.proxy.state.mark_used(view.type_id());
                }
                match view.rewritten() {
                    None => (Presented::Passed, Shown::Unchanged),
                    Some(new) if new.is_masked() => (Presented::Masked, Shown::Rewritten(view)),
                    Some(_) => (Presented::Cast, Shown::Rewritten(view)),
                }
            }
            Err(Withheld::Pending(id)) => return Shown::Pending(id),
            Err(Withheld::Denied { type_id }) => {
                self.audit_denial(type_id);
                (Presented::Withheld, Shown::Withheld)
            }
            Err(Withheld::Unreadable(why)) if self.is_reply && names_no_type(&why, event) => {
                return Shown::Unchanged;
            }
            Err(Withheld::Unreadable(why)) => {
                self.log_once(why.reason, &why.detail, stored);
                (Presented::Unreadable, Shown::Withheld)
            }
            Err(Withheld::CastFailed { type_id, detail }) => {
                if !is_void {
                    self.fail(
                        event,
                        stored,
                        (Reason::CastFailed, detail),
                        Some(type_id.to_string()),
                    );
                }
                (Presented::Failed, Shown::Withheld)
            }
        };
        self.batch.count();
        self.add(result, 1);
        if self.batch.is_shadow() {
            Shown::Unchanged
        } else {
            shown
        }
    }

    /// Reports that `events` events are withheld because their batch, `bytes`, cannot be read.
    pub fn withhold_batch(&mut self, bytes: &[u8], events: usize, stored: Stored, cause: String) {
        let event = EventRef {
            body: Some(bytes),
            ..EventRef::default()
        };
        self.fail(event, stored, (Reason::Malformed, cause), None);
        self.add(Presented::Unreadable, events as u64);
    }

    #[inline]
    fn add(&mut self, result: Presented, events: u64) {
        if let Some(count) = self.counts.get_mut(result as usize) {
            *count += events;
        }
    }

    /// A reader may be denied millions of events, so each type is written once a minute.
    fn audit_denial(&mut self, type_id: Option<IdBuf>) {
        let (batch, proxy) = (&self.batch, &self.batch.client.proxy);
        if !proxy.state.audit().is_kept() || (type_id.is_some() && type_id == self.audited) {
            return;
        }
        self.audited = type_id;
        let type_id = self.audited.as_ref();
        let subject = (
            batch.principal.name(),
            &batch.topic,
            type_id,
            batch.is_shadow(),
        );
        if proxy.is_news(subject) {
            let act = ProxyAct {
                action: Action::Subscribe.as_str(),
                id: type_id.map(IdBuf::as_id),
                topic: Some(&batch.topic),
                ..ProxyAct::default()
            };
            batch.client.audit(&act, Some((Reason::Denied, batch.mode)));
        }
    }

    #[cold]
    fn log_once(&self, reason: Reason, detail: &str, stored: Stored) {
        let (batch, proxy) = (&self.batch, &self.batch.client.proxy);
        let principal = batch.principal.name();
        if proxy.is_news((principal, &batch.topic, reason)) && batch.client.may_log() {
            let (name, position) = (proxy.name(), batch.position(stored.offset));
            let (reason, detail) = (reason.as_str(), excerpt(detail, 600));
            let outcome = if batch.is_shadow() {
                "would withhold"
            } else {
                "withheld"
            };
            tracing::warn!(
                name,
                principal,
                position,
                reason,
                detail,
                "{outcome} an event"
            );
        }
    }

    /// Reports an event that the reader might see, and cannot get.
    #[cold]
    fn fail(
        &mut self,
        event: EventRef<'_>,
        stored: Stored,
        (reason, detail): (Reason, String),
        type_id: Option<String>,
    ) {
        self.log_once(reason, &detail, stored);
        let (batch, proxy) = (&self.batch, &self.batch.client.proxy);
        let reader = batch.principal.name();
        // A reader that fetches the event again makes no second letter.
        let subject = (reader, &batch.topic, batch.partition, stored.offset);
        if batch.is_shadow()
            || proxy.letters.is_none()
            || (stored.offset.is_some() && !proxy.is_news(subject))
        {
            return;
        }
        let letter = batch
            .letter(event, stored, reason)
            .map(|letter| DeadLetter {
                detail,
                // No route has this name, so a redrive cannot deliver the event as if the reader wrote it.
                route: Some(format!("(read by {reader})")),
                type_id,
                ..letter
            });
        self.batch.letters.extend(letter);
    }
}

impl Drop for Presentation<'_> {
    fn drop(&mut self) {
        self.batch.client.metrics().presented(self.counts);
    }
}
