//! JSON Web Tokens.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey, Header, get_current_timestamp as now};
use rcgen::{KeyPair, PKCS_ED25519};
use serde_json::{Value, json};

use super::platform::*;
use crate::harness::mock::{Answer, Mock};
use crate::harness::{Gateway, Output, Reply, client, send, wait_until};

pub(crate) struct Key {
    id: &'static str,
    pair: KeyPair,
}

impl Key {
    pub(crate) fn new(id: &'static str) -> Self {
        Self {
            id,
            pair: KeyPair::generate_for(&PKCS_ED25519).unwrap(),
        }
    }

    pub(crate) fn jwks(&self) -> String {
        let x = URL_SAFE_NO_PAD.encode(self.pair.public_key_raw());
        json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": self.id, "x": x}]}).to_string()
    }

    fn served(&self) -> Answer {
        Answer {
            status: 200,
            header: None,
            body: self.jwks(),
        }
    }

    pub(crate) fn token(&self, changes: Value) -> String {
        let header = Header {
            kid: Some(self.id.into()),
            ..Header::new(Algorithm::EdDSA)
        };
        let key = EncodingKey::from_ed_der(&self.pair.serialize_der());
        jsonwebtoken::encode(&header, &claims(changes), &key).unwrap()
    }
}

/// Valid claims with `changes`, in which null removes one.
fn claims(changes: Value) -> Value {
    let mut claims = json!({"iss": "one", "aud": "gateway", "sub": "shop", "exp": now() + 3600});
    let members = claims.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, value| !value.is_null());
    claims
}

fn issuer(jwks: &str) -> String {
    format!(
        "jwt: [{{ issuer: one, audience: gateway, jwks: {jwks}, principals: {{ shop: abc-app }} }}]"
    )
}

fn post(gateway: &Gateway, token: &str, vendor: &str) -> Reply {
    gateway.post(
        "web",
        &[("authorization", &format!("Bearer {token}"))],
        event(vendor, 1),
    )
}

#[test]
fn a_token_with_any_flaw_is_unauthenticated() {
    let key = Key::new("a");
    let project = project(&issuer("{ file: keys.json }"));
    let gateway = project.write("keys.json", key.jwks()).start();
    let good = key.token(json!({"aud": ["other", "gateway"]}));
    post(&gateway, &good, "abc").expect_status(202);

    let [header, _, signature] = good.split('.').collect::<Vec<_>>().try_into().unwrap();
    let encode = |value: Value| URL_SAFE_NO_PAD.encode(value.to_string());
    let payload = encode(claims(json!({})));
    let public_as_secret = EncodingKey::from_secret(key.pair.public_key_raw()).unwrap();
    let cases = [
        (key.token(json!({"exp": now() - 1})), "expired"),
        (key.token(json!({"exp": null})), "no expiry"),
        (key.token(json!({"exp": "never"})), "no expiry"),
        (key.token(json!({"nbf": now() + 600})), "not valid yet"),
        (key.token(json!({"aud": "other"})), "audience"),
        (key.token(json!({"aud": null})), "audience"),
        (key.token(json!({"iss": "two"})), "issuer is not trusted"),
        (key.token(json!({"sub": null})), "holds no name"),
        (key.token(json!({"sub": "a\r\nb"})), "holds no name"),
        (Key::new("a").token(json!({})), "fits no key"),
        (Key::new("b").token(json!({})), "fits no key"),
        (format!("{header}.{payload}.{signature}"), "fits no key"),
        (format!("{header}.{payload}."), "not signed"),
        (
            format!("{}.{payload}.", encode(json!({"alg": "none"}))),
            "not signed",
        ),
        (
            jsonwebtoken::encode(&Header::default(), &claims(json!({})), &public_as_secret)
                .unwrap(),
            "algorithm",
        ),
    ];
    for (token, why) in &cases {
        assert_unauthenticated(&post(&gateway, token, "abc"), why);
    }
    assert_eq!(deliveries(&project).len(), 1);
    let written = gateway.log() + &gateway.stdout() + &project.read("data/events.jsonl");
    assert!(!written.contains(header), "{written}");
}

#[test]
fn a_remembered_token_ends_with_its_expiry_its_grant_or_its_key() {
    let (old, new) = (Key::new("a"), Key::new("a"));
    let project = project(&issuer("{ file: keys.json }"));
    let gateway = project.write("keys.json", old.jwks()).start();
    let becomes = |token: &str, status| {
        wait_until("the answer to change", || {
            post(&gateway, token, "abc").status == status
        })
    };

    let (brief, lasting) = (old.token(json!({"exp": now() + 3})), old.token(json!({})));
    for token in [&brief, &lasting] {
        post(&gateway, token, "abc").expect_status(202);
    }
    becomes(&brief, 401);
    project.write(
        "policy.yaml",
        policy("").replace("abc-app: { roles: [vendor]", "abc-app: { roles: []"),
    );
    becomes(&lasting, 403);
    project.write("keys.json", new.jwks());
    becomes(&lasting, 401);
    post(&gateway, &new.token(json!({})), "abc").expect_status(403);
}

#[test]
fn an_issuer_speaks_only_for_its_own_names_and_mapped_roles() {
    let (one, two) = (Key::new("a"), Key::new("a"));
    let project = project(
        "jwt: [{ issuer: one, audience: gateway, jwks: { file: one.json }, principals: { shop: abc-app } },
               { issuer: two, audience: gateway, jwks: { file: two.json }, roles: { sellers: [vendor] },
                 claims: { roles: groups, attributes: { vendor: org } } }]",
    );
    let gateway = project
        .write("one.json", one.jwks())
        .write("two.json", two.jwks())
        .start();
    for (name, token, status) in [
        (
            "a configured principal's name",
            one.token(json!({"sub": "abc-app"})),
            403,
        ),
        (
            "a name that another issuer maps",
            two.token(json!({"iss": "two"})),
            403,
        ),
        ("another issuer's tokens", two.token(json!({})), 401),
        (
            "a role that is not mapped",
            two.token(json!({"iss": "two", "groups": ["vendor"], "org": "abc"})),
            403,
        ),
        (
            "a wildcard as an attribute",
            two.token(json!({"iss": "two", "groups": "sellers", "org": "*"})),
            403,
        ),
        (
            "mapped",
            two.token(json!({"iss": "two", "groups": ["staff", "sellers"], "org": "abc"})),
            202,
        ),
    ] {
        assert_eq!(post(&gateway, &token, "abc").status, status, "{name}");
    }
    assert_eq!(last_principal(&project), "two#shop");
}

#[test]
fn keys_from_a_url_rotate_and_outlast_an_outage() {
    let (server, old, new) = (Mock::start(), Key::new("old"), Key::new("new"));
    server.always(500);
    let project = project(&issuer(&format!("{{ url: '{}' }}", server.url("/keys"))));
    let gateway = project.start();
    let (old_token, new_token) = (old.token(json!({})), new.token(json!({})));
    assert!(
        post(&gateway, &old_token, "abc")
            .expect_status(503)
            .header("retry-after")
            .is_some()
    );

    server.always(old.served());
    for _ in 0..3 {
        post(&gateway, &old_token, "abc").expect_status(202);
    }
    assert_eq!(server.seen(2).len(), 2, "known keys are not fetched again");

    server.always(500);
    post(&gateway, &new_token, "abc").expect_status(503);
    post(&gateway, &old.token(json!({"jti": "unseen"})), "abc").expect_status(202);

    server.always(new.served());
    post(&gateway, &new_token, "abc").expect_status(202);
    assert_unauthenticated(&post(&gateway, &old_token, "abc"), "fits no key");
}

#[test]
fn a_key_that_its_issuer_withdraws_stops_after_the_refresh() {
    let (server, key) = (Mock::start(), Key::new("a"));
    server.once(key.served()).always(Key::new("b").served());
    let project = project(&issuer(&format!(
        "{{ url: '{}', refresh: 1s }}",
        server.url("/keys")
    )));
    let (gateway, token) = (project.start(), key.token(json!({})));
    post(&gateway, &token, "abc").expect_status(202);
    wait_until("the key to be withdrawn", || {
        post(&gateway, &token, "abc").status == 401
    });
}

#[test]
fn a_service_account_token_works_on_a_source_and_on_the_admin_listener() {
    let cluster = "https://kubernetes.default.svc.cluster.local";
    let claims = json!({
        "iss": cluster, "aud": ["gts-gateway"], "sub": "system:serviceaccount:abc:producer",
        "exp": now() + 3600, "iat": now(), "nbf": now(),
        "kubernetes.io": {"namespace": "abc", "serviceaccount": {"name": "producer"}},
    });
    let issued = Output::of(&mut pyjwt(&["token"]), claims.to_string())
        .expect_code(0)
        .json();
    let (server, token) = (Mock::start(), issued["token"].as_str().unwrap());
    server.always(Answer {
        status: 200,
        header: None,
        body: issued["jwks"].to_string(),
    });
    let jwt = format!(
        "jwt: [{{ issuer: '{cluster}', audience: gts-gateway, jwks: {{ url: '{}', token_file: token }},
                  principals: {{ 'system:serviceaccount:{{name}}:producer': '{{name}}-pod' }}, default_roles: [vendor],
                  claims: {{ attributes: {{ vendor: /kubernetes.io/namespace }} }} }}]",
        server.url("/openid/v1/jwks")
    );
    let project = project(&jwt);
    let config = project
        .read("gateway.yaml")
        .replace("admin: {", &format!("admin: {{ {jwt},"));
    let gateway = project
        .write("gateway.yaml", config)
        .write("token", "own-token\n")
        .start();

    post(&gateway, token, "xyz").expect_status(403);
    post(&gateway, token, "abc").expect_status(202);
    assert_eq!(last_principal(&project), "abc-pod");
    assert_eq!(server.seen(1)[0].all("authorization"), ["Bearer own-token"]);

    let list = || client().get(gateway.url("admin", "/gts/entities"));
    send(list()).expect_status(401);
    let listed = send(list().bearer_auth(token)).expect_status(200).text;
    assert!(
        listed.contains(&type_of("abc")) && !listed.contains(&type_of("xyz")),
        "{listed}"
    );
}

#[test]
fn other_issuers_spellings_of_keys_and_audiences_are_usable() {
    let key = Key::new("a");
    let mut jwks: Value = serde_json::from_str(&key.jwks()).unwrap();
    let padded = base64::engine::general_purpose::STANDARD.encode(key.pair.public_key_raw());
    let changes = json!({"x": padded, "use": "jwt-svid", "alg": "Ed25519"});
    jwks["keys"][0]
        .as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    let project = project(&issuer("{ file: jwks.json }, audience_claim: client_id"));
    let gateway = project.write("jwks.json", jwks.to_string()).start();
    let token = key.token(json!({"aud": null, "client_id": "gateway"}));
    post(&gateway, &token, "abc").expect_status(202);
    assert_unauthenticated(&post(&gateway, &key.token(json!({})), "abc"), "audience");
}
