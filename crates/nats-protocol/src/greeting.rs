//! The start of a connection: the server's `INFO` and the client's [`Connect`].

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::Fatal;

/// The fields of `INFO` that a client may see. None of them holds an address.
const SHOWN: [&str; 16] = [
    "server_id",
    "server_name",
    "version",
    "proto",
    "git_commit",
    "go",
    "headers",
    "max_payload",
    "jetstream",
    "api_lvl",
    "client_id",
    "cluster",
    "cluster_dynamic",
    "domain",
    "ldm",
    "xkey",
];

/// What a proxy says of itself in each `INFO`.
#[derive(Debug, Clone, Default)]
pub struct Listener {
    /// The address that the client connected to.
    pub host: String,
    /// Its port.
    pub port: u16,
    /// The client's own address.
    pub client_ip: String,
    /// Whether the client must use TLS.
    pub tls_required: bool,
    /// Whether the client must log in.
    pub auth_required: bool,
    /// Whether the client signs the server's nonce.
    pub shows_nonce: bool,
}

impl Listener {
    /// The `INFO` line for a client, from the server's.
    pub fn info(&self, servers: &Map<String, Value>) -> Vec<u8> {
        let is_shown = |key: &str| SHOWN.contains(&key) || (key == "nonce" && self.shows_nonce);
        let mut info = servers.clone();
        info.retain(|key, _| is_shown(key));
        info.insert("host".into(), json!(self.host));
        info.insert("port".into(), json!(self.port));
        info.insert("client_ip".into(), json!(self.client_ip));
        for (key, is_set) in [
            ("tls_required", self.tls_required),
            ("auth_required", self.auth_required),
        ] {
            if is_set {
                info.insert(key.into(), json!(true));
            }
        }
        format!("INFO {}\r\n", Value::Object(info)).into_bytes()
    }
}

/// The fields of `CONNECT` that a proxy reads and passes on. It has no `Debug`, as it holds secrets.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Connect {
    /// Whether each command gets `+OK`.
    pub verbose: Option<bool>,
    /// Whether the client gets what it publishes itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub echo: Option<bool>,
    /// Whether the server is strict about subjects. Its default is.
    pub pedantic: bool,
    /// Whether it reads headers.
    pub headers: bool,
    /// Whether it wants to hear that a request has no responders.
    pub no_responders: bool,
    /// 1 if it takes an `INFO` at any time.
    pub protocol: u8,
    /// Its name for itself.
    pub name: Option<String>,
    /// The language of its library.
    pub lang: Option<String>,
    /// The version of its library.
    pub version: Option<String>,
    /// A user's name.
    pub user: Option<String>,
    /// That user's password.
    pub pass: Option<String>,
    /// A token.
    pub auth_token: Option<String>,
    /// A user's JSON Web Token, from a credentials file.
    pub jwt: Option<String>,
    /// A user's public key.
    pub nkey: Option<String>,
    /// The signature of the server's nonce by that user.
    pub sig: Option<String>,
    /// The signature of the server's nonce by a proxy that it trusts.
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    pub proxy_sig: Option<String>,
}

impl Connect {
    /// Reads a client's. An empty credential counts as none.
    pub fn parse(json: &[u8]) -> Result<Self, Fatal> {
        let mut connect: Self = serde_json::from_slice(json)
            .map_err(|_| Fatal::Protocol("a CONNECT that cannot be read"))?;
        for credential in connect.credentials() {
            credential.take_if(|text| text.is_empty());
        }
        Ok(connect)
    }

    /// The same options without any credential.
    pub fn anonymous(&self) -> Self {
        let mut connect = self.clone();
        connect.credentials().into_iter().for_each(|it| *it = None);
        connect
    }

    fn credentials(&mut self) -> [&mut Option<String>; 6] {
        let Self {
            user,
            pass,
            auth_token,
            jwt,
            nkey,
            sig,
            ..
        } = self;
        [user, pass, auth_token, jwt, nkey, sig]
    }

    /// The line for the server.
    pub fn line(&self) -> Vec<u8> {
        format!("CONNECT {}\r\n", json!(self)).into_bytes()
    }
}
