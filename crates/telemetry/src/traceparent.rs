//! Reads the W3C trace context that an event carries. Main type: [`TraceParent`].

use gts_gateway_event::Event;

/// The span in which a producer sent an event.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct TraceParent {
    pub(super) trace_id: u128,
    pub(super) span_id: u64,
    pub(super) sampled: bool,
}

impl TraceParent {
    /// The event's `traceparent` header, or else the CloudEvents attribute of that name.
    pub(super) fn of(event: &Event) -> Option<Self> {
        let header = event
            .header("traceparent")
            .or_else(|| event.header("ce-traceparent"))?;
        Self::parse(header.text()?)
    }

    fn parse(text: &str) -> Option<Self> {
        let mut fields = text.trim_matches([' ', '\t']).split('-');
        let mut field = |digits| {
            let is_digit = |byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
            let field = fields
                .next()
                .filter(|field| field.len() == digits && field.bytes().all(is_digit))?;
            u128::from_str_radix(field, 16).ok()
        };
        let (version, trace_id, span_id, flags) = (field(2)?, field(32)?, field(16)?, field(2)?);
        // A later version may add fields. Only the known ones are read.
        let known = version != 0xff && (version != 0 || fields.next().is_none());
        let span_id = u64::try_from(span_id).ok()?;
        (known && trace_id != 0 && span_id != 0).then_some(Self {
            trace_id,
            span_id,
            sampled: flags & 1 == 1,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_well_formed_header_names_a_parent() {
        let (trace, span) = ("000000000000000000000000000000ab", "00000000000000cd");
        let parent = |sampled| {
            Some(TraceParent {
                trace_id: 0xab,
                span_id: 0xcd,
                sampled,
            })
        };
        let cases = [
            (format!("00-{trace}-{span}-01"), parent(true)),
            (format!(" 00-{trace}-{span}-02\t"), parent(false)),
            (format!("01-{trace}-{span}-03-later"), parent(true)),
            (format!("00-{trace}-{span}-01-later"), None),
            (format!("ff-{trace}-{span}-01"), None),
            (format!("00-{}-{span}-01", trace.to_uppercase()), None),
            (format!("00-{}-{span}-01", "0".repeat(32)), None),
            (format!("00-{trace}-{}-01", "0".repeat(16)), None),
            (format!("00-{trace}-{span}-+1"), None),
            (format!("00-{trace}-{span}"), None),
            (String::new(), None),
        ];
        for (text, expected) in cases {
            assert_eq!(TraceParent::parse(&text), expected, "{text}");
        }
    }
}
