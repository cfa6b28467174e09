//! Bounded requests to a remote registry: a [`Client`] that gives JSON, or nothing, or an outage.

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

const MAX_CONCURRENT_REQUESTS: usize = 8;
/// For all pages of one answer together.
const MAX_ANSWER_BYTES: usize = 32 << 20;
const MAX_PAGES: usize = 1000;
/// How long an unreachable registry is left alone, however many events wait for it.
const REST: Duration = Duration::from_millis(500);

/// What a registry that is up answered.
pub(super) enum Answer<T> {
    /// One value for each page.
    Pages(Vec<T>),
    /// There is no such thing.
    Nothing,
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
    /// The last time that it could not be reached, and why.
    down: Mutex<Option<(Instant, Outage)>>,
}

impl Client {
    pub(super) fn new(config: &RemoteConfig) -> Result<Self, Fault> {
        let root = config.root()?;
        let fault = |message: String| Fault::error(message).at(&config.url.span);
        let mut headers = HeaderMap::new();
        if let Some(token) = &config.token {
            let mut value =
                HeaderValue::try_from(format!("Bearer {}", token.expose())).map_err(|_| {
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
            down: Mutex::default(),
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

    /// The same as [`Self::get`], with no pages for what is absent or hidden.
    pub(super) async fn pages<T: DeserializeOwned>(&self, url: Url) -> Result<Vec<T>, Outage> {
        match self.get(url).await? {
            Answer::Pages(pages) => Ok(pages),
            Answer::Nothing => Ok(Vec::new()),
            Answer::Forbidden => {
                let warning =
                    "the remote registry hides some types from this gateway; they count as unknown";
                self.was_forbidden.call_once(|| tracing::warn!("{warning}"));
                Ok(Vec::new())
            }
            Answer::TooLarge => Err(Outage::new(
                "its answer is larger than 32 MiB or 1000 pages".to_owned(),
            )),
        }
    }

    /// Reads `url` and the pages that follow it.
    pub(super) async fn get<T: DeserializeOwned>(&self, mut url: Url) -> Result<Answer<T>, Outage> {
        let _slot = self
            .slots
            .acquire()
            .await
            .map_err(|error| Outage::new(error.to_string()))?;
        let mut pages = Vec::new();
        let mut room = MAX_ANSWER_BYTES;
        while pages.len() < MAX_PAGES {
            let mut response = self.send(&url).await?;
            match response.status() {
                StatusCode::OK => {}
                StatusCode::FORBIDDEN => return Ok(Answer::Forbidden),
                _ => return Ok(Answer::Nothing),
            }
            let next = next_page(&url, response.headers());
            let mut body = Vec::new();
            while let Some(chunk) = response
                .chunk()
                .await
                .map_err(|error| self.unreachable(describe(error)))?
            {
                let Some(left) = room.checked_sub(chunk.len()) else {
                    return Ok(Answer::TooLarge);
                };
                room = left;
                body.extend_from_slice(&chunk);
            }
            let page = serde_json::from_slice(&body);
            pages.push(page.map_err(|error| {
                Outage::new(format!("its answer is not what a registry sends: {error}"))
            })?);
            let Some(next) = next else {
                return Ok(Answer::Pages(pages));
            };
            // Only the query is taken over: the token goes nowhere else, and a registry behind a
            // proxy may not know its outer address.
            url.set_query(next.query());
        }
        Ok(Answer::TooLarge)
    }

    /// Any status that does not speak of the thing asked for is an outage.
    async fn send(&self, url: &Url) -> Result<Response, Outage> {
        if let Some((_, outage)) = self
            .down
            .lock()
            .as_ref()
            .filter(|(since, _)| since.elapsed() < REST)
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
        let response = sent.map_err(|error| self.unreachable(describe(error)))?;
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
                return Err(self.unreachable(format!(
                    "it answered {status}; check `registry.remote.token`"
                )));
            }
            _ => return Err(self.unreachable(format!("it answered {status}"))),
        }
        if status == StatusCode::OK && self.down.lock().take().is_some() {
            tracing::info!("the remote registry answers again");
        }
        Ok(response)
    }

    /// Leaves the registry alone for a moment, and logs the first failure of a series.
    pub(super) fn unreachable(&self, cause: String) -> Outage {
        let outage = Outage::new(cause);
        if self
            .down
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
