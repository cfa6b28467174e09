//! The `url`, `auth` and `tls` keys of a NATS connection. The main type is [`NatsUrl`].

use std::borrow::Cow;
use std::fmt;

use gts_gateway_document::{Fault, Faults, FilePath, Secret, Span};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, de};
use url::Url;

/// The servers of one cluster. It is shown without the credentials that its URLs may hold.
#[derive(Clone, PartialEq)]
pub struct NatsUrl(Vec<Url>);

impl NatsUrl {
    /// The URLs. There is at least one, and each has a host and a port.
    pub fn servers(&self) -> &[Url] {
        &self.0
    }

    /// Whether the two name a server in common.
    pub fn overlaps(&self, other: &Self) -> bool {
        let address = |url: &Url| match url.host_str().unwrap_or_default().to_lowercase().as_str() {
            "localhost" | "[::1]" | "0.0.0.0" => ("127.0.0.1".to_owned(), url.port()),
            host => (host.to_owned(), url.port()),
        };
        self.0.iter().any(|ours| {
            other
                .0
                .iter()
                .any(|theirs| address(ours) == address(theirs))
        })
    }

    fn parse<E: de::Error>(texts: &[String]) -> Result<Self, E> {
        let urls = texts
            .iter()
            .flat_map(|text| text.split(','))
            .map(|text| parse_url(text.trim()));
        match urls.collect::<Result<Vec<_>, _>>().map_err(E::custom)? {
            urls if urls.is_empty() => Err(E::custom("`url` names no server")),
            urls => Ok(Self(urls)),
        }
    }
}

/// An error never quotes the URL, which may hold a password.
fn parse_url(text: &str) -> Result<Url, String> {
    let text = if text.contains("://") {
        text.to_owned()
    } else {
        format!("nats://{text}")
    };
    let mut url = Url::parse(&text).map_err(|error| format!("not a NATS URL: {error}"))?;
    if !matches!(url.scheme(), "nats" | "tls") {
        return Err(format!(
            "a NATS URL starts with `nats://` or `tls://`, not `{}://`",
            url.scheme()
        ));
    }
    url.set_port(url.port().or(Some(4222)))
        .map_err(|()| "a NATS URL needs a host")?;
    Ok(url)
}

impl fmt::Display for NatsUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, url) in self.0.iter().enumerate() {
            let separator = if index == 0 { "" } else { "," };
            let (host, port) = (
                url.host_str().unwrap_or_default(),
                url.port().unwrap_or_default(),
            );
            write!(f, "{separator}{}://{host}:{port}", url.scheme())?;
        }
        Ok(())
    }
}

impl fmt::Debug for NatsUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<'de> Deserialize<'de> for NatsUrl {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany;

        impl<'de> de::Visitor<'de> for OneOrMany {
            type Value = NatsUrl;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a NATS URL, or a list of them")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<NatsUrl, E> {
                NatsUrl::parse(&[text.to_owned()])
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<NatsUrl, A::Error> {
                NatsUrl::parse(&Vec::deserialize(de::value::SeqAccessDeserializer::new(
                    items,
                ))?)
            }
        }

        deserializer.deserialize_any(OneOrMany)
    }
}

impl JsonSchema for NatsUrl {
    fn schema_name() -> Cow<'static, str> {
        "NatsUrl".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["string", "array"], "items": { "type": "string" }, "minItems": 1 })
    }
}

/// The credentials for NATS. Use only one method.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NatsAuth {
    /// A `.creds` file, with a user's JWT and seed. It is read again at each connection.
    pub(crate) credentials: Option<FilePath>,
    /// The seed of a user's nkey.
    pub nkey: Option<Secret>,
    /// The server's token.
    pub token: Option<Secret>,
    /// A user's name.
    pub(crate) user: Option<String>,
    /// That user's password.
    pub password: Option<Secret>,
}

/// TLS for the connection to NATS. Any key here, or a `tls://` URL, makes TLS required.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NatsTls {
    /// A PEM file of the authorities to trust, in place of the system's.
    pub ca: Option<FilePath>,
    /// A PEM file with the gateway's certificate chain.
    pub cert: Option<FilePath>,
    /// A PEM file with that certificate's key.
    pub key: Option<FilePath>,
    /// Starts TLS before the server's `INFO` message, for servers that set `handshake_first`.
    #[serde(default)]
    pub handshake_first: bool,
}

/// Reports incomplete or conflicting credentials and TLS keys, and missing files.
pub fn verify_server(
    url: &NatsUrl,
    auth: &NatsAuth,
    tls: &NatsTls,
    span: &Span,
    faults: &mut Faults,
) {
    let mut fault = |message: String| faults.push(Fault::error(message).at(span));
    let methods = [
        ("`auth.credentials`", auth.credentials.is_some()),
        ("`auth.nkey`", auth.nkey.is_some()),
        ("`auth.token`", auth.token.is_some()),
        ("`auth.user`", auth.user.is_some()),
        (
            "a user in `url`",
            url.servers().iter().any(|url| !url.username().is_empty()),
        ),
    ];
    let chosen: Vec<_> = methods
        .iter()
        .filter(|(_, chosen)| *chosen)
        .map(|(method, _)| *method)
        .collect();
    if chosen.len() > 1 {
        fault(format!(
            "choose one way to sign in to NATS, not {}",
            chosen.join(" and ")
        ));
    }
    if auth.user.is_some() != auth.password.is_some() {
        fault("`auth.user` and `auth.password` go together".to_owned());
    }
    if auth
        .nkey
        .as_ref()
        .is_some_and(|seed| nkeys::KeyPair::from_seed(seed.expose()).is_err())
    {
        fault("`auth.nkey` is not the seed of an nkey, which starts with `SU`".to_owned());
    }
    if tls.cert.is_some() != tls.key.is_some() {
        fault("`tls.cert` and `tls.key` go together".to_owned());
    }
    let files = [
        ("auth.credentials", &auth.credentials),
        ("tls.ca", &tls.ca),
        ("tls.cert", &tls.cert),
        ("tls.key", &tls.key),
    ];
    for (key, path) in files {
        if let Some(path) = path.as_ref().filter(|path| !path.is_file()) {
            fault(format!("`{key}`: there is no file {}", path.display()));
        }
    }
}
