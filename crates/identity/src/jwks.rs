//! An issuer's current public keys, from a file or a URL: [`KeySource`].

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use gts_gateway_document::{Fault, Located};
use gts_gateway_files as files;
use gts_gateway_net::ClientTls;
use gts_gateway_net::client::{self, Client};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::Mutex;
use url::Url;

use crate::key::PublicKey;
use crate::settings::Jwks;

const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
/// The minimum time between two fetches, however many tokens name unknown keys.
const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(1);
const MAX_BYTES: usize = 1 << 20;

/// The keys from one read or fetch. A cached token keeps the set that verified it.
pub(super) struct KeySet {
    pub(super) keys: Vec<PublicKey>,
    read: Instant,
}

pub(super) struct KeySource {
    current: ArcSwapOption<KeySet>,
    origin: Origin,
}

enum Origin {
    File(PathBuf),
    Remote(Box<Remote>),
}

struct Remote {
    client: Client,
    token_file: Option<PathBuf>,
    refresh: Duration,
    /// Locked during a fetch, so that concurrent requests cause only one.
    last: Mutex<Option<FetchAttempt>>,
}

struct FetchAttempt {
    ended: Instant,
    failed: bool,
}

impl KeySource {
    /// Reads a file at once. A URL is first fetched when a token needs it.
    pub(super) fn load(config: &Located<Jwks>) -> Result<Self, Fault> {
        if let Some(file) = &config.file {
            let current = ArcSwapOption::from_pointee(read(file)?);
            return Ok(Self {
                current,
                origin: Origin::File(file.to_path_buf()),
            });
        }
        let url = config.url.as_deref().and_then(|url| Url::parse(url).ok());
        let url = url.ok_or_else(|| Fault::error("`jwks` has no valid `url`").at(&config.span))?;
        let tls = ClientTls {
            ca: config.ca.clone(),
            ..ClientTls::default()
        };
        let remote = Remote {
            client: Client::new(url, tls, FETCH_TIMEOUT)?,
            token_file: config.token_file.as_ref().map(|file| file.to_path_buf()),
            refresh: config.refresh.0,
            last: Mutex::new(None),
        };
        Ok(Self {
            current: ArcSwapOption::empty(),
            origin: Origin::Remote(Box::new(remote)),
        })
    }

    pub(super) fn file(&self) -> Option<&Path> {
        match &self.origin {
            Origin::File(path) => Some(path),
            Origin::Remote(_) => None,
        }
    }

    /// Reads a file again. On a fault the last good keys stay.
    pub(super) fn reload(&self) -> Result<(), Fault> {
        if let Some(path) = self.file() {
            self.current.store(Some(Arc::new(read(path)?)));
        }
        Ok(())
    }

    /// Returns whether `keys` is still the current set. If a refresh is due, one caller fetches
    /// first. Other callers use the old keys meanwhile, and all callers do during an outage.
    pub(super) async fn refresh_and_compare(&self, keys: &Arc<KeySet>) -> bool {
        if let Origin::Remote(remote) = &self.origin
            && keys.read.elapsed() >= remote.refresh
            && self.is_current(keys)
            && let Ok(mut last) = remote.last.try_lock()
            && last
                .as_ref()
                .is_none_or(|last| last.ended.elapsed() >= remote.backoff_after(last))
        {
            Box::pin(self.fetch(remote, &mut last)).await;
        }
        self.is_current(keys)
    }

    /// Returns the keys for a token with the key id `id`. An unknown id may be a new key, so it
    /// causes a fetch. Returns `None` if the id is unknown and the fetch fails.
    pub(super) async fn for_token(&self, id: Option<&str>) -> Option<Arc<KeySet>> {
        if let Some(keys) = self.current.load_full() {
            self.refresh_and_compare(&keys).await;
        }
        let has_key = |set: &Arc<KeySet>| set.keys.iter().any(|key| key.matches_id(id));
        if let Origin::Remote(remote) = &self.origin
            && !self.current.load().as_ref().is_some_and(has_key)
        {
            let requested_at = Instant::now();
            let mut last = remote.last.lock().await;
            let ended = last.as_ref().map(|last| last.ended);
            if ended.is_none_or(|ended| ended < requested_at) {
                let since = ended.map_or(MIN_FETCH_INTERVAL, |ended| ended.elapsed());
                tokio::time::sleep(MIN_FETCH_INTERVAL.saturating_sub(since)).await;
                self.fetch(remote, &mut last).await;
            }
            if last.as_ref().is_some_and(|last| last.failed) {
                return None;
            }
        }
        self.current.load_full()
    }

    fn is_current(&self, keys: &Arc<KeySet>) -> bool {
        self.current
            .load()
            .as_ref()
            .is_some_and(|current| Arc::ptr_eq(current, keys))
    }

    async fn fetch(&self, remote: &Remote, last: &mut Option<FetchAttempt>) {
        let was_failing = last.as_ref().is_some_and(|last| last.failed);
        // Record the attempt first, so that it counts even if the caller disconnects.
        *last = Some(FetchAttempt {
            ended: Instant::now(),
            failed: true,
        });
        let origin = remote.client.origin();
        let fetched = remote.download().await.and_then(|text| parse(&text));
        *last = Some(FetchAttempt {
            ended: Instant::now(),
            failed: fetched.is_err(),
        });
        match fetched {
            Ok(keys) => {
                if was_failing {
                    tracing::info!(origin, "an issuer's keys can be fetched again");
                }
                self.current.store(Some(Arc::new(keys)));
            }
            Err(_) if was_failing => {}
            Err(cause) => tracing::warn!(origin, cause, "cannot fetch an issuer's keys"),
        }
    }
}

impl Remote {
    /// The delay before the next refresh. It is longer after a failure, so that an outage rarely
    /// delays a request whose key is known.
    fn backoff_after(&self, last: &FetchAttempt) -> Duration {
        if last.failed {
            self.refresh.clamp(MIN_FETCH_INTERVAL, FETCH_TIMEOUT * 6)
        } else {
            MIN_FETCH_INTERVAL
        }
    }

    async fn download(&self) -> Result<Vec<u8>, String> {
        let mut request = self.client.request(http::Method::GET);
        if let Some(path) = &self.token_file {
            let token = files::read_text(path).map_err(|fault| fault.to_string())?;
            request = request.bearer_auth(token.trim());
        }
        let mut response = request.send().await.map_err(client::describe)?;
        if !response.status().is_success() {
            return Err(format!("the server answered {}", response.status()));
        }
        let mut text = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(client::describe)? {
            text.extend_from_slice(&chunk);
            if text.len() > MAX_BYTES {
                return Err(format!("the key set is over {MAX_BYTES} bytes"));
            }
        }
        Ok(text)
    }
}

fn read(path: &Path) -> Result<KeySet, Fault> {
    parse(files::read_text(path)?.as_bytes()).map_err(|cause| Fault::error(cause).in_file(path))
}

/// Skips unsupported keys, as RFC 7517 requires. An empty set is valid: it revokes all keys.
fn parse(text: &[u8]) -> Result<KeySet, String> {
    #[derive(Deserialize)]
    struct RawKeySet {
        keys: Vec<Value>,
    }
    let raw: RawKeySet = serde_json::from_slice(text).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        format!("not a JSON Web Key Set, `{{\"keys\": […]}}`, at line {line}, column {column}")
    })?;
    let usable = |key| PublicKey::from_jwk(&Deserialize::deserialize(normalized(key)).ok()?);
    let keys: Vec<_> = raw.keys.iter().filter_map(usable).collect();
    if keys.is_empty() && !raw.keys.is_empty() {
        return Err("the key set holds no public key that can verify a signature".to_owned());
    }
    Ok(KeySet {
        keys,
        read: Instant::now(),
    })
}

/// A key as RFC 7517 spells it. Issuers also publish padded base64, SPIFFE's `use` and RFC 9864's `alg`.
fn normalized(key: &serde_json::Value) -> serde_json::Value {
    let mut key = key.clone();
    for (name, value) in key.as_object_mut().into_iter().flatten() {
        *value = match (name.as_str(), value.as_str()) {
            ("n" | "e" | "x" | "y", Some(text)) => text
                .trim_end_matches('=')
                .replace('+', "-")
                .replace('/', "_")
                .into(),
            ("use", Some("jwt-svid")) => "sig".into(),
            ("alg", Some("Ed25519")) => "EdDSA".into(),
            _ => continue,
        };
    }
    key
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::compact::encode;

    #[test]
    fn keys_that_cannot_verify_are_skipped() {
        let good = json!({"kty": "OKP", "crv": "Ed25519", "x": encode(&[7; 32])});
        for other in [
            json!({"kty": "OKP", "crv": "Ed25519", "x": encode(&[7; 5])}),
            json!({"kty": "OKP", "crv": "Ed25519", "x": encode(&[7; 32]), "use": "enc"}),
            json!({"kty": "oct", "k": encode(&[7; 32])}),
            json!({"kty": "RSA", "n": encode(&[255; 128]), "e": "AQAB"}),
            json!({"kty": "new"}),
            json!("a key"),
        ] {
            let count = |keys| {
                parse(json!({"keys": keys}).to_string().as_bytes()).map(|set| set.keys.len())
            };
            assert_eq!(count(json!([other, good])), Ok(1), "{other}");
            assert!(count(json!([other])).is_err(), "{other}");
        }
    }
}
