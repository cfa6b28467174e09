//! An HTTP server on loopback that records requests and answers as it is told: [`Mock`].

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use bytes::Bytes;
use http::{HeaderMap, Response, Uri};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::{block_on, eventually};

pub(crate) struct Mock {
    address: SocketAddr,
    script: Arc<Script>,
    server: JoinHandle<()>,
}

struct Script {
    next: Mutex<VecDeque<Answer>>,
    standing: Mutex<Answer>,
    seen: Mutex<Vec<Seen>>,
    holding: watch::Sender<bool>,
}

#[derive(Clone, Default)]
pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) header: Option<(&'static str, String)>,
    pub(crate) body: String,
}

#[derive(Debug, Clone)]
pub(crate) struct Seen {
    pub(crate) path: String,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Bytes,
    pub(crate) at: Instant,
}

impl From<u16> for Answer {
    fn from(status: u16) -> Self {
        Self {
            status,
            ..Self::default()
        }
    }
}

impl Seen {
    pub(crate) fn all(&self, name: &str) -> Vec<&str> {
        self.headers
            .get_all(name)
            .iter()
            .map(|value| value.to_str().unwrap())
            .collect()
    }
}

impl Mock {
    /// Answers 204 until told otherwise.
    pub(crate) fn start() -> Self {
        let script = Arc::new(Script {
            next: Mutex::default(),
            standing: Mutex::new(204.into()),
            seen: Mutex::default(),
            holding: watch::Sender::new(false),
        });
        let router = Router::new()
            .fallback(answer)
            .with_state(Arc::clone(&script));
        block_on(async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let address = listener.local_addr().unwrap();
            let server = tokio::spawn(async { axum::serve(listener, router).await.unwrap() });
            Self {
                address,
                script,
                server,
            }
        })
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// The answer to one coming request.
    pub(crate) fn once(&self, answer: impl Into<Answer>) -> &Self {
        self.script.next.lock().push_back(answer.into());
        self
    }

    pub(crate) fn always(&self, answer: impl Into<Answer>) {
        *self.script.standing.lock() = answer.into();
    }

    /// While it holds, requests are recorded but not answered.
    pub(crate) fn hold(&self, holding: bool) {
        self.script.holding.send_replace(holding);
    }

    /// All requests so far, once there are at least `count`.
    #[track_caller]
    pub(crate) fn seen(&self, count: usize) -> Vec<Seen> {
        eventually("requests", || {
            Some(self.script.seen.lock().clone()).filter(|seen| seen.len() >= count)
        })
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn answer(
    State(script): State<Arc<Script>>,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Response<Body> {
    script.seen.lock().push(Seen {
        path: uri.to_string(),
        headers,
        body,
        at: Instant::now(),
    });
    script
        .holding
        .subscribe()
        .wait_for(|holding| !holding)
        .await
        .unwrap();
    let answer = script
        .next
        .lock()
        .pop_front()
        .unwrap_or_else(|| script.standing.lock().clone());
    let mut response = Response::builder().status(answer.status);
    if let Some((name, value)) = answer.header {
        response = response.header(name, value);
    }
    response.body(answer.body.into()).unwrap()
}
