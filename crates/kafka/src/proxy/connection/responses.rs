//! Sends a client its replies, in order. The main type is [`Responses`].

use bytes::Bytes;
use gts_gateway_kafka_protocol::{Expected, Frame, Response};
use gts_gateway_proxy::{Client, Direction, Hold, Stream, transfer};
use tokio::io::{AsyncWriteExt, WriteHalf};

use super::replies::{Replies, Reply};
use super::rights::Rights;
use super::{BROKER, End, Frames, fetch};
use crate::proxy::cluster::Advertised;

/// A larger size is the first bytes of another protocol, such as an alert of TLS.
const MAX_RESPONSE_BYTES: u32 = 256 << 20;

pub(super) struct Responses<'a> {
    pub(super) client: &'a Client,
    pub(super) replies: &'a Replies<'a>,
    pub(super) from_broker: Frames,
    pub(super) to_client: WriteHalf<Stream>,
    pub(super) addresses: Advertised<'a>,
}

impl Responses<'_> {
    /// Runs until the connection fails. The other half ends it otherwise.
    pub(super) async fn run(mut self) -> Result<(), End> {
        loop {
            let reply = tokio::select! {
                biased;
                reply = self.replies.next() => reply,
                // A broker closes an idle connection, and one whose write with `acks=0` has failed.
                _ = self.from_broker.next_size() => return Err(End::Quietly),
            };
            match reply {
                Reply::Own(frame) => {
                    let mut hold = self.client.hold(Direction::Response);
                    hold.add(frame.size());
                    self.write(&frame, &hold).await?;
                }
                Reply::Forwarded(expected) => self.pass_on(expected).await?,
                Reply::Asked(answer) => {
                    answer.send(self.read().await?.0).ok();
                    // A broker closes after a failed login, and the client must first be told why.
                    tokio::task::yield_now().await;
                }
                Reply::Close => _ = self.to_client.shutdown().await,
            }
            self.replies.finish();
        }
    }

    async fn read(&mut self) -> Result<(Bytes, Hold), End> {
        let size = self.from_broker.next_size().await.map_err(End::broker)?;
        let size = size.ok_or_else(|| End::broker("the broker closed the connection"))?;
        if size > MAX_RESPONSE_BYTES {
            let cause =
                "the response is not Kafka's; does the broker's listener need `upstream.tls`?";
            return Err(End::broker(cause));
        }
        let mut hold = self.client.hold(Direction::Response);
        let frame = self.from_broker.frame(size, &mut hold, BROKER).await;
        Ok((frame.map_err(End::broker)?, hold))
    }

    async fn pass_on(&mut self, expected: Expected) -> Result<(), End> {
        let (frame, mut hold) = self.read().await?;
        let client = self.client;
        let response = expected.response(frame, &Rights(client), &self.addresses);
        let frame = match response.map_err(End::broker)? {
            Response::Ready(frame) => frame,
            Response::Fetched(_) if !client.is_still_valid().await => return Err(End::Quietly),
            Response::Fetched(fetched) => {
                let limit = self.addresses.shared.settings.max_inflated_bytes;
                let frame = Box::pin(fetch::present(client, fetched, limit, &mut hold)).await;
                // If shadow mode has just ended, a reader without a login must not be led past records.
                client.is_logged_in().then_some(frame).ok_or(End::Quietly)?
            }
        };
        self.write(&frame, &hold).await
    }

    async fn write(&mut self, frame: &Frame, hold: &Hold) -> Result<(), End> {
        let peer = self.client.as_peer(Direction::Response);
        self.client.metrics().bytes_out.inc_by(frame.size() as u64);
        let written = transfer::write(&mut self.to_client, frame.pieces(), hold, peer).await;
        written.map_err(End::Client)
    }
}
