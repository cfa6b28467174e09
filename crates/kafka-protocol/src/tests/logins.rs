//! SASL with the proxy, through it, and from it to a broker.

use std::time::Duration;

use kafka_protocol::messages::*;

use super::*;
use crate::broker::{Login, Progress, SaltedPassword};
use crate::{Credential, Mechanism};

fn handshake(version: i16, mechanism: &str) -> Bytes {
    request(
        version,
        &SaslHandshakeRequest::default().with_mechanism(text(mechanism)),
    )
}

fn message(text: &str) -> Bytes {
    request(
        2,
        &SaslAuthenticateRequest::default().with_auth_bytes(text.to_owned().into()),
    )
}

fn said(text: &str) -> SaslAuthenticateResponse {
    SaslAuthenticateResponse::default().with_auth_bytes(text.to_owned().into())
}

fn credential_in(mechanism: &str, text: &str) -> Option<Credential> {
    let mut session = session();
    reply(session.request(handshake(1, mechanism), &vendor()).unwrap());
    match session.request(message(text), &vendor()).unwrap() {
        Step::Verify(credential) => Some(credential),
        Step::LoginFailed(_, Some(_)) => None,
        other => unexpected(other),
    }
}

#[test]
fn a_credential_is_read_strictly() {
    for (mechanism, text, expected) in [
        ("PLAIN", "\0abc\0pw", Some((Some("abc"), "pw"))),
        ("PLAIN", "abc\0abc\0pw", Some((Some("abc"), "pw"))),
        ("PLAIN", "root\0abc\0pw", None),
        ("PLAIN", "\0abc\0pw\0", None),
        ("PLAIN", "\0\0pw", None),
        (
            "OAUTHBEARER",
            "n,,\x01auth=Bearer t\x01x=y\x01\x01",
            Some((None, "t")),
        ),
        (
            "OAUTHBEARER",
            "n,a=a=2Cb,\x01auth=bearer t\x01\x01",
            Some((Some("a,b"), "t")),
        ),
        (
            "OAUTHBEARER",
            "n,,\x01auth=Bearer t\x01auth=Bearer u\x01\x01",
            None,
        ),
        ("OAUTHBEARER", "n,,\x01auth=Basic t\x01\x01", None),
    ] {
        let found = credential_in(mechanism, text);
        let found = found
            .as_ref()
            .map(|it| (it.user.as_deref(), it.secret.as_str()));
        assert_eq!(found, expected, "{text:?}");
    }
}

#[test]
fn a_login_is_renewed_only_with_its_own_mechanism() {
    let (mut session, client) = (session(), vendor());
    for _ in 0..2 {
        reply(session.request(handshake(1, "PLAIN"), &client).unwrap());
        session.request(message("\0abc\0pw"), &client).unwrap();
        let answer = reply(session.verified(Ok(Some(Duration::from_secs(9)))));
        assert_eq!(
            read_response::<SaslAuthenticateResponse>(&answer, 2).session_lifetime_ms,
            9000
        );
        forwarded(
            session
                .request(request(9, &MetadataRequest::default()), &client)
                .unwrap(),
        );
    }
    let changed = session
        .request(handshake(1, "OAUTHBEARER"), &client)
        .unwrap();
    let Step::LoginFailed(_, Some(answer)) = changed else {
        unexpected(changed)
    };
    assert_eq!(
        read_response::<SaslHandshakeResponse>(&answer, 1).error_code,
        34
    );
}

#[test]
fn after_the_oldest_handshake_messages_are_frames_of_their_own() {
    let mut session = session();
    reply(session.request(handshake(0, "PLAIN"), &vendor()).unwrap());
    assert!(matches!(
        session.request(sized(b"\0abc\0pw"), &vendor()),
        Ok(Step::Verify(_))
    ));
    assert_eq!(reply(session.verified(Ok(None))).to_bytes(), sized(b""));
    forwarded(
        session
            .request(request(9, &MetadataRequest::default()), &vendor())
            .unwrap(),
    );
}

/// The name that the session takes as accepted, after these messages and the broker's answers.
fn accepted(
    session: &mut Session,
    mechanism: &str,
    rounds: &[(&str, SaslAuthenticateResponse)],
) -> Option<String> {
    let client = vendor();
    let sent = asked(session.request(handshake(1, mechanism), &client).unwrap());
    reply(
        session
            .answered(&respond(&sent, &SaslHandshakeResponse::default()), &client)
            .unwrap(),
    );
    for (text, answer) in rounds {
        let Step::Ask(sent) = session.request(message(text), &client).unwrap() else {
            return None;
        };
        assert_eq!(
            read_request::<SaslAuthenticateRequest>(&sent).1.auth_bytes,
            text.as_bytes()
        );
        if let Step::Accepted(name, _) = session.answered(&respond(&sent, answer), &client).unwrap()
        {
            return Some(name);
        }
    }
    None
}

#[test]
fn a_name_counts_only_once_the_broker_has_accepted_it() {
    let refused = said("").with_error_code(58);
    // The claims are `{"sub":"abc"}`.
    let token = "n,,\x01auth=Bearer e30.eyJzdWIiOiJhYmMifQ.\x01\x01";
    let first = ("n,,n=abc,r=x", said("r=xy,s=,i=4096"));
    for (mechanism, rounds, expected) in [
        ("PLAIN", vec![("\0abc\0pw", said(""))], Some("abc")),
        ("PLAIN", vec![("\0abc\0pw", refused.clone())], None),
        ("OAUTHBEARER", vec![(token, said(""))], Some("abc")),
        (
            "OAUTHBEARER",
            vec![
                (token, said("{\"status\":\"invalid_token\"}")),
                ("\x01", said("")),
            ],
            None,
        ),
        (
            "SCRAM-SHA-512",
            vec![first.clone(), ("c=biws", said("v=x"))],
            Some("abc"),
        ),
        ("SCRAM-SHA-512", vec![first.clone()], None),
        ("SCRAM-SHA-512", vec![first, ("c=biws", refused)], None),
        (
            "SCRAM-SHA-256",
            vec![
                ("n,,n=abc,r=x,tokenauth=true", said("")),
                ("c=biws", said("v=x")),
            ],
            None,
        ),
    ] {
        let found = accepted(&mut Session::new(Logins::Broker, 1), mechanism, &rounds);
        assert_eq!(found.as_deref(), expected, "{rounds:?}");
    }
    let mut session = Session::new(Logins::Broker, 1);
    assert!(accepted(&mut session, "PLAIN", &[("\0abc\0pw", said(""))]).is_some());
    assert_eq!(
        accepted(&mut session, "PLAIN", &[("\0xyz\0pw", said(""))]),
        None
    );
}

/// The example of RFC 7677, section 3.
#[test]
fn the_proxys_scram_proves_the_password_and_verifies_the_broker() {
    const NONCE: &str = "rOprNGfwEbeRWgbNEkqO%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0";
    let salted = &mut SaltedPassword::default();
    for (signature, is_accepted) in [
        ("6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=", true),
        ("AAAA", false),
    ] {
        let (mut login, sent) = Login::start(
            Mechanism::ScramSha256,
            "user",
            "pencil",
            NONCE.split_at(20).0,
        );
        let mut next = |response: Bytes, expected: &str| {
            let Ok(Progress::Ask(sent)) = login.answered(&response, salted) else {
                panic!()
            };
            assert_eq!(
                read_request::<SaslAuthenticateRequest>(&sent).1.auth_bytes,
                expected.as_bytes()
            );
            sent
        };
        let sent = next(
            respond(&sent, &SaslHandshakeResponse::default()),
            "n,,n=user,r=rOprNGfwEbeRWgbNEkqO",
        );
        let challenge = said(&format!("r={NONCE},s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096"));
        let sent = next(
            respond(&sent, &challenge),
            &format!("c=biws,r={NONCE},p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ="),
        );
        let last = login.answered(
            &respond(
                &sent,
                &said(&format!("v={signature}")).with_session_lifetime_ms(5),
            ),
            salted,
        );
        assert_eq!(
            matches!(last, Ok(Progress::Accepted(Some(_)))),
            is_accepted,
            "{last:?}"
        );
    }
}
