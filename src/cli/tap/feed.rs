//! Reads a gateway's `/tap`. Main type: [`Feed`].

use std::time::Duration;

use bytes::BytesMut;
use gts_gateway_document::Fault;
use gts_gateway_id::excerpt;
use gts_gateway_net::client::{Client, describe};
use http::{Method, StatusCode};
use serde_json::Value;

use super::Line;
use crate::cli::Failure;
use crate::cli::transfer::Target;

/// A tap is one request, which lasts until it is interrupted.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);
/// A gateway sends at least a blank line every few seconds.
const READ_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_LINE_BYTES: usize = 16 << 20;

/// An open tap.
pub(crate) struct Feed {
    response: reqwest::Response,
    unread: BytesMut,
}

impl Feed {
    /// Opens the tap. No event that arrives after this returns is missed.
    pub(crate) async fn open(
        Target {
            mut url,
            token,
            tls,
        }: Target,
        filter: &impl serde::Serialize,
    ) -> Result<Self, Failure> {
        url.set_path(&format!("{}/tap", url.path().trim_end_matches('/')));
        let client = Client::new(url, tls, REQUEST_TIMEOUT)?;
        let mut request = client.request(Method::GET).query(filter);
        if let Some(token) = token {
            request = request.bearer_auth(token);
        }
        let response = with_timeout(request.send()).await.map_err(|cause| {
            Fault::error(format!(
                "cannot reach a gateway at {}: {cause}",
                client.origin()
            ))
            .help("is it running? `--url` names its admin listener")
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(Self {
                response,
                unread: BytesMut::new(),
            });
        }
        let problem: Value = with_timeout(response.json()).await.unwrap_or_default();
        let detail = problem
            .get("detail")
            .and_then(Value::as_str)
            .unwrap_or("is that a gateway's admin listener?");
        let fault = Fault::error(format!(
            "{} answered {status}: {}",
            client.origin(),
            excerpt(detail, 400)
        ));
        Err(if status == StatusCode::UNAUTHORIZED {
            fault.help("set $GTS_TOKEN")
        } else {
            fault
        }
        .into())
    }

    /// The next line, both raw and parsed.
    pub(crate) async fn next(&mut self) -> Result<(String, Line), Failure> {
        let not_a_tap = || "what answers there is not a gateway's tap";
        loop {
            if let Some(end) = memchr::memchr(b'\n', &self.unread) {
                let text = String::from_utf8_lossy(self.unread.split_to(end + 1).trim_ascii())
                    .into_owned();
                if !text.is_empty() {
                    let line = serde_json::from_str(&text).map_err(|_| not_a_tap())?;
                    return Ok((text, line));
                }
            } else if self.unread.len() > MAX_LINE_BYTES {
                return Err(not_a_tap().into());
            } else {
                let chunk = with_timeout(self.response.chunk())
                    .await
                    .map_err(|cause| format!("the tap broke off: {cause}"))?;
                let chunk = chunk.ok_or(
                    "the gateway ended the tap: it is stopping, or the caller may no longer read",
                )?;
                self.unread.extend_from_slice(&chunk);
            }
        }
    }
}

async fn with_timeout<T>(answer: impl Future<Output = reqwest::Result<T>>) -> Result<T, String> {
    let answer = tokio::time::timeout(READ_TIMEOUT, answer)
        .await
        .map_err(|_| "no answer in time")?;
    answer.map_err(describe)
}
