//! Subjects, and which of them belong to the server. The main type is [`Target`].

/// The prefix of the JetStream API in the server's own domain.
pub(crate) const LOCAL_API: &str = "$JS.API.";
/// The first tokens of the subjects that servers keep for themselves.
const RESERVED: [&str; 10] = [
    "$JS", "$JSC", "$NRG", "$SYS", "$MQTT", "$LDS", "$GR", "$GNR", "_GR_", "_R_",
];

/// What a subject outside the inboxes is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Target<'a> {
    /// An application's subject. A domain's prefix is taken off, as the server takes it off.
    Plain(&'a str),
    /// The JetStream API: its prefix, and the request.
    Api(&'a str, &'a str),
    Ack,
    FlowControl,
    /// The chunks of a restore, and the acks of a snapshot.
    Snapshot,
    /// JetStream's advisories and metrics.
    Advisory,
    /// Anything else that is the server's.
    Reserved,
}

impl<'a> Target<'a> {
    #[inline]
    pub(crate) fn of(subject: &'a str) -> Self {
        if !subject.starts_with(['$', '_']) {
            return Self::Plain(subject);
        }
        let Some((second, rest)) = subject
            .strip_prefix("$JS.")
            .and_then(|it| it.split_once('.'))
        else {
            let is_reserved = RESERVED.contains(&first_token(subject));
            return if is_reserved {
                Self::Reserved
            } else {
                Self::Plain(subject)
            };
        };
        match (second, rest.strip_prefix("API.")) {
            ("ACK", _) => Self::Ack,
            ("API", _) => Self::Api(LOCAL_API, rest),
            ("FC", _) => Self::FlowControl,
            ("SNAPSHOT", _) => Self::Snapshot,
            ("EVENT", _) => Self::Advisory,
            (_, Some(key)) if key.starts_with("$KV.") || key.starts_with("$OBJ.") => {
                Self::Plain(key)
            }
            (domain, Some(request)) if is_literal(domain) => {
                Self::Api(subject.strip_suffix(request).unwrap_or_default(), request)
            }
            _ => Self::Reserved,
        }
    }
}

/// The prefix of the JetStream API in a domain. `_` stands for the server's own.
pub(crate) fn api_of(domain: &str) -> String {
    if domain == "_" {
        LOCAL_API.to_owned()
    } else {
        format!("$JS.{domain}.API.")
    }
}

/// The reverse of [`api_of`].
pub(crate) fn domain_of(api: &str) -> &str {
    let domain = api
        .strip_prefix("$JS.")
        .and_then(|it| it.strip_suffix(".API."));
    domain.unwrap_or("_")
}

/// The subject as text, if it has no empty token, space or control character.
#[inline]
pub(crate) fn text(subject: &[u8]) -> Option<&str> {
    let is_bad = |any, byte: &u8| any | (*byte <= b' ') | (*byte == 0x7f);
    let pairs = subject.iter().zip(subject.iter().skip(1));
    let has_gap = pairs.fold(false, |any, (one, next)| {
        any | ((*one == b'.') & (*next == b'.'))
    });
    if has_gap
        || subject.iter().fold(false, is_bad)
        || matches!(subject, [] | [b'.', ..] | [.., b'.'])
    {
        return None;
    }
    std::str::from_utf8(subject).ok()
}

#[inline]
pub(crate) fn is_literal(subject: &str) -> bool {
    memchr::memchr2(b'*', b'>', subject.as_bytes()).is_none()
        || !subject.split('.').any(|token| matches!(token, "*" | ">"))
}

pub(crate) fn first_token(subject: &str) -> &str {
    subject.split('.').next().unwrap_or_default()
}

/// Whether a subscription to `pattern` gets `subject`.
pub(crate) fn matches(pattern: &str, subject: &str) -> bool {
    let mut tokens = subject.split('.');
    for wanted in pattern.split('.') {
        match tokens.next() {
            Some(_) if wanted == ">" => return true,
            Some(token) if wanted == "*" || wanted == token => {}
            _ => return false,
        }
    }
    tokens.next().is_none()
}

/// The bucket of a key-value or object store's subject.
pub(crate) fn bucket_of(subject: &str) -> Option<&str> {
    let rest = subject
        .strip_prefix("$KV.")
        .or_else(|| subject.strip_prefix("$O."))?;
    Some(first_token(rest)).filter(|bucket| is_literal(bucket))
}
