//! Answers a session's questions from the policies. The main type is [`Judge`].

use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use gts_gateway_engine::Reason;
use gts_gateway_event::frame::{KEY_HEADER, VALUE_HEADER};
use gts_gateway_event::{Event, EventRef, Header};
use gts_gateway_id::{IdBuf, Pattern};
use gts_gateway_nats_protocol::frame::Message;
use gts_gateway_nats_protocol::{
    self as protocol, Delivered, Kind, Need, Objection, Refusal, View, head,
};
use gts_gateway_policy::{Mode, Policies};
use gts_gateway_proxy::{Access, Admission, Client, Decision, Presentation, Shown, Stored};
use gts_gateway_relay::header;
use gts_gateway_state::{Active, SourceSettings, TopicRule};
use gts_gateway_telemetry::Cause;
use memchr::memmem::Finder;

use crate::message::read_head;

/// How soon a message is tried again while the remote registry is down.
const OUTAGE_RETRY: Duration = Duration::from_secs(1);

/// A reply without this text names no type.
static GTS: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("gts."));

/// A client under one snapshot, for the frames of one wake-up.
pub(super) struct Judge<'a> {
    client: &'a Client,
    policies: &'a Policies,
    settings: &'a SourceSettings,
    now: Duration,
    admission: Option<Admission<'a>>,
    presentation: Option<Presentation<'a>>,
    /// The headers and the key of the message at hand.
    event: Event,
    /// Whether the client may use subjects that are not governed, once that was asked.
    is_known: Option<bool>,
    /// The schema that a frame waits for, and whether that frame is a publish.
    pending: Option<(IdBuf, bool)>,
    /// Why the remote registry could not be asked.
    outage: Option<String>,
    delay: Option<Duration>,
}

impl<'a> Judge<'a> {
    pub(super) fn new(
        client: &'a Client,
        active: &'a Active,
        settings: &'a SourceSettings,
        now: Duration,
    ) -> Self {
        Self {
            client,
            policies: active.snapshot().policies(),
            settings,
            now,
            admission: None,
            presentation: None,
            event: Event::default(),
            is_known: None,
            pending: None,
            outage: None,
            delay: None,
        }
    }

    /// How long the waiting frame has to wait, if that is a matter of time.
    pub(super) fn take_delay(&mut self) -> Option<Duration> {
        self.delay.take()
    }

    /// Fetches the schema that a frame waits for, and says whether one did.
    pub(super) async fn fetch_pending(&mut self) -> bool {
        let batch = match (
            self.pending.take(),
            &mut self.admission,
            &mut self.presentation,
        ) {
            (Some((id, true)), Some(admission), _) => (&mut admission.batch, id),
            (Some((id, false)), _, Some(presentation)) => (&mut presentation.batch, id),
            _ => return false,
        };
        self.outage = Box::pin(batch.0.fetch(batch.1)).await.err();
        true
    }

    /// Reports the verdicts, and hands over the dead letters.
    pub(super) async fn finish(&mut self) {
        if let Some(admission) = self.admission.take() {
            admission.commit(Duration::ZERO).await;
        }
        if let Some(presentation) = &mut self.presentation {
            presentation.batch.pause().await;
        }
    }

    /// Whether a message has to be read at all. If so, its headers are now in `event`.
    #[inline]
    fn read(&mut self, message: &Message<'_>, subject: &str, kind: Kind) -> bool {
        let is_gts = |line: head::Line<'_>| {
            line.name
                .get(..4)
                .is_some_and(|it| it.eq_ignore_ascii_case(b"gts-"))
        };
        let names_type = || {
            [message.body, message.head]
                .iter()
                .any(|it| GTS.find(it).is_some())
        };
        if kind == Kind::Reply && !names_type() && !head::lines(message.head).any(is_gts) {
            return false;
        }
        let rule = self
            .settings
            .topics
            .iter()
            .find(|rule| rule.pattern.matches(subject));
        if rule.is_some_and(|rule| !rule.is_governed) {
            return false;
        }
        self.event.headers.clear();
        (self.event.key, self.event.transport_error) = (None, None);
        if !message.head.is_empty() {
            read_head(&Bytes::copy_from_slice(message.head), &mut self.event);
        }
        true
    }

    /// A principal that no policy knows may use no subject, not even one that is not governed.
    #[inline]
    fn may_pass_unread(&mut self, subject: &str, kind: Kind) -> bool {
        kind == Kind::Reply
            || *self
                .is_known
                .get_or_insert_with(|| self.client.access(subject) != Access::Denied)
    }

    /// The rules that decide for some of the subjects that this one matches. `None` stands for
    /// subjects without a rule.
    fn rules(&self, subject: &str) -> Vec<Option<&'a TopicRule>> {
        let mut rules = Vec::new();
        for rule in self
            .settings
            .topics
            .iter()
            .filter(|it| it.pattern.overlaps(subject))
        {
            rules.push(Some(&**rule));
            if rule.pattern.covers(subject) {
                return rules;
            }
        }
        rules.push(None);
        rules
    }
}

fn event_of<'e>(head: &'e Event, body: &'e [u8]) -> EventRef<'e> {
    EventRef {
        body: Some(body),
        key: head.key.as_deref(),
        headers: &head.headers,
        transport_error: head.transport_error.as_ref(),
    }
}

/// The header block for these headers and this key.
fn block(headers: &[Header], key: Option<&[u8]>) -> Vec<u8> {
    let as_text = |it: &Header| match it.value.as_deref() {
        Some(id) if it.is(VALUE_HEADER) || it.is(KEY_HEADER) => {
            Header::new(it.name.clone(), header::encode_key(id))
        }
        Some(text) if std::str::from_utf8(text).is_ok_and(|it| !it.contains(['\r', '\n'])) => {
            it.clone()
        }
        _ => header::encode(it),
    };
    let key = key.map(|key| Header::new(header::KEY, header::encode_key(key)));
    let headers: Vec<Header> = headers.iter().map(as_text).chain(key).collect();
    let lines: Vec<_> = headers
        .iter()
        .map(|it| (&*it.name, it.value.as_deref().unwrap_or_default()))
        .collect();
    head::edit(b"", |_| head::Edit::Keep, &lines)
}

/// Takes `REASON: DETAIL` apart.
fn refusal(text: &str) -> Refusal {
    let (reason, detail) = text.split_once(": ").unwrap_or_default();
    let reason = reason.parse().unwrap_or(Reason::Denied);
    Refusal {
        code: reason.http_status(),
        reason: reason.as_str(),
        detail: detail.to_owned(),
    }
}

impl protocol::Client for Judge<'_> {
    fn now(&self) -> Duration {
        self.now
    }

    fn admit(&mut self, message: &Message<'_>, kind: Kind) -> protocol::Admission {
        use protocol::Admission::{Pass, PassWith, Refuse, Wait};
        let subject = &*text(message.subject);
        if !self.read(message, subject, kind) {
            return match self.may_pass_unread(subject, kind) {
                true => Pass,
                false => Refuse(refusal("denied: no policy knows the principal")),
            };
        }
        let client = self.client;
        let admission = self
            .admission
            .get_or_insert_with(|| Admission::new(client, "", None));
        match admission.judge_alone(
            subject,
            event_of(&self.event, message.body),
            kind == Kind::Reply,
        ) {
            Ok(Decision::Passes) => return Pass,
            Ok(Decision::WithHeaders(headers)) => {
                return PassWith(block(&headers, self.event.key.as_deref()));
            }
            Ok(Decision::Refused(text)) => return Refuse(refusal(&text)),
            Ok(Decision::Pending(id)) => match &self.outage {
                None => self.pending = Some((id, true)),
                Some(_) if !admission.is_enforced() => return Pass,
                // A request can be told to try again, so that it holds up nothing else.
                Some(_) if !message.reply.is_empty() => {
                    let detail = format!("the registry cannot be asked for `{id}`; try again");
                    return Refuse(Refusal {
                        code: 503,
                        reason: "unavailable",
                        detail,
                    });
                }
                Some(_) => self.delay = Some(OUTAGE_RETRY),
            },
            Err(wait) => self.delay = Some(wait),
        }
        Wait
    }

    fn present(&mut self, message: &Message<'_>, kind: Kind) -> View {
        let subject = &*text(message.subject);
        if !self.read(message, subject, kind) {
            return if self.may_pass_unread(subject, kind) {
                View::Pass
            } else {
                View::Withheld
            };
        }
        let client = self.client;
        let presentation = self
            .presentation
            .get_or_insert_with(|| Presentation::new(client, "", None));
        presentation.move_to(subject, kind == Kind::Reply);
        let sequence = Delivered::parse(message.reply).map(|it| it.stream_sequence.cast_signed());
        let stored = Stored {
            offset: sequence,
            timestamp: None,
        };
        match presentation.present(event_of(&self.event, message.body), stored, false) {
            Shown::Unchanged => View::Pass,
            Shown::Withheld => View::Withheld,
            Shown::Rewritten(view) => view.rewritten().map_or(View::Pass, |new| {
                let body = new.body().map_or_else(Vec::new, |it| it.to_vec());
                View::Changed(block(new.headers(), new.key().map(|it| &**it)), body)
            }),
            Shown::Pending(_) if self.settings.mode == Mode::Shadow => View::Pass,
            Shown::Pending(id) => {
                match self.outage {
                    None => self.pending = Some((id, false)),
                    Some(_) => self.delay = Some(OUTAGE_RETRY),
                }
                View::Wait
            }
        }
    }

    fn is_governed(&self, subject: &str) -> bool {
        self.rules(subject)
            .iter()
            .any(|rule| rule.is_none_or(|it| it.is_governed))
    }

    fn reads_all(&self, subject: &str) -> bool {
        let (Some(principal), Ok(every_type)) = (self.client.principal(), Pattern::parse("gts.*"))
        else {
            return false;
        };
        let reads = |types: &Pattern| self.policies.reads_all(&principal, types);
        self.rules(subject).iter().all(|rule| match rule {
            Some(rule) if !rule.is_governed => true,
            Some(rule) if !rule.types.is_empty() => rule.types.iter().all(reads),
            _ => reads(&every_type),
        })
    }

    fn has(&self, need: Need<'_>) -> bool {
        match need {
            Need::Group(name) | Need::Stream(name) => self.client.has_right(Some(name)),
            Need::Admin => self.client.is_admin(),
        }
    }

    fn may(&mut self, need: Need<'_>, request: &'static str) -> bool {
        match need {
            Need::Group(name) => self.client.may_use(Cause::Group, name, request),
            Need::Stream(name) => self.client.may_use(Cause::Topic, name, request),
            Need::Admin => self.client.may_bypass(request),
        }
    }

    fn refused(&mut self, objection: Objection, detail: &str) {
        let cause = match objection {
            Objection::BadRequest => Cause::BadRequest,
            Objection::Subject => Cause::Topic,
            Objection::Private => Cause::Group,
            Objection::UnequalMembers => Cause::UnequalMembers,
        };
        self.client.deny_request(cause, detail);
    }

    fn rights(&self) -> u64 {
        self.client
            .principal()
            .map_or(0, |it| self.policies.reading_rights(&it))
    }

    fn rights_of(&self, principal: &str) -> Option<u64> {
        // One without roles gets them from its token.
        let principal = self
            .policies
            .configured(principal)
            .filter(|it| !it.roles().is_empty())?;
        Some(self.policies.reading_rights(principal))
    }

    fn namesake<'n>(&self, name: &'n str) -> Option<&'n str> {
        self.policies.namesake(name)
    }
}

/// The standard library's lossy conversion is slow on text that needs none.
#[inline]
fn text(subject: &[u8]) -> std::borrow::Cow<'_, str> {
    std::str::from_utf8(subject).map_or_else(|_| String::from_utf8_lossy(subject), Into::into)
}
