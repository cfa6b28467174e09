//! What each client library must do through the proxy. The table in `docs/kafka-proxy.md` of what
//! follows a refusal is held to these.

use serde_json::{Value, json};

use super::library::{Client, Library, consume, produce};
use super::platform::Reader::{Analyst, Auditor, Billing};
use super::platform::{Proxy, Settings, forbidden, invalid, mixed, order, parse, salary};
use crate::kafka::broker::Record;

/// The shop's producer. It sends nothing until it is flushed, so that a round is one batch.
fn one_batch_a_round(proxy: &Proxy) -> Settings {
    proxy
        .login("shop")
        .with("enable.idempotence", true)
        .with("linger.ms", 30_000)
}

/// The shop's producer, with several batches of at most three orders in flight.
fn small_batches(proxy: &Proxy) -> Settings {
    one_batch_a_round(proxy)
        .with("linger.ms", 0)
        .with("batch.size", 512)
}

pub(super) fn a_refused_record_fails_its_callback_and_stays_out_of_the_log(
    client: &Client,
    proxy: &Proxy,
) {
    let rounds = [
        vec![order(0)],
        vec![order(1), invalid(), order(2)],
        vec![order(3)],
        vec![forbidden()],
        vec![order(4)],
    ];
    // Each round has its invalid record in another place, and the last has none.
    let busy_rounds: Vec<Vec<_>> = (0..=12_usize)
        .map(|round| {
            let value = |n| {
                if n == round * 2 {
                    invalid()
                } else {
                    order(round * 100 + n)
                }
            };
            (0..24).map(value).collect()
        })
        .collect();
    let [idempotent, plain, busy] =
        ["idempotent", "plain", "busy"].map(|name| proxy.add_topic(name));
    let without_idempotence = one_batch_a_round(proxy)
        .with("enable.idempotence", false)
        .with("acks", 1);
    let [idempotent, plain, busy] = client.run([
        produce(one_batch_a_round(proxy), &idempotent, &rounds),
        produce(without_idempotence, &plain, &rounds),
        produce(small_batches(proxy), &busy, &busy_rounds),
    ]);

    for (topic, rounds, outcome) in [
        ("idempotent", &rounds[..], &idempotent),
        ("plain", &rounds, &plain),
        ("busy", &busy_rounds, &busy),
    ] {
        let sent = rounds.concat().into_iter().zip(outcome.offsets());
        let acknowledged: Vec<_> = sent
            .filter_map(|(value, offset)| Some((offset?, parse(&value))))
            .collect();
        let stored: Vec<_> = (0..).zip(proxy.stored(topic)).collect();
        assert_eq!(stored, acknowledged, "{topic}");
        assert!(stored.iter().all(|(_, event)| *event != parse(&invalid())));
        assert_eq!(stored.len() + outcome.errors().len(), rounds.concat().len());
    }

    let goes_on = [Some(0), None, None, None, Some(1), None, Some(2)];
    assert_eq!(plain.offsets(), goes_on);
    if client.library == Library::KafkaPython {
        assert_eq!(
            idempotent.offsets(),
            [Some(0), None, None, None, None, None, None]
        );
    } else {
        assert_eq!(idempotent.offsets(), goes_on);
        assert!(
            busy.offsets()[12 * 24..].iter().all(Option::is_some),
            "{busy:?}"
        );
    }
    if !matches!(client.library, Library::KafkaPython | Library::FranzGo) {
        assert!(
            busy.errors().len() <= 12 * 4,
            "more than the refused batches failed: {busy:?}"
        );
    }

    let shows_reason = matches!(
        client.library,
        Library::Java4 | Library::Java3 | Library::KafkaPython
    );
    let errors = plain.errors();
    assert_eq!(
        errors[1].contains("schema_violation"),
        shows_reason,
        "{errors:?}"
    );
    assert_eq!(errors[3].contains("denied"), shows_reason, "{errors:?}");
}

pub(super) fn every_codec_and_every_kind_of_ack_works(client: &Client, proxy: &Proxy) {
    let (topic, log) = (proxy.add_topic("orders"), mixed(0..180));
    let write = |part: usize, settings: Settings| {
        produce(settings, &topic, &[log[part * 30..][..30].to_vec()])
    };
    let compressed = |part: usize, codec: &str| {
        let mut job = write(
            part,
            one_batch_a_round(proxy).with("compression.type", codec),
        );
        let refused = json!({ "values": vec![invalid(); 30], "commit": true });
        job["rounds"].as_array_mut().unwrap().push(refused);
        job
    };
    let acks = |count| {
        one_batch_a_round(proxy)
            .with("enable.idempotence", false)
            .with("acks", count)
    };
    let [gzip, snappy, lz4, zstd, _, _, auditor, analyst] = client.run([
        compressed(0, "gzip"),
        compressed(1, "snappy"),
        compressed(2, "lz4"),
        compressed(3, "zstd"),
        write(4, acks(1)),
        write(5, acks(0)),
        consume(proxy.member(Auditor, "group"), &topic, 180),
        consume(proxy.member(Analyst, "group"), &topic, 120),
    ]);

    assert_eq!(
        [gzip, snappy, lz4, zstd].map(|outcome| outcome.errors().len()),
        [30; 4]
    );
    let mut codecs = proxy.stored_codecs("orders");
    codecs.dedup();
    assert_eq!(codecs, ["gzip", "snappy", "lz4", "zstd", "none"]);
    assert_eq!(auditor.records(), Auditor.view(&log));
    assert_eq!(analyst.records(), Analyst.view(&log));
}

pub(super) fn each_reader_gets_its_view_at_the_brokers_offsets(client: &Client, proxy: &Proxy) {
    // A fetch holds one batch, so that sixty fetches in a row have nothing for two of the readers.
    let topic = proxy.add_topic("orders");
    let mut log = [mixed(0..9), (0..1200).map(salary).collect(), mixed(9..18)].concat();
    let records = log.iter().cloned().map(Record::new);
    proxy
        .kafka
        .try_produce(&[("batch.num.messages", "20")], "orders", records)
        .unwrap();
    let member = |reader| {
        proxy
            .member(reader, "group")
            .with("max.partition.fetch.bytes", 1024)
    };

    let mut billing = member(Billing).with("isolation.level", "read_committed");
    if matches!(client.library, Library::Java4 | Library::ConfluentKafka) {
        billing = billing.with("group.protocol", "consumer");
    }
    let later = mixed(18..24);
    let [auditor, analyst, first, _, resumed] = client.run([
        consume(member(Auditor), &topic, log.len()),
        consume(
            proxy.over_tls(member(Analyst).with("isolation.level", "read_uncommitted")),
            &topic,
            12,
        ),
        consume(billing.clone(), &topic, 12),
        produce(
            proxy.over_tls(one_batch_a_round(proxy)),
            &topic,
            std::slice::from_ref(&later),
        ),
        consume(billing, &topic, 4),
    ]);

    assert_eq!(auditor.records(), Auditor.view(&log));
    assert_eq!(analyst.records(), Analyst.view(&log));
    log.extend(later);
    assert_eq!(
        [first.records(), resumed.records()].concat(),
        Billing.view(&log)
    );
}

pub(super) fn a_transaction_with_a_refused_record_leaves_nothing(client: &Client, proxy: &Proxy) {
    let topic = proxy.add_topic("orders");
    let refused = [mixed(20..32), vec![invalid()]].concat();
    let rounds = [mixed(0..6), mixed(10..16), refused, mixed(40..46)];
    let settings = small_batches(proxy).with("transactional.id", proxy.own("shop", "checkout"));
    // Two libraries leave a gap in their sequences after the abort, also when a broker refuses.
    // A new producer must do their last transaction.
    let goes_on = !matches!(
        client.library,
        Library::ConfluentKafka | Library::KafkaPython
    );
    let (by_first, by_second) = rounds.split_at(if goes_on { 4 } else { 3 });
    let mut transactions = produce(settings.clone(), &topic, by_first);
    transactions["rounds"][1]["commit"] = false.into();
    let member = |reader| {
        proxy
            .member(reader, "group")
            .with("isolation.level", "read_committed")
    };
    let [first, second, auditor, billing] = client.run([
        transactions,
        produce(settings, &topic, by_second),
        consume(member(Auditor), &topic, 12),
        consume(member(Billing), &topic, 8),
    ]);

    assert_eq!(
        [first.committed(), second.committed()].concat(),
        [true, false, false, true]
    );
    let offsets = [first.offsets(), second.offsets()].concat();
    let sent: Vec<_> = offsets.into_iter().zip(rounds.concat()).collect();
    let committed = || sent[..6].iter().chain(&sent[sent.len() - 6..]);
    for (reader, outcome) in [(Auditor, auditor), (Billing, billing)] {
        let view: Vec<(i64, Value)> = committed()
            .filter_map(|(offset, value)| Some((offset.unwrap(), reader.view_of(value)?)))
            .collect();
        assert_eq!(outcome.records(), view);
    }
}
