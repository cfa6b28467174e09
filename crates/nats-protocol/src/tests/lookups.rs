//! Frames that wait, and what they wait for.

use super::*;

#[test]
fn a_frame_that_waits_keeps_its_place() {
    let mut script = Script::new();
    script.client("SUB a x\r\nPUB a 5\r\nlater\r\nPUB a 1\r\n2\r\n");
    script.server("MSG a 1 5\r\nlater\r\nMSG a 1 1\r\n2\r\nPONG\r\n");
    assert!(script.published().is_empty() && script.shown().is_empty());
    script.me.has_schema = true;
    assert_eq!(
        script
            .wait(0)
            .published()
            .iter()
            .map(|it| &*it.2)
            .collect::<Vec<_>>(),
        ["later", "2"]
    );
    assert_eq!(
        script.shown(),
        "MSG a x 5\r\nlater\r\nMSG a x 1\r\n2\r\nPONG\r\n"
    );
}

#[test]
fn deliveries_wait_for_the_description_that_comes_behind_them() {
    let mut script = Script::new();
    script
        .client("SUB _INBOX.a 1\r\n")
        .server(&[delivery(1, 1, "secret"), delivery(1, 2, "open")].concat());
    assert!(script.session.awaits_answer() && script.shown().is_empty());
    script.describe(json!({ "ack_policy": "explicit" }));
    assert_eq!(script.shown(), delivery(1, 2, "open"));
    assert_eq!(script.published(), [(ack(1), String::new(), "+ACK".into())]);
    assert!(script.deliveries.is_empty());
}

#[test]
fn without_a_description_nothing_is_pulled_or_acknowledged() {
    let mut script = Script::new();
    script.client(
        "SUB _INBOX.a 1\r\nPUB $JS.API.CONSUMER.MSG.NEXT.S.c _INBOX.a 0\r\n\r\nPUB a 0\r\n\r\n",
    );
    script
        .server(&[delivery(1, 1, "secret"), delivery(1, 2, "open")].concat())
        .published();
    assert_eq!(
        script.wait(5000).published(),
        [("a".into(), String::new(), String::new())]
    );
    assert_eq!(script.shown(), delivery(1, 2, "open"));
}

#[test]
fn a_member_that_answers_late_still_ends_an_unequal_join() {
    let mut script = Script::new();
    let (group, reply, _) = script.client("SUB a me-q 1\r\n").published().remove(0);
    assert!(script.wait(499).session.awaits_answer());
    assert!(script.wait(1).requests.is_empty());
    let member = |rights: u64| {
        let json = json!({ "group": group, "principal": "other", "rights": rights }).to_string();
        format!("MSG {reply} 0 {}\r\n{json}\r\n", json.len())
    };
    script
        .server(&member(1))
        .deliveries
        .extend(member(2).bytes());
    assert!(matches!(script.run(), Err(crate::Fatal::Reconnect(_))));
}

#[test]
fn a_subscription_that_is_drained_gets_what_was_on_its_way() {
    let mut script = Script::new();
    script
        .client("SUB a x\r\nUNSUB x\r\n")
        .wait(50)
        .client("PING\r\n");
    script.server("MSG a 1 0\r\n\r\nPONG\r\nPONG\r\nMSG a 1 0\r\n\r\n");
    assert_eq!(script.shown(), "MSG a x 0\r\n\r\nPONG\r\n");
    assert!(!script.session.needs_tick());
}

#[test]
fn a_later_info_follows_the_first_pong_and_holds_no_address() {
    let mut script = Script::new();
    script
        .server("INFO {\"ldm\":true,\"ip\":\"10.0.0.1\",\"connect_urls\":[\"10.0.0.2:4222\"]}\r\n");
    let shown = script.client("PING\r\n").server("PONG\r\n").shown();
    assert!(
        shown.starts_with("PONG\r\nINFO {\"ldm\":true,") && !shown.contains("10.0"),
        "{shown}"
    );
}
