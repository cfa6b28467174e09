//! Signing in to NATS, with and without TLS.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use nkeys::KeyPair;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa};
use serde_json::{Value, json};

use super::platform::{ABC, Platform, down_cause};
use super::traffic::order;
use crate::harness::{Nats, Project, eventually, free_port};

/// A platform whose sink has `keys` too.
fn platform(nats: &Nats, keys: &Value) -> Platform {
    let mut sink = json!({ "type": "nats", "url": nats.url(), "provision": true, "stream": "OUT", "subjects": ["out.>", "dead"] });
    sink.as_object_mut()
        .unwrap()
        .extend(keys.as_object().unwrap().clone());
    Platform::with_sink(sink)
}

/// The sink and the `dead-letters` command connect in different ways, so both are tried.
#[track_caller]
fn is_let_in(nats: &Nats, keys: Value) {
    let platform = platform(nats, &keys);
    platform
        .start()
        .post("web", &[], order(ABC, 0))
        .expect_status(202);
    platform
        .project
        .run(&["dead-letters", "list"])
        .expect_code(0);
}

#[track_caller]
fn is_kept_out(nats: &Nats, keys: Value, cause: &str) {
    let platform = platform(nats, &keys);
    let gateway = platform.spawn();
    gateway.wait_for_log("sink is down");
    let said = eventually("the cause", || down_cause(&gateway, "sinks", "out"));
    assert!(said.contains(cause), "{said}");
    assert!(!(said + &gateway.log()).contains("hunter"));
}

#[test]
fn a_token_a_password_or_an_nkey_signs_in() {
    let nats = Nats::with_config("authorization { token: hunter2 }");
    is_let_in(&nats, json!({ "auth": { "token": "hunter2" } }));
    is_let_in(
        &nats,
        json!({ "url": nats.url().replace("//", "//hunter2@") }),
    );
    is_kept_out(
        &nats,
        json!({ "auth": { "token": "hunter3" } }),
        "Authorization Violation",
    );

    let key = KeyPair::new_user();
    let users = format!(
        "[{{ user: alice, password: \"hunter@2\" }}, {{ nkey: {} }}]",
        key.public_key()
    );
    let nats = Nats::with_config(&format!("authorization {{ users: {users} }}"));
    is_let_in(
        &nats,
        json!({ "auth": { "user": "alice", "password": "hunter@2" } }),
    );
    is_let_in(
        &nats,
        json!({ "url": nats.url().replace("//", "//alice:hunter%402@") }),
    );
    is_let_in(&nats, json!({ "auth": { "nkey": key.seed().unwrap() } }));
    is_kept_out(
        &nats,
        json!({ "url": nats.url().replace("//", "//alice:hunter3@") }),
        "Authorization Violation",
    );
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, mut nats: Value) -> String {
    nats["version"] = json!(2);
    let claims = json!({ "iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "name": "test", "nats": nats });
    let parts = [json!({ "typ": "JWT", "alg": "ed25519-nkey" }), claims];
    let signed = parts
        .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");
    format!(
        "{signed}.{}",
        URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap())
    )
}

/// The configuration of a server that an operator runs, and the credentials file of a user.
pub(crate) fn operated() -> (String, String) {
    let (operator, system, account, user) = (
        KeyPair::new_operator(),
        KeyPair::new_account(),
        KeyPair::new_account(),
        KeyPair::new_user(),
    );
    let limits = json!({ "subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": -1, "mem_storage": -1, "streams": -1, "consumer": -1 });
    let config = format!(
        "operator: {}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload: {{\n{}: {}\n{}: {}\n}}",
        jwt(&operator, &operator, json!({ "type": "operator" })),
        system.public_key(),
        system.public_key(),
        jwt(&operator, &system, json!({ "type": "account" })),
        account.public_key(),
        jwt(
            &operator,
            &account,
            json!({ "type": "account", "limits": limits })
        ),
    );
    let credentials = format!(
        "-----BEGIN NATS USER JWT-----\r\n{}\r\n------END NATS USER JWT------\r\n\r\n-----BEGIN USER NKEY SEED-----\r\n{}\r\n------END USER NKEY SEED------\r\n",
        jwt(
            &account,
            &user,
            json!({ "type": "user", "subs": -1, "data": -1, "payload": -1 })
        ),
        user.seed().unwrap(),
    );
    (config, credentials)
}

#[test]
fn a_credentials_file_signs_in() {
    let (config, credentials) = operated();
    let (nats, files) = (Nats::with_config(&config), Project::new());
    files
        .write("user.creds", credentials)
        .write("other.creds", "hunter2");
    is_let_in(
        &nats,
        json!({ "auth": { "credentials": files.path("user.creds") } }),
    );
    is_kept_out(
        &nats,
        json!({ "auth": { "credentials": files.path("other.creds") } }),
        "holds no user JWT and seed",
    );
}

/// Writes `<name>-ca.pem`, and `<name>.pem` with `<name>.key` for 127.0.0.1.
pub(crate) fn certify(files: &Project, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority
        .distinguished_name
        .push(rcgen::DnType::CommonName, name);
    let authority =
        CertifiedIssuer::self_signed(authority, rcgen::KeyPair::generate().unwrap()).unwrap();
    let key = rcgen::KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".to_owned()])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    files
        .write(&format!("{name}-ca.pem"), authority.pem())
        .write(&format!("{name}.pem"), leaf.pem());
    files.write(&format!("{name}.key"), key.serialize_pem());
}

#[test]
fn tls_checks_both_sides_and_is_never_skipped() {
    let files = Project::new();
    certify(&files, "server");
    certify(&files, "client");
    let path = |file| files.path(file);
    for first in [false, true] {
        let nats = Nats::with_config(&format!(
            "tls {{ cert_file: {:?}, key_file: {:?}, ca_file: {:?}, verify: true, timeout: 30, handshake_first: {first} }}",
            path("server.pem"),
            path("server.key"),
            path("client-ca.pem"),
        ));
        let trusting = |ca| json!({ "tls": { "ca": path(ca), "cert": path("client.pem"), "key": path("client.key"), "handshake_first": first } });
        is_let_in(&nats, trusting("server-ca.pem"));
        is_kept_out(&nats, trusting("client-ca.pem"), "certificate");
    }
    let plain = Nats::start();
    is_kept_out(
        &plain,
        json!({ "url": plain.url().replace("nats:", "tls:") }),
        "does not offer it",
    );
}

#[test]
fn one_server_of_several_is_enough() {
    let nats = Nats::start();
    let dead = format!("nats://127.0.0.1:{}", free_port());
    is_let_in(&nats, json!({ "url": [dead, nats.url()] }));
    is_let_in(&nats, json!({ "url": format!("{}, {dead}", nats.url()) }));
}

#[test]
fn a_server_certificate_that_is_its_own_authority_is_explained() {
    let mut own = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    own.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let (key, files) = (rcgen::KeyPair::generate().unwrap(), Project::new());
    files
        .write("server.pem", own.self_signed(&key).unwrap().pem())
        .write("server.key", key.serialize_pem());
    let (cert, key) = (files.path("server.pem"), files.path("server.key"));
    let nats = Nats::with_config(&format!(
        "tls {{ cert_file: {cert:?}, key_file: {key:?}, timeout: 30 }}"
    ));
    is_kept_out(&nats, json!({ "tls": { "ca": cert } }), "CA:FALSE");
}
