//! The part of the target `nats` that drives a proxy's session from both sides.

use std::hash::RandomState;
use std::time::Duration;

use gts_gateway_nats_protocol::command::{self, Command};
use gts_gateway_nats_protocol::frame::{self, Frame, Message};
use gts_gateway_nats_protocol::greeting::{Connect, Listener};
use gts_gateway_nats_protocol::{
    Admission, Client, Kind, Need, Objection, Options, Refusal, Session, View,
};

/// The body that may be neither written nor read.
const SECRET: &[u8] = b"secret";

/// Owns the names of an even length.
struct Vendor(Duration);

impl Client for Vendor {
    fn now(&self) -> Duration {
        self.0
    }

    fn admit(&mut self, message: &Message<'_>, _: Kind) -> Admission {
        let detail = String::from_utf8_lossy(message.head).into_owned();
        match message.body {
            SECRET => Admission::Refuse(Refusal {
                code: 403,
                reason: "denied",
                detail,
            }),
            _ => Admission::Pass,
        }
    }

    fn present(&mut self, message: &Message<'_>, _: Kind) -> View {
        if message.body == SECRET {
            View::Withheld
        } else {
            View::Pass
        }
    }

    fn is_governed(&self, _: &str) -> bool {
        true
    }

    fn reads_all(&self, subject: &str) -> bool {
        subject.len() > 1
    }

    fn has(&self, need: Need<'_>) -> bool {
        matches!(need, Need::Group(name) | Need::Stream(name) if name.len() % 2 == 0)
    }

    fn may(&mut self, need: Need<'_>, _: &'static str) -> bool {
        self.has(need)
    }

    fn refused(&mut self, _: Objection, _: &str) {}

    fn rights(&self) -> u64 {
        1
    }

    fn rights_of(&self, _: &str) -> Option<u64> {
        None
    }

    fn namesake<'a>(&self, _: &'a str) -> Option<&'a str> {
        None
    }
}

/// Zero bytes cut the input into turns of the client and of the server. Whatever they send, the
/// session writes whole frames, and no secret passes on an application's subject.
pub(crate) fn session(input: &[u8]) {
    // With the proxy's tags, the subjects of a longer input could pass the limit of a control line.
    let input = input.get(..1900).unwrap_or(input);
    let mut session = Session::new(Options {
        principal: "me".to_owned(),
        connect: Connect::parse(input).unwrap_or(Connect {
            headers: true,
            ..Connect::default()
        }),
        listener: Listener::default(),
        max_payload: 1 << 16,
        max_subscriptions: 8,
        inbox_prefixes: vec!["my.box".to_owned()],
        is_shadow: false,
        id: 0,
        key: RandomState::new(),
    });
    let (mut vendor, mut unhandled) = (Vendor(Duration::ZERO), [Vec::new(), Vec::new()]);
    for (turn, bytes) in input.split(|byte| *byte == 0).enumerate() {
        let [requests, deliveries] = &mut unhandled;
        if turn % 2 == 0 {
            &mut *requests
        } else {
            &mut *deliveries
        }
        .extend_from_slice(bytes);
        let Ok((handled, _)) = session.from_server(deliveries, &mut vendor) else {
            break;
        };
        deliveries.drain(..handled);
        let Ok((handled, _)) = session.from_client(requests, &mut vendor) else {
            break;
        };
        requests.drain(..handled);
        vendor.0 += Duration::from_millis(300);
        session.tick(&mut vendor);
    }

    let passes = |it: &Message<'_>| {
        it.body == SECRET && !it.subject.starts_with(b"$") && !it.subject.starts_with(b"_")
    };
    let mut rest = session.output.to_server.as_slice();
    while !rest.is_empty() {
        let (command, length) = command::parse(rest, usize::MAX).unwrap().unwrap();
        assert!(!matches!(command, Command::Publish(it) if passes(&it)));
        rest = rest.split_at(length).1;
    }
    let mut rest = session.output.to_client.as_slice();
    while !rest.is_empty() {
        let (frame, length) = frame::parse(rest).unwrap().unwrap();
        assert!(
            !matches!(frame, Frame::Message(it) if passes(&it) && !it.subject.starts_with(b"my.box."))
        );
        rest = rest.split_at(length).1;
    }
}
