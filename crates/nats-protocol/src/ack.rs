//! The reply subject of a JetStream delivery. The main type is [`Delivered`].

use crate::frame::parse_digits;

/// Which message a consumer delivered, as the subject for its ack says.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Delivered<'a> {
    /// The stream's domain, or `_` where the subject names none.
    pub(crate) domain: &'a str,
    /// `STREAM.CONSUMER`.
    pub consumer: &'a str,
    /// Its place in the stream.
    pub stream_sequence: u64,
    /// Its place among the consumer's deliveries.
    pub(crate) sequence: u64,
    /// The text before and after that number.
    around: (&'a str, &'a str),
}

impl<'a> Delivered<'a> {
    /// Reads `$JS.ACK.[DOMAIN.ACCOUNT.]STREAM.CONSUMER.COUNT.STREAM_SEQUENCE.SEQUENCE.TIME.PENDING`.
    /// The longer form may go on.
    #[inline]
    pub fn parse(subject: &'a [u8]) -> Option<Self> {
        let rest = subject.strip_prefix(b"$JS.ACK.")?;
        let (mut dots, mut count) = ([0; 8], 0);
        for (dot, at) in dots.iter_mut().zip(memchr::memchr_iter(b'.', rest)) {
            (*dot, count) = (at + subject.len() - rest.len(), count + 1);
        }
        let text = std::str::from_utf8(subject).ok()?;
        let (domain, [start, name_end, count_end, stream_end, end]) = match (count, dots) {
            (6, [_, b, c, d, e, ..]) => ("_", [7, b, c, d, e]),
            (8, [a, b, _, d, e, f, g, _]) => (text.get(8..a)?, [b, d, e, f, g]),
            _ => return None,
        };
        Some(Self {
            domain,
            consumer: text.get(start + 1..name_end)?,
            stream_sequence: parse_digits(subject.get(count_end + 1..stream_end)?)?,
            sequence: parse_digits(subject.get(stream_end + 1..end)?)?,
            around: (text.get(..=stream_end)?, text.get(end..)?),
        })
    }

    /// The subject with another place among the consumer's deliveries.
    pub(crate) fn renumbered(&self, sequence: u64) -> String {
        format!("{}{sequence}{}", self.around.0, self.around.1)
    }
}

/// The domain and `STREAM.CONSUMER` in `$JS.FC.[DOMAIN.ACCOUNT.]STREAM.CONSUMER.ID`.
pub(crate) fn flow_control(subject: &str) -> Option<(&str, &str)> {
    let (named, _) = subject.strip_prefix("$JS.FC.")?.rsplit_once('.')?;
    match named.split('.').count() {
        2 => Some(("_", named)),
        4 => Some((named.split('.').next()?, named.splitn(3, '.').nth(2)?)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_name_the_consumer_and_the_sequences() {
        for (subject, domain) in [
            ("$JS.ACK.S.c.1.20.3.999.0", "_"),
            ("$JS.ACK.hub.ACC.S.c.1.20.3.999.0", "hub"),
            ("$JS.ACK._.ACC.S.c.1.20.3.999.0.more", "_"),
        ] {
            let it = Delivered::parse(subject.as_bytes()).unwrap();
            assert_eq!(
                (it.domain, it.consumer, it.stream_sequence, it.sequence),
                (domain, "S.c", 20, 3)
            );
            assert_eq!(it.renumbered(12), subject.replace(".3.", ".12."));
        }
        for other in [
            "$JS.ACK.S.c.1.20.3.999",
            "$JS.ACK.x.S.c.1.20.3.9.0",
            "$JS.ACK.S.c.1.x.3.9.0",
        ] {
            assert_eq!(Delivered::parse(other.as_bytes()), None);
        }
        assert_eq!(flow_control("$JS.FC.S.c.x"), Some(("_", "S.c")));
        assert_eq!(flow_control("$JS.FC.hub.ACC.S.c.x"), Some(("hub", "S.c")));
    }
}
