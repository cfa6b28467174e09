//! One client connection and its connection to a broker. The main function is [`serve`].
//!
//! ```text
//! client ─▶ requests ─▶ produce ─▶ broker
//!              │ replies, in order    │
//! client ◀─ responses ◀─ fetch ◀──────┘
//! ```
//!
//! Both halves run in one task, and neither waits for the other's socket.

mod fetch;
mod produce;
mod records;
mod replies;
mod requests;
mod responses;
mod rights;

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use gts_gateway_kafka_protocol::ProtocolError;
use gts_gateway_proxy::transfer::Peer;
use gts_gateway_proxy::{Client, Direction, Hold, Stream};
use gts_gateway_telemetry::Cause;
use tokio::io::{ReadHalf, split};
use tokio::net::TcpStream;

use self::replies::Replies;
use self::requests::Requests;
use self::responses::Responses;
use super::Shared;
use super::cluster::Advertised;
use super::frames::FrameReader;

/// The largest request before a login. A token must fit in it.
const MAX_LOGIN_BYTES: usize = 60 << 10;
/// The broker as the other side of a transfer. It reads no request while it holds a long poll.
const BROKER: Peer = Peer {
    patience: Duration::from_secs(120),
    is_broker: true,
};

type Frames = FrameReader<ReadHalf<Stream>>;

/// Why a connection ends before its client has closed it.
enum End {
    /// The client's socket has failed, or the client is too slow.
    Client(io::Error),
    /// The client has broken the protocol or a limit.
    BadRequest(String),
    NotLoggedIn(String),
    /// The broker cannot be reached, or has broken the protocol.
    Broker(String),
    /// There is nothing to report, or it is reported already.
    Quietly,
}

impl From<ProtocolError> for End {
    fn from(error: ProtocolError) -> Self {
        match error {
            ProtocolError::NotLoggedIn(_) => Self::NotLoggedIn(error.to_string()),
            _ => Self::BadRequest(error.to_string()),
        }
    }
}

impl End {
    fn broker(cause: impl ToString) -> Self {
        Self::Broker(cause.to_string())
    }
}

/// Serves a client that has connected to the port of the broker `node_id`, or to the bootstrap port.
pub(super) async fn serve(
    shared: Arc<Shared>,
    client: Client,
    stream: TcpStream,
    node_id: Option<i32>,
) {
    let end = tokio::select! {
        biased;
        result = run(&shared, &client, stream, node_id) => result.err(),
        () = client.ended() => None,
    };
    match end {
        Some(End::Client(error)) if error.kind() == io::ErrorKind::TimedOut => {
            client.report(Cause::SlowClient, &error.to_string());
        }
        // These come from TLS.
        Some(End::Client(error)) if error.kind() == io::ErrorKind::InvalidData => {
            client.report(Cause::BadRequest, &error.to_string());
        }
        Some(End::BadRequest(cause)) => client.report(Cause::BadRequest, &cause),
        Some(End::NotLoggedIn(cause)) => client.login_failed(&cause),
        Some(End::Broker(cause)) if shared.proxy.is_news(&cause) => {
            let name = shared.proxy.name();
            tracing::warn!(
                name,
                node_id,
                cause,
                "closed a client's connection for its broker"
            );
        }
        _ => {}
    }
}

async fn run(
    shared: &Arc<Shared>,
    client: &Client,
    stream: TcpStream,
    node_id: Option<i32>,
) -> Result<(), End> {
    let stop = shared.proxy.stop().child_token();
    let local_ip = stream.local_addr().map_err(End::Client)?.ip();
    // A client that says nothing costs the broker nothing.
    let greeting = async {
        let (stream, server_name) = client.secure(stream).await.map_err(End::Client)?;
        let (from_client, to_client) = split(stream);
        let mut from_client = FrameReader::new(from_client);
        let size = from_client.next_size().await.map_err(End::Client)?;
        let first =
            read_request(shared, client, &mut from_client, size.ok_or(End::Quietly)?).await?;
        Ok::<_, End>((from_client, to_client, server_name, first))
    };
    let greeted = Box::pin(stop.run_until_cancelled(greeting)).await;
    let (from_client, to_client, server_name, first) = greeted.ok_or(End::Quietly)??;

    let node_id = node_id.or_else(|| shared.node_of(server_name.as_deref()?));
    let known = node_id.and_then(|id| Some((id, shared.address_of(id)?)));
    let connect = async {
        match &known {
            Some((node_id, address)) => Ok((shared.connect_to(*node_id, address).await?, None)),
            None => {
                let (stream, address) = shared.connect_to_any().await?;
                Ok((stream, node_id.map(|node_id| (node_id, address))))
            }
        }
    };
    let (broker, unsure) = Box::pin(connect).await.map_err(End::Broker)?;
    let (from_broker, to_broker) = split(broker);

    let replies = Replies::new(client);
    let requests = Requests::new(shared, client, &replies, to_broker, unsure);
    let responses = Responses {
        client,
        replies: &replies,
        from_broker: FrameReader::new(from_broker),
        to_client,
        addresses: Advertised {
            shared,
            host: advertised_host(shared, server_name, local_ip),
        },
    };
    // `Replies` relies on this order: the responses are polled each time after the requests.
    futures_util::future::try_join(requests.run(from_client, first, stop), responses.run())
        .await
        .map(drop)
}

/// The host under which this client reaches the proxy.
fn advertised_host(shared: &Shared, server_name: Option<String>, local_ip: IpAddr) -> String {
    let configured = shared.settings.advertise.host.as_ref();
    let configured = configured.map(|host| host.trim_matches(['[', ']']).to_owned());
    configured.or(server_name).unwrap_or_else(|| {
        if shared.proxy.address().ip().is_unspecified() {
            local_ip.to_canonical().to_string()
        } else {
            shared.listen_host.clone()
        }
    })
}

/// Reads a request whose size is known, with the memory that it holds.
async fn read_request(
    shared: &Shared,
    client: &Client,
    from: &mut Frames,
    size: u32,
) -> Result<(Bytes, Hold), End> {
    let size_limit = shared.settings.max_request_bytes;
    if size as usize > MAX_LOGIN_BYTES && (size as usize > size_limit || !client.is_logged_in()) {
        return Err(End::BadRequest(match size.to_be_bytes() {
            [0x16, 3, ..] => "the client speaks TLS, and the proxy has no `tls`".to_owned(),
            _ if size as usize > size_limit => {
                format!("a request of {size} bytes is over `max_request_bytes`, or is not Kafka's")
            }
            _ => format!("a request of {size} bytes came before a login"),
        }));
    }
    let (mut hold, peer) = (
        client.hold(Direction::Request),
        client.as_peer(Direction::Request),
    );
    let frame = from
        .frame(size, &mut hold, peer)
        .await
        .map_err(End::Client)?;
    client.metrics().bytes_in.inc_by(frame.len() as u64);
    Ok((frame, hold))
}
