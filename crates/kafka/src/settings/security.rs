//! How a Kafka client secures its connections. The main types are [`KafkaTls`] and [`KafkaSasl`].

use gts_gateway_document::{Fault, Faults, FilePath, Secret, Span};
use rdkafka::ClientConfig;
use schemars::JsonSchema;
use serde::Deserialize;

/// TLS to the brokers. Their certificates and host names are verified.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct KafkaTls {
    /// A PEM file of the authorities to trust, instead of the system's.
    ca: Option<FilePath>,
    /// A PEM file with the client's certificate chain.
    cert: Option<FilePath>,
    /// A PEM file with that certificate's private key.
    key: Option<FilePath>,
}

impl KafkaTls {
    pub(super) fn verify(&self, span: &Span, faults: &mut Faults) {
        if self.cert.is_some() != self.key.is_some() {
            faults.push(Fault::error("`tls.cert` and `tls.key` go together").at(span));
        }
        for (key, _, path) in self.files() {
            if let Err(error) = std::fs::File::open(&**path) {
                faults.push(
                    Fault::error(format!(
                        "`tls.{key}`: cannot read {}: {error}",
                        path.display()
                    ))
                    .at(span),
                );
            }
        }
    }

    pub(super) fn apply(&self, settings: &mut ClientConfig) {
        // The built-in OpenSSL does not know where this system keeps its authorities.
        if std::env::var_os("SSL_CERT_FILE").is_none() {
            settings.set("ssl.ca.location", "probe");
        }
        for (_, property, path) in self.files() {
            settings.set(property, path.to_string_lossy());
        }
    }

    fn files(&self) -> impl Iterator<Item = (&'static str, &'static str, &FilePath)> {
        [
            ("ca", "ssl.ca.location", &self.ca),
            ("cert", "ssl.certificate.location", &self.cert),
            ("key", "ssl.key.location", &self.key),
        ]
        .into_iter()
        .filter_map(|(key, property, path)| Some((key, property, path.as_ref()?)))
    }
}

/// A SASL login.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct KafkaSasl {
    /// The SASL mechanism.
    mechanism: SaslMechanism,
    /// The user's name.
    username: String,
    /// The user's password, or `{file: PATH}`.
    password: Secret,
}

/// A SASL mechanism. Kafka's own upper-case spelling is also accepted.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
enum SaslMechanism {
    /// Sends the password as it is. Use it only with TLS.
    #[serde(rename = "plain", alias = "PLAIN")]
    Plain,
    /// SCRAM with SHA-256.
    #[serde(rename = "scram-sha-256", alias = "SCRAM-SHA-256")]
    ScramSha256,
    /// SCRAM with SHA-512.
    #[serde(rename = "scram-sha-512", alias = "SCRAM-SHA-512")]
    ScramSha512,
}

impl KafkaSasl {
    pub(super) fn apply(&self, settings: &mut ClientConfig) {
        let mechanism = match self.mechanism {
            SaslMechanism::Plain => "PLAIN",
            SaslMechanism::ScramSha256 => "SCRAM-SHA-256",
            SaslMechanism::ScramSha512 => "SCRAM-SHA-512",
        };
        settings
            .set("sasl.mechanisms", mechanism)
            .set("sasl.username", &self.username)
            .set("sasl.password", self.password.expose());
    }
}
