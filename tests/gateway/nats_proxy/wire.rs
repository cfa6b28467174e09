//! A bare NATS client, which shares no code with the proxy. The main type is [`Wire`].

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::{Value, json};

pub struct Wire {
    socket: BufReader<TcpStream>,
    pub info: Value,
    /// The `-ERR` lines and the messages that have come and were not taken yet.
    errors: Vec<String>,
    messages: VecDeque<Got>,
    inbox: String,
    requests: usize,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Got {
    pub subject: String,
    pub sid: String,
    pub reply: String,
    pub head: String,
    pub body: String,
}

impl Got {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{self:?}"))
    }

    pub fn cents(&self) -> u64 {
        self.json()["cents"].as_u64().unwrap()
    }

    pub fn status(&self) -> &str {
        self.head
            .get(9..12)
            .filter(|_| self.head.starts_with("NATS/1.0 "))
            .unwrap_or("")
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// The stream's and the consumer's sequence of a delivery.
    pub fn sequences(&self) -> (u64, u64) {
        let numbers: Vec<u64> = self
            .reply
            .rsplit('.')
            .take(4)
            .map(|it| it.parse().unwrap())
            .collect();
        (numbers[3], numbers[2])
    }
}

impl Wire {
    /// Connects and reads `INFO`.
    pub fn greeted(address: SocketAddr) -> Option<Self> {
        let socket = TcpStream::connect(address).ok()?;
        socket
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        socket.set_nodelay(true).unwrap();
        let mut wire = Self {
            socket: BufReader::new(socket),
            info: Value::Null,
            errors: Vec::new(),
            messages: VecDeque::new(),
            inbox: format!("_INBOX.{}", uuid::Uuid::new_v4().simple()),
            requests: 0,
        };
        wire.read().map(|_| wire)
    }

    /// Logs in with these fields of `CONNECT`. The error is the `-ERR` line, if there is one.
    pub fn log_in(address: SocketAddr, fields: Value) -> Result<Self, String> {
        Self::greeted(address)
            .ok_or_else(String::new)?
            .connect(fields)
    }

    pub fn connect(mut self, mut fields: Value) -> Result<Self, String> {
        for (key, value) in [
            ("verbose", json!(false)),
            ("headers", json!(true)),
            ("no_responders", json!(true)),
            ("protocol", json!(1)),
        ] {
            fields[key] = value;
        }
        self.send(format!("CONNECT {fields}\r\nPING\r\n"));
        while self.read().ok_or_else(|| self.errors.concat())? != "PONG" {}
        self.send(format!("SUB {}.* answers\r\n", self.inbox));
        Ok(self)
    }

    /// A connection that has ended shows in the next read.
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.socket.get_mut().write_all(bytes.as_ref()).ok();
        self
    }

    /// Subscribes to a subject, or to a subject and a queue group, and waits until that holds.
    pub fn subscribe(&mut self, subject: &str) -> Vec<String> {
        self.send(format!("SUB {subject} {}\r\n", subject.replace(' ', "/")))
            .errors()
    }

    /// `headers` are lines with `\r\n` between them.
    pub fn publish(&mut self, subject: &str, reply: &str, headers: &str, body: &str) -> &mut Self {
        if headers.is_empty() {
            return self.send(format!(
                "PUB {subject} {reply} {}\r\n{body}\r\n",
                body.len()
            ));
        }
        let head = format!("NATS/1.0\r\n{headers}\r\n\r\n");
        self.send(format!(
            "HPUB {subject} {reply} {} {}\r\n{head}{body}\r\n",
            head.len(),
            head.len() + body.len()
        ))
    }

    /// Sends a request, whose answers come to the subscription `answers`.
    pub fn ask(&mut self, subject: &str, headers: &str, body: &str) -> &mut Self {
        self.requests += 1;
        self.publish(
            subject,
            &format!("{}.{}", self.inbox, self.requests),
            headers,
            body,
        )
    }

    #[track_caller]
    pub fn request(&mut self, subject: &str, headers: &str, body: &str) -> Got {
        self.ask(subject, headers, body).next_of("answers")
    }

    /// The JetStream API's response. `null` is sent as nothing.
    #[track_caller]
    pub fn api(&mut self, request: &str, body: Value) -> Value {
        let body = if body.is_null() {
            String::new()
        } else {
            body.to_string()
        };
        self.request(&format!("$JS.API.{request}"), "", &body)
            .json()
    }

    /// Makes or updates a consumer, and returns the response.
    #[track_caller]
    pub fn consumer(&mut self, stream: &str, name: &str, config: Value) -> Value {
        self.api(
            &format!("CONSUMER.CREATE.{stream}.{name}"),
            json!({ "stream_name": stream, "config": config }),
        )
    }

    /// Pulls from `STREAM.CONSUMER`, and returns what comes until the batch is full or a status ends it.
    pub fn pull(&mut self, consumer: &str, request: Value) -> Vec<Got> {
        self.ask(
            &format!("$JS.API.CONSUMER.MSG.NEXT.{consumer}"),
            "",
            &request.to_string(),
        );
        let mut all: Vec<Got> = Vec::new();
        while all.len() < request["batch"].as_u64().unwrap() as usize
            && all.last().is_none_or(|it| it.status().is_empty())
        {
            all.push(self.next_of("answers"));
        }
        all
    }

    /// Acknowledges, and waits for the server to confirm.
    pub fn ack(&mut self, delivery: &Got) {
        assert_eq!(self.request(&delivery.reply, "", "+ACK").body, "");
    }

    #[track_caller]
    pub fn next(&mut self) -> Got {
        self.next_of("")
    }

    /// The next message of a subscription whose id starts so.
    #[track_caller]
    pub fn next_of(&mut self, sid: &str) -> Got {
        loop {
            if let Some(index) = self.messages.iter().position(|it| it.sid.starts_with(sid)) {
                return self.messages.remove(index).unwrap();
            }
            assert!(
                self.read().is_some(),
                "the connection has ended: {:?}",
                self.errors
            );
        }
    }

    /// The errors about all that was sent so far.
    #[track_caller]
    pub fn errors(&mut self) -> Vec<String> {
        self.send("PING\r\n");
        while self
            .read()
            .unwrap_or_else(|| panic!("the connection has ended: {:?}", self.errors))
            != "PONG"
        {}
        std::mem::take(&mut self.errors)
    }

    /// The messages that the server had for it before this call.
    #[track_caller]
    pub fn received(&mut self) -> Vec<Got> {
        self.errors = self.errors();
        self.messages.drain(..).collect()
    }

    /// Reads until the connection ends, and returns the errors.
    pub fn until_closed(&mut self) -> Vec<String> {
        while self.read().is_some() {}
        std::mem::take(&mut self.errors)
    }

    /// Reads one frame, and returns its verb. A timeout fails the test.
    pub fn read(&mut self) -> Option<String> {
        let mut line = String::new();
        match self.socket.read_line(&mut line) {
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {
                panic!("nothing came; errors: {:?}", self.errors)
            }
            Ok(0) | Err(_) => return None,
            Ok(_) => {}
        }
        let words: Vec<&str> = line.split_whitespace().collect();
        match words[0] {
            "INFO" => self.info = serde_json::from_str(&line[5..]).unwrap(),
            "PING" => _ = self.send("PONG\r\n"),
            "-ERR" => self
                .errors
                .push(line[5..].trim().trim_matches('\'').to_owned()),
            verb @ ("MSG" | "HMSG") if line.ends_with('\n') => {
                let (names, sizes) = words.split_at(words.len() - (verb.len() - 2));
                let sizes: Vec<usize> = sizes.iter().map(|it| it.parse().unwrap()).collect();
                let (head, total) = (
                    if verb == "MSG" { 0 } else { sizes[0] },
                    sizes[sizes.len() - 1],
                );
                let mut content = vec![0; total + 2];
                self.socket.read_exact(&mut content).ok()?;
                assert!(content.ends_with(b"\r\n"));
                self.messages.push_back(Got {
                    subject: names[1].to_owned(),
                    sid: names[2].to_owned(),
                    reply: names.get(3).unwrap_or(&"").to_string(),
                    head: String::from_utf8_lossy(&content[..head]).into(),
                    body: String::from_utf8_lossy(&content[head..total]).into(),
                });
            }
            _ => {}
        }
        Some(words[0].to_owned())
    }
}
