//! Drives a session with scripted frames, on a clock that only the test moves.

mod deliveries;
mod lookups;

use std::hash::RandomState;
use std::time::Duration;

use serde_json::{Value, json};

use crate::command::{self, Command};
use crate::frame::Message;
use crate::greeting::{Connect, Listener};
use crate::{Admission, Client, Kind, Need, Objection, Options, Session, View};

/// The principal `me`. A body of `secret` is withheld from it, and one of `later` has to wait.
#[derive(Default)]
struct Me {
    now: Duration,
    has_schema: bool,
}

impl Client for Me {
    fn now(&self) -> Duration {
        self.now
    }

    fn admit(&mut self, message: &Message<'_>, _: Kind) -> Admission {
        if message.body == b"later" && !self.has_schema {
            Admission::Wait
        } else {
            Admission::Pass
        }
    }

    fn present(&mut self, message: &Message<'_>, _: Kind) -> View {
        match message.body {
            b"secret" => View::Withheld,
            b"later" if !self.has_schema => View::Wait,
            _ => View::Pass,
        }
    }

    fn is_governed(&self, _: &str) -> bool {
        true
    }

    fn reads_all(&self, _: &str) -> bool {
        false
    }

    fn has(&self, need: Need<'_>) -> bool {
        matches!(need, Need::Group(name) if name.starts_with("me-"))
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

/// A session with its two buffers.
struct Script {
    session: Session,
    me: Me,
    requests: Vec<u8>,
    deliveries: Vec<u8>,
}

/// What the session has published: subject, reply and body.
type Published = (String, String, String);

impl Script {
    fn new() -> Self {
        let session = Session::new(Options {
            principal: "me".into(),
            connect: Connect {
                verbose: Some(false),
                headers: true,
                no_responders: true,
                ..Connect::default()
            },
            listener: Listener::default(),
            max_payload: 1024,
            max_subscriptions: 4,
            inbox_prefixes: Vec::new(),
            is_shadow: false,
            id: 7,
            key: RandomState::new(),
        });
        Self {
            session,
            me: Me::default(),
            requests: Vec::new(),
            deliveries: Vec::new(),
        }
    }

    fn run(&mut self) -> Result<(), crate::Fatal> {
        let (bytes, _) = self.session.from_server(&self.deliveries, &mut self.me)?;
        self.deliveries.drain(..bytes);
        let (bytes, _) = self.session.from_client(&self.requests, &mut self.me)?;
        self.requests.drain(..bytes);
        Ok(())
    }

    fn client(&mut self, text: &str) -> &mut Self {
        self.requests.extend_from_slice(text.as_bytes());
        self.run().unwrap();
        self
    }

    fn server(&mut self, text: &str) -> &mut Self {
        self.deliveries.extend_from_slice(text.as_bytes());
        self.run().unwrap();
        self
    }

    fn wait(&mut self, millis: u64) -> &mut Self {
        self.me.now += Duration::from_millis(millis);
        self.session.tick(&mut self.me);
        self.server("")
    }

    fn shown(&mut self) -> String {
        String::from_utf8(std::mem::take(&mut self.session.output.to_client)).unwrap()
    }

    fn published(&mut self) -> Vec<Published> {
        let (sent, mut all) = (
            std::mem::take(&mut self.session.output.to_server),
            Vec::new(),
        );
        let mut rest = sent.as_slice();
        while let Some((command, length)) = command::parse(rest, usize::MAX).unwrap() {
            if let Command::Publish(it) = command {
                all.push(
                    [it.subject, it.reply, it.body]
                        .map(|it| String::from_utf8_lossy(it).into_owned())
                        .into(),
                );
            }
            rest = &rest[length..];
        }
        all
    }

    /// Answers the one request that the session has made, which must be to this subject.
    #[track_caller]
    fn answer(&mut self, subject: &str, json: Value) -> &mut Self {
        let [(asked, reply, _)] = &self.published()[..] else {
            panic!("not one request")
        };
        assert!(asked.starts_with(subject), "{asked}");
        self.server(&format!(
            "MSG {reply} 0 {}\r\n{json}\r\n",
            json.to_string().len()
        ))
    }

    /// Describes the principal's own consumer `S.c`, and its stream.
    #[track_caller]
    fn describe(&mut self, mut config: Value) -> &mut Self {
        config["metadata"] = json!({ "gts.principal": "me" });
        self.answer("$JS.API.CONSUMER.INFO.S.c", json!({ "config": config }))
            .answer(
                "$JS.API.STREAM.INFO.S",
                json!({ "config": { "subjects": ["a"] } }),
            )
    }
}

fn ack(sequence: u64) -> String {
    format!("$JS.ACK.S.c.1.{}.{sequence}.0.0", sequence + 100)
}

fn delivery(sid: u64, sequence: u64, body: &str) -> String {
    format!("MSG a {sid} {} {}\r\n{body}\r\n", ack(sequence), body.len())
}
