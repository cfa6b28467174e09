//! Versions, addresses and the guards on names.

use kafka_protocol::messages::api_versions_response::ApiVersion;
use kafka_protocol::messages::create_topics_request::CreatableTopic;
use kafka_protocol::messages::create_topics_response::CreatableTopicResult;
use kafka_protocol::messages::delete_records_request::DeleteRecordsTopic;
use kafka_protocol::messages::describe_cluster_response::DescribeClusterBroker;
use kafka_protocol::messages::describe_configs_response::{
    DescribeConfigsResourceResult, DescribeConfigsResult, DescribeConfigsSynonym,
};
use kafka_protocol::messages::find_coordinator_response::Coordinator;
use kafka_protocol::messages::list_groups_response::ListedGroup;
use kafka_protocol::messages::metadata_request::MetadataRequestTopic;
use kafka_protocol::messages::metadata_response::{MetadataResponseBroker, MetadataResponseTopic};
use kafka_protocol::messages::*;

use super::*;
use crate::ProtocolError;

#[test]
fn only_versions_that_both_sides_know_are_offered() {
    let range = |(key, min, max)| {
        ApiVersion::default()
            .with_api_key(key)
            .with_min_version(min)
            .with_max_version(max)
    };
    // Produce, Fetch, Metadata, an InitProducerId that is too new, and ShareFetch.
    let broker = [(0, 3, 13), (1, 0, 18), (3, 0, 9), (22, 6, 7), (78, 1, 1)];
    let response = ApiVersionsResponse::default()
        .with_api_keys(broker.map(range).into())
        .with_finalized_features_epoch(5);
    let (_, offered) = round_trip(3, &ApiVersionsRequest::default(), &response);
    let expected = [(0, 0, 12), (1, 4, 12), (3, 0, 9), (17, 0, 1), (36, 0, 2)];
    assert_eq!(offered.api_keys, expected.map(range));
    assert_eq!(offered.finalized_features_epoch, 5);
}

#[test]
fn a_request_that_is_too_new_is_told_the_range_or_refused() {
    let start = |key: u8, version: u8| sized(&[0, key, 0, version, 0, 0, 0, 77, 0xff, 0xff, 0]);
    let answer = reply(session().request(start(18, 99), &vendor()).unwrap());
    let answer: ApiVersionsResponse = read_response(&answer, 0);
    assert_eq!((answer.error_code, answer.api_keys[0].max_version), (35, 5));
    // Produce and Fetch by topic id, ShareFetch, CreateDelegationToken, and no request at all.
    for (key, version) in [(0, 13), (1, 13), (78, 1), (38, 1), (120, 0)] {
        let error = session()
            .request(start(key, version), &vendor())
            .unwrap_err();
        let (key, version) = (key.into(), version.into());
        assert_eq!(error, ProtocolError::NotOffered { key, version });
    }
}

#[test]
fn a_count_is_not_believed() {
    // Metadata v1 with 2^31 - 1 topics, and with a million empty ones.
    let start = [0, 3, 0, 1, 0, 0, 0, 1, 0xff, 0xff];
    let lie = [&start[..], &i32::MAX.to_be_bytes()].concat();
    let flood = [&start[..], &1_000_000_i32.to_be_bytes(), &[0; 2_000_000]].concat();
    for (bytes, cause) in [(lie, "greater than the bytes"), (flood, "too many items")] {
        let error = session().request(sized(&bytes), &vendor()).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

fn metadata(topics: &[&str]) -> MetadataRequest {
    let topic = |name: &&str| MetadataRequestTopic::default().with_name(Some(text(name)));
    MetadataRequest::default().with_topics(Some(topics.iter().map(topic).collect()))
}

#[test]
fn metadata_names_only_the_proxy_in_every_version() {
    let broker = |id| {
        MetadataResponseBroker::default()
            .with_node_id(BrokerId(id))
            .with_host(text("secret"))
            .with_port(9092)
    };
    let response = MetadataResponse::default()
        .with_brokers(vec![broker(1), broker(9), broker(2)])
        .with_topics(vec![
            MetadataResponseTopic::default().with_name(Some(text("orders"))),
        ]);
    for version in 0..=13 {
        let (_, seen) = round_trip(version, &metadata(&["orders"]), &response);
        let brokers: Vec<_> = seen
            .brokers
            .iter()
            .map(|it| (it.host.as_str(), it.port))
            .collect();
        assert_eq!(brokers, [("gateway", 1001), ("gateway", 1002)]);
        assert_eq!(seen.topics, response.topics);
    }
}

#[test]
fn metadata_creates_only_the_clients_own_topics() {
    for version in 0..=13 {
        let (own, _) = round_trip(version, &metadata(&["own.a"]), &Default::default());
        assert_eq!(own, metadata(&["own.a"]));
        let (other, _) = round_trip(version, &metadata(&["own.a", "b"]), &Default::default());
        match version {
            0 => assert_eq!(other, metadata(&[])),
            _ => assert_eq!(
                other,
                metadata(&["own.a", "b"]).with_allow_auto_topic_creation(false)
            ),
        }
    }
}

#[test]
fn coordinators_are_guarded_one_by_one_and_have_the_proxys_address() {
    let found = |(key, id)| {
        Coordinator::default()
            .with_key(text(key))
            .with_node_id(BrokerId(id))
            .with_host(text("secret"))
            .with_port(9092)
    };
    let wanted = FindCoordinatorRequest::default()
        .with_coordinator_keys(["own.a", "b", "own.c"].map(text).into());
    let response = FindCoordinatorResponse::default()
        .with_coordinators([("own.a", 1), ("own.c", 9)].map(found).into());
    let (sent, seen) = round_trip(4, &wanted, &response);
    assert_eq!(
        sent.coordinator_keys,
        ["own.a", "own.c"].map(text::<StrBytes>)
    );
    let seen: Vec<_> = (seen.coordinators.iter())
        .map(|it| (it.key.as_str(), it.error_code, it.host.as_str()))
        .collect();
    assert_eq!(
        seen,
        [("own.a", 0, "gateway"), ("b", 30, ""), ("own.c", 15, "")]
    );

    let one = FindCoordinatorRequest::default().with_key(text("own"));
    let response = FindCoordinatorResponse::default()
        .with_node_id(BrokerId(2))
        .with_host(text("secret"))
        .with_port(9092);
    assert_eq!(round_trip(2, &one, &response).1.port, 1002);
    assert_eq!(refusal(2, &one.clone().with_key_type(2)).error_code, 31);
    assert_eq!(
        refusal(2, &one.with_key(text("b")).with_key_type(1)).error_code,
        53
    );
}

#[test]
fn descriptions_of_the_cluster_hold_no_address() {
    let broker = DescribeClusterBroker::default()
        .with_broker_id(BrokerId(1))
        .with_host(text("secret"))
        .with_port(9092);
    let response = DescribeClusterResponse::default().with_brokers(vec![broker]);
    assert_eq!(
        round_trip(2, &DescribeClusterRequest::default(), &response)
            .1
            .brokers[0]
            .host
            .as_str(),
        "gateway"
    );

    let config = |(name, value)| {
        let synonym = DescribeConfigsSynonym::default().with_value(Some(text(value)));
        DescribeConfigsResourceResult::default()
            .with_name(text(name))
            .with_value(Some(text(value)))
            .with_synonyms(vec![synonym])
    };
    let configs = [
        ("advertised.listeners", "secret"),
        ("controller.quorum.voters", "secret"),
        ("retention.ms", "kept"),
    ];
    let result = DescribeConfigsResult::default().with_configs(configs.map(config).into());
    let response = DescribeConfigsResponse::default().with_results(vec![result]);
    let seen = format!(
        "{:?}",
        round_trip(4, &DescribeConfigsRequest::default(), &response).1
    );
    assert!(seen.contains("kept") && !seen.contains("secret"), "{seen}");
}

#[test]
fn a_group_is_guarded_inside_a_transaction_too() {
    let add = |id, group| {
        AddOffsetsToTxnRequest::default()
            .with_transactional_id(text(id))
            .with_group_id(text(group))
    };
    assert_eq!(refusal(3, &add("own", "b")).error_code, 30);
    assert_eq!(refusal(3, &add("b", "own")).error_code, 53);
    assert_eq!(
        round_trip(3, &add("own", "own"), &Default::default()).0,
        add("own", "own")
    );
    let idempotent = InitProducerIdRequest::default().with_transactional_id(None);
    assert_eq!(
        round_trip(4, &idempotent, &Default::default()).0,
        idempotent
    );
}

#[test]
fn a_client_lists_only_its_own_groups() {
    let group = |name| ListedGroup::default().with_group_id(text(name));
    let response = ListGroupsResponse::default().with_groups(["b", "own.a"].map(group).into());
    assert_eq!(
        round_trip(4, &ListGroupsRequest::default(), &response)
            .1
            .groups,
        [group("own.a")]
    );
}

#[test]
fn a_client_creates_its_own_topics_and_purges_only_its_repartition_topics() {
    let topic = |name| CreatableTopic::default().with_name(text(name));
    let wanted = CreateTopicsRequest::default().with_topics(["b", "own.a"].map(topic).into());
    let made = CreatableTopicResult::default().with_name(text("own.a"));
    let (sent, seen) = round_trip(
        7,
        &wanted,
        &CreateTopicsResponse::default().with_topics(vec![made]),
    );
    assert_eq!(sent.topics, [topic("own.a")]);
    let seen: Vec<_> = seen
        .topics
        .iter()
        .map(|it| (it.name.as_str(), it.error_code))
        .collect();
    assert_eq!(seen, [("b", 29), ("own.a", 0)]);

    let topic = |name| DeleteRecordsTopic::default().with_name(text(name));
    let names = ["own.a", "own-x-repartition", "b-repartition"];
    let wanted = DeleteRecordsRequest::default().with_topics(names.map(topic).into());
    assert_eq!(
        round_trip(2, &wanted, &Default::default()).0.topics,
        [topic("own-x-repartition")]
    );
}

#[test]
fn an_admin_is_let_through_and_a_stranger_is_not() {
    let delete = request(
        4,
        &DeleteTopicsRequest::default().with_topic_names(vec![text("b")]),
    );
    let admin = Vendor {
        is_admin: true,
        ..vendor()
    };
    assert_eq!(
        forwarded(session().request(delete.clone(), &admin).unwrap())
            .0
            .to_bytes(),
        delete
    );
    let stranger = Vendor {
        is_logged_in: false,
        ..admin
    };
    assert_eq!(
        session().request(delete, &stranger).unwrap_err(),
        ProtocolError::NotLoggedIn("DeleteTopics")
    );
}
