//! Bounded HTTP requests to a remote registry: [`Client`].

use std::sync::Once;
use std::time::{Duration, Instant};

use gts_gateway_document::Fault;
use gts_gateway_net::client::{self, describe};
use parking_lot::Mutex;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue, LINK};
use reqwest::{Method, Response, StatusCode};
use serde::de::DeserializeOwned;
use tokio::sync::Semaphore;
use url::Url;

use super::Outage;
use crate::settings::RemoteConfig;

pub(super) const MAX_CONCURRENT_REQUESTS: usize = 8;
/// The limit for all pages of one response together.
const MAX_RESPONSE_BYTES: usize = 32 << 20;
const MAX_PAGES: usize = 1000;
/// How long no request is sent after a failure, however many events are waiting.
const BACKOFF: Duration = Duration::from_millis(500);

/// The response of a reachable registry.
pub(super) enum Reply<T> {
    /// One value for each page.
    Pages(Vec<T>),
    /// The resource does not exist.
    NotFound,
    /// The gateway may not read it.
    Forbidden,
    TooLarge,
}

pub(super) struct Client {
    http: client::Client,
    headers: HeaderMap,
    root: Url,
    slots: Semaphore,
    was_forbidden: Once,
    /// The time and the error of the last failure.
    last_failure: Mutex<Option<(Instant, Outage)>>,
}

impl Client {
    pub(super) fn new(config: &RemoteConfig) -> Result<Self, Fault> {
        let root = config.root()?;
        let fault = |message: String| Fault::error(message).at(&config.url.span);
        let mut headers = HeaderMap::new();
        if let Some(credentials) = config.authorization() {
            let mut value = HeaderValue::try_from(credentials).map_err(|_| {
                fault(
                    "the remote registry's `token` has characters that a header cannot hold"
                        .to_owned(),
                )
            })?;
            value.set_sensitive(true);
            headers.insert(AUTHORIZATION, value);
        }
        let http = client::Client::new(root.clone(), config.tls.clone(), config.timeout.0)?;
        Ok(Self {
            http,
            headers,
            root,
            slots: Semaphore::new(MAX_CONCURRENT_REQUESTS),
            was_forbidden: Once::new(),
            last_failure: Mutex::default(),
        })
    }

    /// The URL of a path under the registry's root.
    pub(super) fn url(&self, path: &[&str], query: &[(&str, &str)]) -> Url {
        let mut url = self.root.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(path);
        }
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        url
    }

    /// Like [`Self::get`], but returns no pages for an absent or forbidden resource.
    pub(super) async fn pages<T: DeserializeOwned>(&self, url: Url) -> Result<Vec<T>, Outage> {
        match self.get(url).await? {
            Reply::Pages(pages) => Ok(pages),
            Reply::NotFound => Ok(Vec::new()),
            Reply::Forbidden => {
                let warning =
                    "the remote registry hides some types from this gateway; they count as unknown";
                self.was_forbidden.call_once(|| tracing::warn!("{warning}"));
                Ok(Vec::new())
            }
            Reply::TooLarge => Err(Outage::new(
                "its answer is larger than 32 MiB or 1000 pages".to_owned(),
            )),
        }
    }

    /// Reads `url` and the pages that follow it.
    pub(super) async fn get<T: DeserializeOwned>(&self, url: Url) -> Result<Reply<T>, Outage> {
        self.read(url, |body| serde_json::from_slice(&body)).await
    }

    /// Reads a document that a listing has named, so its absence is an outage.
    pub(super) async fn document(&self, url: Url) -> Result<Vec<u8>, Outage> {
        match self.read(url, Ok).await? {
            Reply::Pages(pages) => Ok(pages.concat()),
            _ => Err(self
                .record_failure("it lists a version, and does not give its document".to_owned())),
        }
    }

    async fn read<T>(
        &self,
        mut url: Url,
        parse: fn(Vec<u8>) -> serde_json::Result<T>,
    ) -> Result<Reply<T>, Outage> {
        let _slot = self
            .slots
            .acquire()
            .await
            .map_err(|error| Outage::new(error.to_string()))?;
        let mut pages = Vec::new();
        let mut remaining = MAX_RESPONSE_BYTES;
        while pages.len() < MAX_PAGES {
            let mut response = self.send(&url).await?;
            match response.status() {
                StatusCode::OK => {}
                status if !pages.is_empty() => {
                    return Err(
                        self.record_failure(format!("it answered {status} for a later page"))
                    );
                }
                StatusCode::FORBIDDEN => return Ok(Reply::Forbidden),
                _ => return Ok(Reply::NotFound),
            }
            let next = next_page(&url, response.headers());
            let mut body = Vec::new();
            while let Some(chunk) = response
                .chunk()
                .await
                .map_err(|error| self.record_failure(describe(error)))?
            {
                let Some(left) = remaining.checked_sub(chunk.len()) else {
                    return Ok(Reply::TooLarge);
                };
                remaining = left;
                body.extend_from_slice(&chunk);
            }
            pages.push(parse(body).map_err(|error| {
                self.record_failure(format!("its answer is not what a registry sends: {error}"))
            })?);
            let Some(next) = next else {
                return Ok(Reply::Pages(pages));
            };
            // The token must not go to another host, and a registry behind a proxy may not know
            // its public address. So only the query of such a link is used.
            let before = url.clone();
            if next.origin() == url.origin() {
                url.set_path(next.path());
            }
            url.set_query(next.query());
            if url == before {
                return Err(self.record_failure("a page names itself as the next".to_owned()));
            }
        }
        Ok(Reply::TooLarge)
    }

    /// Sends a GET. A status that says nothing about the requested resource counts as an outage.
    async fn send(&self, url: &Url) -> Result<Response, Outage> {
        if let Some((_, outage)) = self
            .last_failure
            .lock()
            .as_ref()
            .filter(|(since, _)| since.elapsed() < BACKOFF)
        {
            return Err(outage.clone());
        }
        let (http, request) = self
            .http
            .request(Method::GET)
            .headers(self.headers.clone())
            .build_split();
        let mut request = request.map_err(|error| Outage::new(describe(error)))?;
        *request.url_mut() = url.clone();
        let sent = http.execute(request).await;
        let response = sent.map_err(|error| self.record_failure(describe(error)))?;
        let status = response.status();
        match status {
            StatusCode::OK
            | StatusCode::BAD_REQUEST
            | StatusCode::FORBIDDEN
            | StatusCode::NOT_FOUND
            | StatusCode::GONE
            | StatusCode::URI_TOO_LONG
            | StatusCode::UNPROCESSABLE_ENTITY => {}
            StatusCode::UNAUTHORIZED => {
                return Err(self.record_failure(format!(
                    "it answered {status}; check its `token`, or its `user` and `password`"
                )));
            }
            _ => return Err(self.record_failure(format!("it answered {status}"))),
        }
        if status == StatusCode::OK && self.last_failure.lock().take().is_some() {
            tracing::info!("the remote registry answers again");
        }
        Ok(response)
    }

    /// Whether the last request failed.
    pub(super) fn is_failing(&self) -> bool {
        self.last_failure.lock().is_some()
    }

    /// Starts the backoff, and logs the first failure of a series.
    pub(super) fn record_failure(&self, cause: String) -> Outage {
        let outage = Outage::new(cause);
        if self
            .last_failure
            .lock()
            .replace((Instant::now(), outage.clone()))
            .is_none()
        {
            tracing::warn!(url = %self.root, "{outage}; known types keep serving, and events of other types wait");
        }
        outage
    }
}

fn next_page(current: &Url, headers: &HeaderMap) -> Option<Url> {
    let mut links = headers
        .get_all(LINK)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split('<'));
    links.find_map(|link| {
        let (target, parameters) = link.split_once('>')?;
        let is_next = parameters
            .split([';', ','])
            .any(|parameter| matches!(parameter.trim(), "rel=next" | "rel=\"next\""));
        current.join(target).ok().filter(|_| is_next)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_page_is_found_in_any_spelling_of_link() {
        let current = Url::parse("http://127.0.0.1/schemagroups").unwrap();
        let cases = [
            (
                "<http://127.0.0.1/schemagroups?offset=2>;rel=next;count=9",
                Some("offset=2"),
            ),
            (
                "<?offset=0>; rel=\"prev\", <?offset=4,5>; rel=\"next\"",
                Some("offset=4,5"),
            ),
            ("<http://127.0.0.1/>;rel=xregistry-root", None),
        ];
        for (link, query) in cases {
            let headers = HeaderMap::from_iter([(LINK, HeaderValue::from_static(link))]);
            assert_eq!(
                next_page(&current, &headers).as_ref().and_then(Url::query),
                query,
                "{link}"
            );
        }
    }
}
