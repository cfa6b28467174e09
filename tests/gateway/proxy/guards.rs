//! What stands in for the broker's ACLs, where all clients share the proxy's login.

use std::time::Duration;

use kafka_protocol::messages::create_topics_request::CreatableTopic;
use kafka_protocol::messages::*;
use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::producer::{BaseProducer, Producer};
use serde_json::json;

use super::platform::*;
use super::wire::*;
use crate::harness::wait_until;

#[test]
fn a_principal_uses_only_its_own_groups_and_transactional_ids() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start("");
    let mut wire = platform.wire(&gateway, "shop");
    for (name, is_own) in [
        ("shop", true),
        ("shop.a", true),
        ("shop-europe", true),
        ("shared-1", true),
        ("shopping", false),
        ("shop-eu", false),
        ("shop-eu.a", false),
        ("billing.a", false),
        ("", false),
    ] {
        let group = wire
            .call(3, &HeartbeatRequest::default().with_group_id(text(name)))
            .error_code;
        let id = wire
            .call(
                3,
                &EndTxnRequest::default().with_transactional_id(text(name)),
            )
            .error_code;
        assert_eq!((group != 30, id != 53), (is_own, is_own), "{name}");
    }
    platform.audited(json!({ "principal": "shop", "action": "use", "kind": "group", "name": "billing.a", "reason": "denied" }));

    let foreign = platform.consumer(&mut client(&gateway, "shop"), "billing.");
    assert_eq!(error_of(&foreign), Code::GroupAuthorizationFailed);
    let producer: BaseProducer = client(&gateway, "shop")
        .set("transactional.id", "billing.a")
        .create()
        .unwrap();
    let error = producer.init_transactions(TIMEOUT).unwrap_err();
    assert_eq!(
        error.rdkafka_error_code(),
        Some(Code::TransactionalIdAuthorizationFailed)
    );
}

#[test]
fn a_principal_creates_its_own_topics_and_all_else_needs_admin() {
    let Some(platform) = Platform::new() else {
        return;
    };
    let gateway = platform.start("");
    let (mut shop, mut ops) = (
        platform.wire(&gateway, "shop"),
        platform.wire(&gateway, "ops"),
    );
    let names = [platform.group("billing."), platform.group("shop.")];
    let topic = |name: &String| {
        CreatableTopic::default()
            .with_name(text(name))
            .with_num_partitions(1)
            .with_replication_factor(1)
    };
    let create = CreateTopicsRequest::default()
        .with_timeout_ms(60_000)
        .with_topics(names.iter().map(topic).collect());
    let codes: Vec<_> = shop
        .call(7, &create)
        .topics
        .iter()
        .map(|it| it.error_code)
        .collect();
    assert_eq!(codes, [29, 0]);

    let delete = DeleteTopicsRequest::default()
        .with_timeout_ms(60_000)
        .with_topic_names(vec![text(&names[1])]);
    assert_eq!(shop.call(5, &delete).responses[0].error_code, 31);
    assert_eq!(ops.call(5, &delete).responses[0].error_code, 0);
    platform.audited(json!({ "principal": "ops", "action": "admin", "request": "DeleteTopics", "decision": "allow" }));
    assert_eq!(shop.write("__consumer_offsets", batch(&[order(1)])), 29);
    assert_eq!(
        gateway
            .metrics()
            .sum("proxy_refusals_total", &[("cause", "admin")]),
        2.0
    );

    let offered = ops.call(
        3,
        &ApiVersionsRequest::default()
            .with_client_software_name(text("a"))
            .with_client_software_version(text("1")),
    );
    let is_offered = |key: ApiKey| offered.api_keys.iter().any(|it| it.api_key == key as i16);
    assert!(is_offered(ApiKey::Fetch) && !is_offered(ApiKey::ShareFetch));
    assert!(
        ops.try_call(3, &CreateDelegationTokenRequest::default())
            .is_none()
    );
}

#[test]
fn a_principal_that_no_policy_knows_cannot_use_an_ungoverned_topic() {
    let Some(platform) = Platform::new() else {
        return;
    };
    platform.kafka.produce(
        "logs",
        [crate::kafka::broker::Record {
            partition: Some(0),
            ..Default::default()
        }],
    );
    let (gateway, logs) = (
        platform.start("principal: deleted"),
        platform.kafka.name("logs"),
    );
    let mut wire = Wire::connect(gateway.address("log"));
    assert_eq!(
        (
            wire.write(&logs, batch(&[order(1)])),
            wire.fetch(&logs).error_code
        ),
        (29, 29)
    );
}

#[test]
fn readers_with_unequal_rights_cannot_share_a_group_even_through_two_replicas() {
    let Some(platform) = Platform::new() else {
        return;
    };
    platform.store(&[], &[order(1)]);
    let replicas = [platform.start(""), platform.start("")];
    for protocol in ["classic", "consumer"] {
        let join = |replica: usize, user| {
            let mut config = client(&replicas[replica], user);
            config
                .set("group.protocol", protocol)
                .set("client.id", user);
            platform.consumer(&mut config, &format!("shared-{protocol}"))
        };
        let first = join(0, "shop");
        take(&first, 1);
        assert_eq!(
            error_of(&join(1, "billing")),
            Code::GroupAuthorizationFailed,
            "{protocol}"
        );

        // Its rules have other names, and say the same.
        let equal = join(1, "archive");
        wait_until("the equal member to get a partition", || {
            for member in [&first, &equal] {
                member.poll(Duration::from_millis(20)).transpose().unwrap();
            }
            equal.assignment().unwrap().count() > 0
        });
        if protocol == "classic" {
            let describe = DescribeGroupsRequest::default()
                .with_groups(vec![text(&platform.group("shared-classic"))]);
            let group = platform
                .wire(&replicas[0], "ops")
                .call(5, &describe)
                .groups
                .remove(0);
            let mut ids: Vec<_> = group
                .members
                .iter()
                .map(|it| it.client_id.as_str())
                .collect();
            ids.sort_unstable();
            assert_eq!(ids, ["archive", "shop"]);
        }
    }
    let detail = replicas[1].logged("refused")[0]["detail"].to_string();
    assert!(detail.contains("`shop` is in the group"), "{detail}");
}
