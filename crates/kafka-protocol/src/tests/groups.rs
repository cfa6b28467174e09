//! Members of one group whose rights differ.

use kafka_protocol::messages::api_versions_response::ApiVersion;
use kafka_protocol::messages::describe_groups_response::{DescribedGroup, DescribedGroupMember};
use kafka_protocol::messages::join_group_request::JoinGroupRequestProtocol;
use kafka_protocol::messages::*;

use super::*;

fn member(name: u128, rights: u128) -> Vendor {
    Vendor {
        tag: Some(name << 64 | rights),
        ..vendor()
    }
}

fn client_id(member: &Vendor) -> StrBytes {
    text(&format!("app@gts-{:032x}", member.tag.unwrap()))
}

fn join(topic: &str) -> Bytes {
    let subscription = [&[0, 0, 0, 0, 0, 1, 0, topic.len() as u8], topic.as_bytes()].concat();
    let protocol = JoinGroupRequestProtocol::default().with_metadata(subscription.into());
    let join = JoinGroupRequest::default()
        .with_group_id(text("own"))
        .with_protocol_type(text("consumer"));
    request(7, &join.with_protocols(vec![protocol]))
}

fn described(client_ids: &[StrBytes]) -> DescribeGroupsResponse {
    let members = client_ids
        .iter()
        .map(|id| DescribedGroupMember::default().with_client_id(id.clone()));
    DescribeGroupsResponse::default().with_groups(vec![
        DescribedGroup::default().with_members(members.collect()),
    ])
}

/// Makes a request, and tells the session who is in the classic group.
fn beside(session: &mut Session, frame: Bytes, client: &Vendor, members: &[StrBytes]) -> Step {
    let probe = asked(session.request(frame, client).unwrap());
    assert_eq!(
        read_request::<DescribeGroupsRequest>(&probe).1.groups,
        [text::<GroupId>("own")]
    );
    session
        .answered(&respond(&probe, &described(members)), client)
        .unwrap()
}

#[test]
fn a_join_is_tagged_and_refused_beside_a_member_with_other_rights() {
    let (joiner, equal, unequal) = (member(1, 5), member(2, 5), member(3, 6));
    let (sent, _) = forwarded(beside(
        &mut session(),
        join("orders"),
        &joiner,
        &[client_id(&equal), text("direct")],
    ));
    assert_eq!(
        read_request::<JoinGroupRequest>(&sent).0.client_id,
        Some(client_id(&joiner))
    );

    let refused = reply(beside(
        &mut session(),
        join("orders"),
        &joiner,
        &[client_id(&equal), client_id(&unequal)],
    ));
    assert_eq!(
        read_response::<JoinGroupResponse>(&refused, 7).error_code,
        30
    );
}

#[test]
fn a_member_that_reads_nothing_governed_joins_as_it_is() {
    let (sent, _) = forwarded(session().request(join("logs"), &member(1, 5)).unwrap());
    assert_eq!(sent.to_bytes(), join("logs"));
}

#[test]
fn a_member_is_verified_again_once_it_is_in_and_after_a_reload() {
    let (mut session, client) = (session(), member(1, 5));
    let heartbeat = request(3, &HeartbeatRequest::default().with_group_id(text("own")));
    forwarded(beside(
        &mut session,
        join("orders"),
        &client,
        &[text("direct")],
    ));
    forwarded(beside(
        &mut session,
        heartbeat.clone(),
        &client,
        &[client_id(&client)],
    ));
    forwarded(session.request(heartbeat.clone(), &client).unwrap());
    client.generation.set(2);
    let members = [client_id(&client), client_id(&member(2, 6))];
    let refused = reply(beside(&mut session, heartbeat, &client, &members));
    assert_eq!(
        read_response::<HeartbeatResponse>(&refused, 3).error_code,
        30
    );
}

#[test]
fn the_members_of_the_newer_protocol_count_too() {
    let (mut session, client) = (session(), member(1, 5));
    let join = ConsumerGroupHeartbeatRequest::default()
        .with_group_id(text("own"))
        .with_subscribed_topic_names(Some(vec![text("orders")]));
    let probe = asked(beside(&mut session, request(1, &join), &client, &[]));
    let versions =
        ApiVersionsResponse::default().with_api_keys(vec![ApiVersion::default().with_api_key(69)]);
    let probe = asked(
        session
            .answered(&respond(&probe, &versions), &client)
            .unwrap(),
    );
    assert_eq!(
        read_request::<ConsumerGroupDescribeRequest>(&probe)
            .1
            .group_ids
            .len(),
        1
    );

    let other = consumer_group_describe_response::Member::default()
        .with_client_id(client_id(&member(2, 6)));
    let group =
        consumer_group_describe_response::DescribedGroup::default().with_members(vec![other]);
    let response = respond(
        &probe,
        &ConsumerGroupDescribeResponse::default().with_groups(vec![group]),
    );
    let refused = reply(session.answered(&response, &client).unwrap());
    assert_eq!(
        read_response::<ConsumerGroupHeartbeatResponse>(&refused, 1).error_code,
        30
    );
}

#[test]
fn a_description_shows_client_ids_without_their_tags() {
    let wanted = DescribeGroupsRequest::default().with_groups(vec![text("own")]);
    let (_, seen) = round_trip(5, &wanted, &described(&[client_id(&member(1, 5))]));
    assert_eq!(seen, described(&[text("app")]));
}
