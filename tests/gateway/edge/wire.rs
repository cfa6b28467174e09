//! A client that writes HTTP by hand, to do what a library would not: [`Wire`].

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use http::{HeaderMap, HeaderName};

use crate::harness::{Gateway, Reply};

pub struct Wire(BufReader<TcpStream>);

impl Wire {
    /// A connection to the source `web`.
    pub fn open(gateway: &Gateway) -> Self {
        let stream = TcpStream::connect(gateway.address("web")).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        stream
            .set_write_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        Self(BufReader::with_capacity(512, stream))
    }

    /// Sends the head of a request, in which `lines` are the headers.
    pub fn head(mut self, lines: &str) -> Self {
        assert!(self.write(format!(
            "POST /events HTTP/1.1\r\nhost: test\r\n{lines}\r\n\r\n"
        )));
        self
    }

    /// Whether the other side took the bytes.
    pub fn write(&mut self, bytes: impl AsRef<[u8]>) -> bool {
        self.0.get_mut().write_all(bytes.as_ref()).is_ok()
    }

    pub fn chunk(&mut self, text: &str) -> bool {
        self.write(format!("{:x}\r\n{text}\r\n", text.len()))
    }

    /// Closes the sending side, as `nc` does at the end of its input.
    pub fn finish(&mut self) {
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    pub fn reply(&mut self) -> Reply {
        let mut lines = (&mut self.0)
            .lines()
            .map(Result::unwrap)
            .take_while(|line| !line.is_empty());
        let status = lines.next().expect("an answer")[9..12].parse().unwrap();
        let header = |line: String| {
            let (name, value) = line.split_once(": ").unwrap();
            (name.parse::<HeaderName>().unwrap(), value.parse().unwrap())
        };
        let headers: HeaderMap = lines.map(header).collect();
        let length = headers
            .get("content-length")
            .map_or(0, |it| it.to_str().unwrap().parse().unwrap());
        let mut body = vec![0; length];
        self.0.read_exact(&mut body).unwrap();
        Reply {
            status,
            headers,
            text: String::from_utf8(body).unwrap(),
        }
    }

    /// Waits for the other side to close the connection.
    pub fn is_closed(&mut self) -> bool {
        match self.0.read(&mut [0]) {
            Ok(read) => read == 0,
            Err(error) => error.kind() == ErrorKind::ConnectionReset,
        }
    }
}
