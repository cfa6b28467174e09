//! Posts the example's events as its vendors would. Main type: [`Producers`].

use std::f64::consts::TAU;
use std::path::Path;
use std::time::{Duration, Instant};

use gts_gateway_net::ClientTls;
use gts_gateway_net::client::{Client, describe};
use http::Method;
use http::header::CONTENT_TYPE;
use url::Url;

use crate::cli::{Failure, example};

const TIMEOUT: Duration = Duration::from_secs(60);
/// The traffic rises and falls around this many events a second, once per period.
const RATE: f64 = 24.0;
const PERIOD_SECONDS: f64 = 40.0;
const REJECTED_SHARE: f64 = 0.1;
/// Delivered events are deleted this often, so that a forgotten demo does not fill the disk.
const CLEANUP_INTERVAL: Duration = Duration::from_secs(60);

/// An event, and the token of its producer.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    token: &'static str,
    body: &'static str,
}

impl Sample {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        example::SAMPLES
            .into_iter()
            .flat_map(|(_, token, events)| events.lines().map(move |body| Self { token, body }))
    }
}

pub(super) struct Producers(Client);

impl Producers {
    pub(super) fn new(events: Url) -> Result<Self, Failure> {
        Ok(Self(Client::new(events, ClientTls::default(), TIMEOUT)?))
    }

    /// Returns once the gateway has routed or rejected the sample.
    pub(super) async fn send(&self, Sample { token, body }: Sample) -> Result<(), Failure> {
        let request = self
            .0
            .request(Method::POST)
            .bearer_auth(token)
            .header(CONTENT_TYPE, "application/json");
        let failed = |error| format!("cannot post a sample: {}", describe(error));
        let response = request.body(body).send().await.map_err(failed)?;
        let (status, answer) = (response.status(), response.text().await.map_err(failed)?);
        if status.is_server_error() {
            return Err(format!("the gateway answered {status}: {answer}").into());
        }
        Ok(())
    }

    /// Sends mostly good samples until one cannot be sent. `data` is the file sink's folder.
    pub(super) async fn keep_sending(
        &self,
        good: &[Sample],
        bad: &[Sample],
        data: &Path,
    ) -> Result<(), Failure> {
        let started = Instant::now();
        let mut last_cleanup = started;
        loop {
            let wave = (started.elapsed().as_secs_f64() / PERIOD_SECONDS * TAU).sin();
            let pause =
                tokio::time::sleep(Duration::from_secs_f64(1.0 / (RATE * (1.0 + 0.35 * wave))));
            if let Some(sample) = fastrand::choice(if fastrand::f64() < REJECTED_SHARE {
                bad
            } else {
                good
            }) {
                self.send(*sample).await?;
            }
            if last_cleanup.elapsed() >= CLEANUP_INTERVAL {
                // The sink makes its folder again.
                tokio::fs::remove_dir_all(data).await.ok();
                last_cleanup = Instant::now();
            }
            pause.await;
        }
    }
}
