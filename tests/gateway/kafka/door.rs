//! TLS and a SASL login in front of a broker that has neither. The main type is [`Door`].

use std::io;
use std::num::NonZeroU32;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use ring::{digest, hmac, pbkdf2};
use rustls::pki_types::PrivateKeyDer;
use rustls::server::WebPkiClientVerifier;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio_rustls::TlsAcceptor;

use crate::harness::{Project, block_on};

pub(super) const USER: &str = "gateway";
pub(super) const PASSWORD: &str = "open-sesame-4711";

const SASL_HANDSHAKE: i16 = 17;
const API_VERSIONS: i16 = 18;
const SASL_AUTHENTICATE: i16 = 36;
const AUTHENTICATION_FAILED: i16 = 58;

/// Lets a client through to the broker once it has shown a certificate and logged in as [`USER`].
pub(super) struct Door(JoinHandle<()>);

impl Door {
    /// Listens on `port`. Writes `broker.pem` to trust, and `client.pem` and `client.key` to show.
    pub(super) fn open(project: &Project, port: u16, broker: u16) -> Self {
        let [server, client] = ["127.0.0.1", "gateway"].map(|name| {
            let key = rcgen::KeyPair::generate().unwrap();
            let mut params = rcgen::CertificateParams::new([name.to_owned()]).unwrap();
            params
                .distinguished_name
                .push(rcgen::DnType::CommonName, name);
            (params.self_signed(&key).unwrap(), key)
        });
        project
            .write("broker.pem", server.0.pem())
            .write("client.pem", client.0.pem());
        project.write("client.key", client.1.serialize_pem());

        #[expect(deprecated, reason = "ring is the one provider that is built")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut clients = rustls::RootCertStore::empty();
        clients.add(client.0.der().clone()).unwrap();
        let verifier =
            WebPkiClientVerifier::builder_with_provider(clients.into(), provider.clone())
                .build()
                .unwrap();
        let config = rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier)
            .with_single_cert(
                vec![server.0.der().clone()],
                PrivateKeyDer::Pkcs8(server.1.serialize_der().into()),
            )
            .unwrap();
        let acceptor = TlsAcceptor::from(Arc::new(config));

        let listener = block_on(TcpListener::bind(("127.0.0.1", port))).unwrap();
        let serve = async move {
            while let Ok((socket, _)) = listener.accept().await {
                let accepted = acceptor.accept(socket);
                tokio::spawn(async move { admit(accepted.await?, broker).await });
            }
        };
        block_on(async { Self(tokio::spawn(serve)) })
    }
}

impl Drop for Door {
    fn drop(&mut self) {
        self.0.abort();
    }
}

async fn admit(mut client: impl AsyncRead + AsyncWrite + Unpin, broker: u16) -> io::Result<()> {
    let mut broker = TcpStream::connect(("127.0.0.1", broker)).await?;
    let mut login = Login::default();
    while !login.is_done {
        let request = read_frame(&mut client).await?;
        let short = |at: usize| i16::from_be_bytes([request[at], request[at + 1]]);
        // The header: key, version, correlation id, and the client's name.
        let (key, version, correlation) = (short(0), short(2), &request[4..8]);
        let body = &request[10 + short(8).max(0) as usize..];
        let answer = match key {
            API_VERSIONS => {
                write_frame(&mut broker, &request).await?;
                read_frame(&mut broker).await?
            }
            SASL_HANDSHAKE => {
                login.mechanism = String::from_utf8_lossy(&body[2..]).into_owned();
                [correlation, &[0, 0, 0, 0, 0, 1], body].concat()
            }
            SASL_AUTHENTICATE => {
                let (error, reply) = match login.step(&String::from_utf8_lossy(&body[4..])) {
                    Some(reply) => (0, reply),
                    None => (AUTHENTICATION_FAILED, String::new()),
                };
                let (no_message, length) = ([0xff; 2], (reply.len() as u32).to_be_bytes());
                let lifetime: &[u8] = if version > 0 { &[0; 8] } else { &[] };
                [
                    correlation,
                    &error.to_be_bytes(),
                    &no_message,
                    &length,
                    reply.as_bytes(),
                    lifetime,
                ]
                .concat()
            }
            _ => return Ok(()),
        };
        write_frame(&mut client, &answer).await?;
    }
    tokio::io::copy_bidirectional(&mut client, &mut broker)
        .await
        .map(drop)
}

async fn read_frame(from: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut frame = vec![0; from.read_u32().await? as usize];
    from.read_exact(&mut frame).await?;
    Ok(frame)
}

async fn write_frame(to: &mut (impl AsyncWrite + Unpin), frame: &[u8]) -> io::Result<()> {
    to.write_all(&[&(frame.len() as u32).to_be_bytes(), frame].concat())
        .await?;
    to.flush().await
}

/// The server's side of PLAIN (RFC 4616) and of SCRAM (RFC 5802).
#[derive(Default)]
struct Login {
    mechanism: String,
    /// SCRAM's first two messages.
    transcript: Option<String>,
    is_done: bool,
}

impl Login {
    fn step(&mut self, message: &str) -> Option<String> {
        const SALT: &[u8] = b"salt of the test";
        const ROUNDS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
        let (derive, mac) = match &*self.mechanism {
            "SCRAM-SHA-256" => (pbkdf2::PBKDF2_HMAC_SHA256, hmac::HMAC_SHA256),
            "SCRAM-SHA-512" => (pbkdf2::PBKDF2_HMAC_SHA512, hmac::HMAC_SHA512),
            _ => {
                self.is_done = message == format!("\0{USER}\0{PASSWORD}");
                return self.is_done.then(String::new);
            }
        };
        let Some(transcript) = &self.transcript else {
            let nonce = message.strip_prefix(&format!("n,,n={USER},r="))?;
            let challenge = format!("r={nonce}door,s={},i={ROUNDS}", BASE64.encode(SALT));
            self.transcript = Some(format!("n={USER},r={nonce},{challenge}"));
            return Some(challenge);
        };
        let (last, proof) = message.rsplit_once(",p=")?;
        let transcript = format!("{transcript},{last}");
        let sign = |key: &[u8], text: &str| {
            hmac::sign(&hmac::Key::new(mac, key), text.as_bytes())
                .as_ref()
                .to_vec()
        };
        let mut salted = vec![0; mac.digest_algorithm().output_len()];
        pbkdf2::derive(derive, ROUNDS, SALT, PASSWORD.as_bytes(), &mut salted);
        let key = sign(&salted, "Client Key");
        let signature = sign(
            digest::digest(mac.digest_algorithm(), &key).as_ref(),
            &transcript,
        );
        let expected: Vec<_> = key
            .iter()
            .zip(signature)
            .map(|(key, signature)| key ^ signature)
            .collect();
        self.is_done = BASE64.encode(expected) == proof;
        self.is_done.then(|| {
            format!(
                "v={}",
                BASE64.encode(sign(&sign(&salted, "Server Key"), &transcript))
            )
        })
    }
}
