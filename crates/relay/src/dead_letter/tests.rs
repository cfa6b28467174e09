use std::time::{Duration, UNIX_EPOCH};

use super::*;

fn letter(event: Event) -> DeadLetter {
    DeadLetter {
        event,
        topic: Some("orders".to_owned()),
        reason: "denied".to_owned(),
        detail: "no rule allows it".to_owned(),
        source: "bus".to_owned(),
        position: "IN/7@1".to_owned(),
        time: UNIX_EPOCH + Duration::from_millis(1_700_000_000_123),
        principal: Some("line\nbreak".to_owned()),
        claims: Some(r#"{"roles":[]}"#.to_owned()),
        route: None,
        type_id: None,
    }
}

fn stored(letter: &DeadLetter, count: usize) -> Vec<Event> {
    let as_stored = |part: &Outgoing| Event {
        body: part.body().cloned(),
        key: part.key().cloned(),
        headers: part.headers().cloned().collect(),
        ..Event::default()
    };
    letter
        .parts(&"dead".into(), count)
        .unwrap()
        .iter()
        .map(as_stored)
        .collect()
}

#[test]
fn a_letter_reads_back_whole_from_its_parts_in_any_order() {
    let body: Bytes = (0..10_001_u32).map(|index| index as u8).collect();
    let awkward = vec![
        Header::new("city", &b"K\xf6ln"[..]),
        Header::new("city", "Bonn"),
        Header::nullable("null".into(), None),
        Header::new("gts-type", "gts.a.b.c.d.v1~"),
    ];
    let huge = [
        awkward.clone(),
        vec![Header::new("long", "x".repeat(100_000))],
    ]
    .concat();
    for (headers, body, count) in [
        (vec![], Some(Bytes::new()), 1),
        (awkward.clone(), None, 1),
        (awkward, Some(body.clone()), 8),
        (huge.clone(), Some(body), 1),
        (huge, None, 64),
    ] {
        let letter = letter(Event {
            body,
            key: Some(b"\xff\n"[..].into()),
            headers,
            timestamp: Some(5),
            transport_error: None,
        });
        let mut parts = stored(&letter, count);
        assert_eq!(parts.len(), count);
        assert!(
            parts
                .iter()
                .flat_map(|part| &part.headers)
                .all(header::is_portable)
        );
        fastrand::Rng::with_seed(1).shuffle(&mut parts);
        let mut assembler = Assembler::default();
        let read: Vec<_> = parts
            .into_iter()
            .filter_map(|part| assembler.push(part).unwrap())
            .collect();
        assert_eq!(read, [letter]);
    }
}

#[test]
fn a_producer_cannot_write_the_account_or_leave_a_credential() {
    let forged = [
        PRINCIPAL,
        "GTS-Claims",
        ROUTE,
        PART,
        PACKED,
        header::ENCODED,
        "Authorization",
        "Nats-Rollup",
    ];
    let headers = forged.map(|name| Header::new(name, "forged")).to_vec();
    let written = stored(
        &letter(Event {
            headers,
            ..Event::new("{}")
        }),
        1,
    );
    assert!(
        written[0]
            .headers
            .iter()
            .all(|header| header.text() != Some("forged"))
    );
}

#[test]
fn splitting_ends_before_parts_are_tiny() {
    assert!(
        letter(Event::new("x".repeat(1000)))
            .parts(&"dead".into(), 16)
            .is_none()
    );
}

#[test]
fn another_message_is_not_taken_for_a_letter() {
    assert!(Assembler::default().push(Event::new("{}")).is_err());
}
