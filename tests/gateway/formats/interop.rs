//! Bodies that other people's libraries write go from each transport to each, cast and not, and
//! those libraries read them back.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axum::http::HeaderMap;
use bytes::Bytes;
use serde_json::{Value, json};

use super::shop::{ALLOW_ALL, ROUTE_ALL, order, shop};
use crate::harness::{Nats, Output, block_on, eventually, pypi, repository};
use crate::kafka::broker::{Kafka, Record};

const TRANSPORTS: [&str; 3] = ["http", "nats", "kafka"];
/// Each route's name, and the minor that it casts to.
const ROUTES: [(&str, Option<u8>); 3] = [("same", None), ("old", Some(0)), ("new", Some(1))];
/// Past 2^53, so a float on the way would change it.
const AMOUNT: u64 = 9_007_199_254_740_993;

type Headers = BTreeMap<String, String>;

fn client(action: &str, input: &[Value]) -> Vec<Value> {
    let packages = [
        "fastavro==1.14.0",
        "protobuf==7.37.1",
        "grpcio-tools==1.86.0",
        "cloudevents==2.2.0",
    ];
    let mut python = pypi(&packages).python();
    python
        .arg(repository("tests/gateway/formats/client.py"))
        .arg(action);
    serde_json::from_value(
        Output::of(&mut python, json!(input).to_string())
            .expect_code(0)
            .json(),
    )
    .unwrap()
}

/// The order that was written as version `written`, when it is read as version `read`.
fn data(format: &str, written: u8, read: u8) -> Value {
    let with = |currency, count| json!({"region": "é", "amount": AMOUNT, "lines": [{"sku": "a", "count": count}], "currency": currency});
    match (format, written, read) {
        ("xml", ..) => json!("<order><region>é</region><amount>7</amount></order>"),
        (_, _, 0) | ("protobuf", 0, _) => {
            json!({"region": "é", "amount": AMOUNT, "lines": [{"sku": "a"}]})
        }
        (_, 0, _) => with("EUR", 1),
        _ => with("USD", 2),
    }
}

fn binding(transport: &str) -> &'static str {
    if transport == "kafka" {
        "kafka"
    } else {
        "http"
    }
}

/// Every format in every version and wrapping, for each source.
fn orders() -> Vec<Value> {
    let mut kinds = Vec::new();
    for wrap in ["bare", "binary", "structured"] {
        kinds.extend(
            ["json", "structure", "avro", "protobuf"]
                .into_iter()
                .flat_map(|format| [(format, 0, wrap), (format, 1, wrap)]),
        );
        kinds.extend(cfg!(feature = "xsd").then_some(("xml", 0, wrap)));
    }
    kinds.extend(
        ["single-object", "confluent"]
            .into_iter()
            .flat_map(|wrap| [("avro", 0, wrap), ("avro", 1, wrap)]),
    );
    let from = |source| {
        kinds.iter().map(move |&(format, minor, wrap)| {
            json!({
                "source": source, "binding": binding(source), "format": format, "minor": minor, "wrap": wrap,
                "type": order(format, minor), "data": data(format, minor, minor),
            })
        })
    };
    TRANSPORTS.into_iter().flat_map(from).collect()
}

type Received = Arc<Mutex<Vec<(Headers, Bytes)>>>;

/// Starts a webhook, and gives its URL and what it has received.
fn webhook() -> (String, Received) {
    let received = Received::default();
    let kept = Arc::clone(&received);
    let keep = async move |headers: HeaderMap, body: Bytes| {
        let headers = headers
            .iter()
            .map(|(name, value)| (name.to_string(), value.to_str().unwrap().to_owned()));
        kept.lock().unwrap().push((headers.collect(), body));
    };
    let address = block_on(async {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(keep)).into_future());
        address
    });
    (format!("http://{address}/"), received)
}

fn config(nats: &Nats, kafka: &Kafka, hook: &str) -> String {
    let (url, brokers, out) = (nats.url(), &kafka.brokers, kafka.name("out"));
    let mut routes = Vec::new();
    for (sink, (route, minor)) in TRANSPORTS
        .into_iter()
        .flat_map(|sink| ROUTES.map(|route| (sink, route)))
    {
        let route = |name: &str, pattern: &str| json!({"name": format!("{sink}-{name}-{route}"), "match": pattern, "sink": sink, "topic": out});
        match minor {
            None => routes.push(route("all", "gts.*")),
            Some(minor) => routes.extend(["json", "structure", "avro", "protobuf"].map(|format| {
                let mut route = route(format, &format!("gts.abc.shop.{format}.*"));
                route["cast"] = json!(format!("v1.{minor}"));
                route
            })),
        }
    }
    let config = json!({
        "admin": {"listen": "127.0.0.1:0"},
        "registry": {"dirs": ["schemas"]},
        "policies": ["policies.yaml"],
        "sources": {
            "http": {"type": "http", "listen": "127.0.0.1:0", "principal": "abc"},
            "nats": {"type": "nats", "url": url, "stream": "IN", "subjects": ["in.{principal}"]},
            "kafka": {"type": "kafka", "brokers": brokers, "group": kafka.name("group"), "topics": [kafka.name("in.{principal}")]},
        },
        "sinks": {
            "http": {"type": "http", "url": hook},
            "nats": {"type": "nats", "url": url},
            "kafka": {"type": "kafka", "brokers": brokers},
            "dead": {"type": "stdout"},
        },
        "routes": routes,
        "dead_letter": {"sink": "dead", "topic": "dead"},
    });
    config.to_string()
}

#[test]
fn other_libraries_read_back_their_events_from_every_transport() {
    let (nats, kafka, (hook, hooked)) = (Nats::start(), Kafka::start(), webhook());
    nats.add_stream("IN", &["in.>"])
        .add_stream("OUT", &[&kafka.name("out")]);
    kafka.add_topics(&["in.abc", "out"], 1);
    let project = shop(ALLOW_ALL, ROUTE_ALL);
    let gateway = project
        .write("gateway.yaml", config(&nats, &kafka, &hook))
        .start();

    let orders = orders();
    let sent = client("write", &orders);
    let mut records = Vec::new();
    for (number, (order, message)) in orders.iter().zip(&sent).enumerate() {
        let (number, body) = (
            number.to_string(),
            hex::decode(message["body"].as_str().unwrap()).unwrap(),
        );
        let own = message["headers"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str().unwrap()));
        let headers: Vec<_> = own.chain([("number", number.as_str())]).collect();
        match order["source"].as_str().unwrap() {
            "http" => drop(gateway.post("http", &headers, body).expect_status(202)),
            "nats" => nats.publish("in.abc", &headers, body),
            _ => records.push(
                headers
                    .into_iter()
                    .fold(Record::new(body), |record, (name, value)| {
                        record.with(name, value)
                    }),
            ),
        }
    }
    kafka.produce("in.abc", records);

    let count = orders
        .iter()
        .map(|order| {
            if order["format"] == "xml" {
                1
            } else {
                ROUTES.len()
            }
        })
        .sum();
    let by_hook = eventually("the webhook to have every delivery", || {
        assert_eq!(gateway.stdout(), "", "a dead letter");
        Some(hooked.lock().unwrap().clone()).filter(|all| all.len() >= count)
    });
    let by_nats = nats.messages("OUT", count).into_iter().map(|message| {
        (
            message
                .headers
                .iter()
                .map(|(name, values)| (name.to_string(), values[0].to_string()))
                .collect(),
            message.body,
        )
    });
    let by_kafka = kafka.records("out", count).into_iter().map(|record| {
        let headers = record
            .headers
            .into_iter()
            .map(|(name, value)| (name, String::from_utf8(value.unwrap()).unwrap()));
        (headers.collect(), record.body.unwrap().into())
    });

    let (mut messages, mut expected) = (Vec::new(), Vec::new());
    for (headers, body) in by_hook.into_iter().chain(by_nats).chain(by_kafka) {
        let (number, route) = (
            headers["number"].parse::<usize>().unwrap(),
            &headers["gts-route"],
        );
        let (format, written) = (
            orders[number]["format"].as_str().unwrap(),
            orders[number]["minor"].as_u64().unwrap() as u8,
        );
        let read = ROUTES
            .iter()
            .find(|(name, _)| route.ends_with(name))
            .unwrap()
            .1
            .unwrap_or(written);
        if read == written {
            assert_eq!(
                hex::encode(&body),
                sent[number]["body"],
                "{route}: {}",
                orders[number]
            );
        }
        expected.push(json!({"type": order(format, read), "data": data(format, written, read)}));
        let binding = binding(route.split('-').next().unwrap());
        messages.push(json!({"headers": headers, "body": hex::encode(body), "format": format, "wrap": orders[number]["wrap"], "binding": binding}));
    }
    assert_eq!(messages.len(), count * TRANSPORTS.len());
    for ((read, expected), message) in client("read", &messages)
        .iter()
        .zip(&expected)
        .zip(&messages)
    {
        assert_eq!(read, expected, "{message}");
    }
}

#[test]
fn each_cloudevent_of_a_batch_gets_its_own_verdict() {
    let project = shop(
        ALLOW_ALL,
        "{ name: old, match: 'gts.abc.shop.avro.*', sink: out, topic: all, cast: v1.0 }",
    );
    let listeners = "admin: { listen: '127.0.0.1:0' }\nsources: { web: { type: http, listen: '127.0.0.1:0', principal: abc } }\n";
    let gateway = project
        .write("gateway.yaml", project.read("gateway.yaml") + listeners)
        .start();

    let avro = json!({"format": "avro", "type": order("avro", 1), "data": data("avro", 1, 1), "binding": "http", "wrap": "structured"});
    let body = hex::decode(client("write", &[avro])[0]["body"].as_str().unwrap()).unwrap();
    let good: Value = serde_json::from_slice(&body).unwrap();
    let mut truncated = good.clone();
    truncated["data_base64"] = json!("BGU=");
    let reply = gateway.post(
        "web",
        &[("content-type", "application/cloudevents-batch+json")],
        json!([truncated, good]).to_string(),
    );
    let verdicts = reply.expect_status(422).json();
    assert_eq!(
        [&verdicts[0]["reason"], &verdicts[1]["outcome"]],
        ["malformed", "routed"]
    );

    let delivery: Value = eventually("the delivery", || {
        serde_json::from_str(&gateway.stdout()).ok()
    });
    let body = hex::encode(delivery["event"].to_string());
    let message = json!({"headers": delivery["headers"], "body": body, "format": "avro", "wrap": "structured", "binding": "http"});
    assert_eq!(
        client("read", &[message]),
        [json!({"type": order("avro", 0), "data": data("avro", 1, 0)})]
    );
}
