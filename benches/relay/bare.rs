//! What the gateway is measured against: relays on `async-nats` that look at no event.

use async_nats::jetstream::consumer::pull;
use async_nats::jetstream::context::PublishAckFuture;
use async_nats::{HeaderMap, HeaderName, Subject, jetstream};
use axum::extract::State;
use axum::http::StatusCode;
use axum::serve::ListenerExt;
use bytes::Bytes;
use futures_util::StreamExt;

use crate::workload::Workload;

const BATCH: usize = 512;
const IN_FLIGHT: usize = 2048;

/// Adds headers of the names and sizes that the gateway adds.
fn stamp(headers: &mut HeaderMap, type_id: &str, principal: &str) {
    headers.insert(const { HeaderName::from_static("gts-type") }, type_id);
    headers.insert(const { HeaderName::from_static("gts-route") }, "orders");
    headers.insert(
        const { HeaderName::from_static("gts-principal") },
        principal,
    );
    headers.insert(const { HeaderName::from_static("gts-hops") }, "1");
}

/// Pulls in batches, publishes without waiting, and acknowledges each event once its copy is stored.
pub(crate) async fn jetstream(url: &str) {
    let client = async_nats::connect(url).await.unwrap();
    let context = jetstream::new(client.clone());
    let config = pull::Config {
        durable_name: Some("gts-gateway".to_owned()),
        filter_subject: "in.*.>".to_owned(),
        max_ack_pending: 32_768,
        ..Default::default()
    };
    let consumer = context
        .create_consumer_on_stream(config, "IN")
        .await
        .unwrap();
    let mut messages = consumer
        .stream()
        .max_messages_per_batch(BATCH)
        .messages()
        .await
        .unwrap();

    let (sent, mut unconfirmed) =
        tokio::sync::mpsc::channel::<(PublishAckFuture, Subject)>(IN_FLIGHT);
    tokio::spawn(async move {
        while let Some((confirmation, reply)) = unconfirmed.recv().await {
            if confirmation.await.is_ok() {
                client.publish(reply, Bytes::new()).await.unwrap();
            }
        }
    });
    let relay = tokio::spawn(async move {
        let type_id = Workload { types: 1000 }.type_id(555);
        eprintln!("ready");
        while let Some(message) = messages.next().await {
            let message = message.unwrap();
            let id = format!("{:032x}", message.info().unwrap().stream_sequence);
            let async_nats::Message {
                subject,
                reply,
                payload,
                headers,
                ..
            } = message.message;
            let (mut headers, principal) = (
                headers.unwrap_or_default(),
                subject.split('.').nth(1).unwrap(),
            );
            headers.insert(async_nats::header::NATS_MESSAGE_ID, id);
            stamp(&mut headers, &type_id, principal);
            let confirmation = context
                .publish_with_headers(format!("out.{principal}"), headers, payload)
                .await;
            sent.send((confirmation.unwrap(), reply.unwrap()))
                .await
                .unwrap();
        }
    });
    relay.await.unwrap();
}

/// Publishes each request's body, and answers once it is stored.
pub(crate) async fn http(url: &str, address: &str) {
    async fn publish(
        State((context, type_id)): State<(&jetstream::Context, &str)>,
        body: Bytes,
    ) -> StatusCode {
        let mut headers = HeaderMap::new();
        stamp(&mut headers, type_id, "vendor55");
        context
            .publish_with_headers("out.vendor55", headers, body)
            .await
            .unwrap()
            .await
            .unwrap();
        StatusCode::ACCEPTED
    }

    // Leaked, so that no request pays for cloning them.
    let context = &*Box::leak(Box::new(jetstream::new(
        async_nats::connect(url).await.unwrap(),
    )));
    let type_id = &*Workload { types: 1000 }.type_id(555).leak();
    let router = axum::Router::new()
        .route("/events", axum::routing::post(publish))
        .with_state((context, type_id));
    let listener = tokio::net::TcpListener::bind(address).await.unwrap();
    eprintln!("ready");
    axum::serve(
        listener.tap_io(|socket| socket.set_nodelay(true).unwrap()),
        router,
    )
    .await
    .unwrap();
}
