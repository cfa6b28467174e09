//! Takes a connection from its first byte to a session: `INFO`, TLS, `CONNECT` and both logins.

use std::io;

use bytes::Buf;
use gts_gateway_nats_protocol::command::{self, Command};
use gts_gateway_nats_protocol::greeting::{Connect, Listener};
use gts_gateway_nats_protocol::{Fatal, Options, Session, frame};
use gts_gateway_policy::Mode;
use gts_gateway_proxy::settings::Login;
use gts_gateway_proxy::{Client, Stream};
use gts_gateway_telemetry::Cause;
use serde_json::{Map, Value};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::link::Link;
use super::{Shared, login, websocket};
use crate::connect::{Connection, Connector};

const DENIED: &str = "Authorization Violation";
/// Before its login, a client can make the proxy hold no more than this.
const MAX_FIRST_PAYLOAD: usize = 64 << 10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Transport {
    Tcp,
    WebSocket,
}

/// A connection whose client and server have both agreed to it.
pub(super) struct Opened {
    pub(super) session: Session,
    pub(super) to_client: Link,
    pub(super) to_server: Link,
    /// The server's `INFO`.
    pub(super) info: Map<String, Value>,
    pub(super) mode: Mode,
}

/// Why a client is turned away, and what it is told.
struct Refused(Option<String>);

impl From<io::Error> for Refused {
    fn from(error: io::Error) -> Self {
        tracing::debug!(%error, "a connection ended before its login");
        Self(None)
    }
}

pub(super) async fn open(
    shared: &Shared,
    client: &Client,
    tcp: TcpStream,
    transport: Transport,
) -> Option<Opened> {
    let mut connector = shared.connector.lock().clone();
    // Without a server the client is not greeted, so that it tries its next address.
    let mut server = connector.reach(false).await.ok()?;
    shared.connector.lock().record_members(&server.info);
    let mut info = server.info.rest.clone();
    info.insert("max_payload".into(), server.info.max_payload.into());
    if !server.info.nonce.is_empty() {
        info.insert("nonce".into(), server.info.nonce.as_str().into());
    }
    let (local, peer) = (tcp.local_addr().ok()?, tcp.peer_addr().ok()?);
    let listener = Listener {
        host: local.ip().to_string(),
        port: local.port(),
        client_ip: peer.ip().to_string(),
        tls_required: shared.common.tls.is_some(),
        auth_required: shared.common.principal.is_none(),
        shows_nonce: shared.common.login == Login::Broker,
    };
    let greeted = greet(
        shared,
        client,
        tcp,
        transport,
        &listener.info(&info),
        server.info.max_payload,
    )
    .await;
    let mut stream = greeted
        .inspect_err(|error| {
            if error.kind() == io::ErrorKind::InvalidData {
                client.report(
                    Cause::Login,
                    &format!("the TLS or WebSocket handshake has failed: {error}"),
                );
            }
        })
        .ok()?;

    let (mut input, mode) = (Vec::new(), client.mode());
    let logged_in = async {
        let connect = read_connect(client, &mut stream, &mut input).await?;
        log_in(shared, client, &connect, mode, &connector, &mut server)
            .await
            .map(|()| connect)
    };
    let connect = match logged_in.await {
        Ok(connect) => connect,
        Err(Refused(error)) => {
            drop(server);
            let mut output = Vec::new();
            error.inspect(|error| frame::write_error(&mut output, error));
            Link::new(stream, Vec::new()).close(&mut output).await;
            return None;
        }
    };
    let is_verbose = connect.verbose != Some(false);
    let mut session = Session::new(Options {
        principal: client.name().to_string(),
        connect,
        listener,
        max_payload: server.info.max_payload,
        max_subscriptions: shared.settings.max_subscriptions,
        inbox_prefixes: shared
            .settings
            .inboxes
            .iter()
            .map(ToString::to_string)
            .collect(),
        is_shadow: mode == Mode::Shadow,
        id: uuid::Uuid::new_v4().as_u128(),
        key: shared.key.clone(),
    });
    if is_verbose {
        session.output.to_client.extend_from_slice(b"+OK\r\n");
    }
    let to_server = Link::new(server.socket, server.buffer.chunk().to_vec());
    Some(Opened {
        session,
        to_client: Link::new(stream, input),
        to_server,
        info,
        mode,
    })
}

/// Sends `INFO` and starts TLS, in the order that the listener has.
async fn greet(
    shared: &Shared,
    client: &Client,
    mut tcp: TcpStream,
    transport: Transport,
    info: &[u8],
    max_payload: usize,
) -> io::Result<Stream> {
    if transport == Transport::Tcp && !shared.settings.handshake_first {
        tcp.write_all(info).await?;
        return Ok(client.secure(tcp).await?.0);
    }
    let (mut stream, _) = client.secure(tcp).await?;
    if let Some(settings) = shared
        .settings
        .websocket
        .as_ref()
        .filter(|_| transport == Transport::WebSocket)
    {
        stream = websocket::accept(stream, &settings.origins, max_payload).await?;
    }
    stream.write_all(info).await?;
    stream.flush().await?;
    Ok(stream)
}

/// A client may leave `CONNECT` out, and then has the defaults and no credential.
async fn read_connect(
    client: &Client,
    stream: &mut Stream,
    input: &mut Vec<u8>,
) -> Result<Connect, Refused> {
    let refuse = |fatal: Fatal| {
        client.report(Cause::BadRequest, &fatal.to_string());
        Refused(fatal.wording().map(str::to_owned))
    };
    loop {
        match command::parse(input, MAX_FIRST_PAYLOAD).map_err(refuse)? {
            Some((Command::Connect(json), length)) => {
                let connect = Connect::parse(json).map_err(refuse)?;
                input.drain(..length);
                return Ok(connect);
            }
            Some(_) => return Ok(Connect::default()),
            None => input.reserve(1024),
        }
        if stream.read_buf(input).await? == 0 {
            return Err(Refused(None));
        }
    }
}

async fn log_in(
    shared: &Shared,
    client: &Client,
    connect: &Connect,
    mode: Mode,
    connector: &Connector,
    server: &mut Connection,
) -> Result<(), Refused> {
    let denied = |cause: String| {
        client.login_failed(&cause);
        Refused(Some(DENIED.to_owned()))
    };
    let is_brokers = shared.common.login == Login::Broker;
    let (mut options, name) = if is_brokers {
        let (options, name) = login::one_credential(connect).map_err(denied)?;
        (connector.signed(options, &server.info)?, name)
    } else {
        if shared.common.principal.is_none() {
            login::with_gateway(client, connect).await.map_err(denied)?;
        }
        (
            connector.with_credentials(connect.anonymous(), &server.info)?,
            None,
        )
    };
    if mode == Mode::Enforce {
        (options.verbose, options.headers, options.no_responders) = (Some(false), true, true);
    }
    if let Err(error) = server.log_in(&options).await {
        let text = error.to_string().trim_matches('\'').to_owned();
        return Err(match error.kind() {
            io::ErrorKind::PermissionDenied if text != DENIED => Refused(Some(text)),
            io::ErrorKind::PermissionDenied if is_brokers => {
                denied("the server has refused its login".to_owned())
            }
            // A client gives up for good if it takes the proxy's fault for its own.
            _ => error.into(),
        });
    }
    if let Some(name) = name
        && login::is_known_as(server, &name).await?
    {
        client.accept_name(&name);
    }
    if !client.is_logged_in() {
        return Err(denied(
            "the server knows it by no user name or key, so it has no principal".to_owned(),
        ));
    }
    Ok(())
}
