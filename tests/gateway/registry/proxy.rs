//! A [`Proxy`] in front of a registry, which counts requests and can simulate an outage.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use crate::harness::client;

#[derive(Default)]
struct State {
    paths: Mutex<Vec<String>>,
    is_down: AtomicBool,
    is_closed: AtomicBool,
}

pub(crate) struct Proxy {
    address: SocketAddr,
    state: Arc<State>,
}

impl Proxy {
    /// Passes each GET of `/PATH` on to `<upstream>/PATH`.
    pub(crate) fn to(upstream: String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap(),
            state: Arc::default(),
        };
        let state = Arc::clone(&proxy.state);
        std::thread::spawn(move || {
            for stream in listener
                .incoming()
                .flatten()
                .take_while(|_| !state.is_closed.load(Ordering::SeqCst))
            {
                let (state, upstream) = (Arc::clone(&state), upstream.clone());
                std::thread::spawn(move || serve(stream, &upstream, &state));
            }
        });
        proxy
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// While down, the proxy closes every connection without a response.
    pub(crate) fn set_down(&self, is_down: bool) {
        self.state.is_down.store(is_down, Ordering::SeqCst);
    }

    /// How many requests had `part` in their path.
    pub(crate) fn requests(&self, part: &str) -> usize {
        self.state
            .paths
            .lock()
            .unwrap()
            .iter()
            .filter(|path| path.contains(part))
            .count()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.state.is_closed.store(true, Ordering::SeqCst);
        drop(TcpStream::connect(self.address));
    }
}

fn serve(mut stream: TcpStream, upstream: &str, state: &State) -> Option<()> {
    let head: Vec<String> = BufReader::new(&stream)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let path = head.first()?.split(' ').nth(1)?;
    state.paths.lock().unwrap().push(path.to_owned());
    if state.is_down.load(Ordering::SeqCst) {
        return None;
    }
    let response = client()
        .get(format!("{upstream}{}", path.trim_end_matches('/')))
        .send()
        .ok()?;
    let links = response.headers().get_all("link").iter();
    let links: String = links
        .map(|link| format!("link: {}\r\n", link.to_str().unwrap()))
        .collect();
    let (status, body) = (response.status(), response.text().ok()?);
    write!(
        stream,
        "HTTP/1.1 {status}\r\n{links}connection: close\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    )
    .ok()
}
