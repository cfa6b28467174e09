//! TLS and client certificates, on a source and from a sink.

use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, SanType,
};
use reqwest::blocking::{Client, RequestBuilder};
use rustls::crypto::CryptoProvider;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, SupportedProtocolVersion};

use super::platform::*;
use crate::harness::{Gateway, Project, client, send, wait_until};

const SHOP: &str = "spiffe://example.org/vendor/abc";

/// The process's provider, which the harness installs with its client.
fn provider() -> Arc<CryptoProvider> {
    client();
    Arc::clone(CryptoProvider::get_default().unwrap())
}

pub(crate) struct Authority(pub(crate) CertifiedIssuer<'static, KeyPair>);

pub(crate) struct Leaf {
    pub(crate) certificate: rcgen::Certificate,
    pub(crate) key: KeyPair,
}

impl Authority {
    /// All have one name, so that only their keys tell them apart.
    pub(crate) fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub(crate) fn issue(&self, names: &[&str]) -> Leaf {
        self.issue_with(names, |_| {})
    }

    fn issue_with(&self, names: &[&str], change: impl FnOnce(&mut CertificateParams)) -> Leaf {
        let (uris, hosts): (Vec<&str>, Vec<&str>) =
            names.iter().partition(|name| name.contains("://"));
        let mut params =
            CertificateParams::new(hosts.into_iter().map(String::from).collect::<Vec<_>>())
                .unwrap();
        params.subject_alt_names.extend(
            uris.into_iter()
                .map(|uri| SanType::URI(uri.try_into().unwrap())),
        );
        params
            .distinguished_name
            .push(DnType::CommonName, "abc-app");
        change(&mut params);
        let key = KeyPair::generate().unwrap();
        Leaf {
            certificate: params.signed_by(&key, &self.0).unwrap(),
            key,
        }
    }

    /// A client that trusts this authority, and keeps its connection.
    fn client(&self, leaf: Option<&Leaf>) -> Client {
        self.client_of(rustls::DEFAULT_VERSIONS, leaf)
    }

    fn client_of(
        &self,
        versions: &[&'static SupportedProtocolVersion],
        leaf: Option<&Leaf>,
    ) -> Client {
        Client::builder()
            .no_proxy()
            .tls_backend_preconfigured(self.config(versions, leaf))
            .build()
            .unwrap()
    }

    pub(crate) fn config(
        &self,
        versions: &[&'static SupportedProtocolVersion],
        leaf: Option<&Leaf>,
    ) -> ClientConfig {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let builder = ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(versions)
            .unwrap()
            .with_root_certificates(roots);
        match leaf {
            None => builder.with_no_client_auth(),
            Some(leaf) => {
                let der = leaf.key.serialize_der().try_into().unwrap();
                let key = rustls::crypto::ring::sign::any_supported_type(&der).unwrap();
                let shown = CertifiedKey::new(vec![leaf.certificate.der().clone()], key);
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(shown)))
            }
        }
    }
}

impl Leaf {
    pub(crate) fn install(&self, project: &Project) {
        project
            .write("tls.crt", self.certificate.pem())
            .write("tls.key", self.key.serialize_pem());
    }
}

/// A source whose own certificate and SPIFFE clients are from `mesh`, and which lets `xyz` vouch for one name.
fn secured(mesh: &Authority, xyz: &Authority) -> Project {
    let project = project(
        "tls: { cert: tls.crt, key: tls.key, clients: [
           { ca: mesh.crt, principals: { 'spiffe://example.org/vendor/{name}': '{name}-app' } },
           { ca: xyz.crt, principals: { events.xyz.example: xyz-app } } ] }",
    );
    mesh.issue(&["127.0.0.1"]).install(&project);
    project
        .write("mesh.crt", mesh.0.pem())
        .write("xyz.crt", xyz.0.pem());
    project
}

fn post(client: &Client, gateway: &Gateway, vendor: &str) -> RequestBuilder {
    client
        .post(format!("https://{}/events", gateway.address("web")))
        .body(event(vendor, 1))
}

#[test]
fn a_certificate_names_a_principal_only_through_its_own_authority() {
    let (mesh, xyz) = (Authority::new(), Authority::new());
    let project = secured(&mesh, &xyz);
    let gateway = project.start();
    for (leaf, vendor) in [
        (mesh.issue(&[SHOP, "pod.example"]), "abc"),
        (xyz.issue(&["Events.xyz.example"]), "xyz"),
    ] {
        send(post(&mesh.client(Some(&leaf)), &gateway, vendor)).expect_status(202);
        assert_eq!(last_principal(&project), format!("{vendor}-app"));
    }
    let expired = mesh.issue_with(&[SHOP], |it| {
        it.not_after = rcgen::date_time_ymd(2001, 1, 1)
    });
    let for_servers = mesh.issue_with(&[SHOP], |it| {
        it.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth]
    });
    for (leaf, why) in [
        (None, "no credentials"),
        (
            Some(Authority::new().issue(&[SHOP])),
            "not from a trusted authority",
        ),
        (Some(expired), "expired"),
        (Some(for_servers), "not meant for client"),
        (Some(xyz.issue(&[SHOP])), "is mapped"),
        (Some(mesh.issue(&["abc-app"])), "is mapped"),
        (Some(mesh.issue(&[])), "is mapped"),
        (
            Some(mesh.issue(&[SHOP, "spiffe://example.org/vendor/xyz"])),
            "more than one principal",
        ),
    ] {
        assert_unauthenticated(
            &send(post(&mesh.client(leaf.as_ref()), &gateway, "abc")),
            why,
        );
    }
    assert_eq!(deliveries(&project).len(), 2);
}

#[test]
fn a_good_certificate_is_worth_nothing_without_its_key() {
    let mesh = Authority::new();
    let project = secured(&mesh, &Authority::new());
    let gateway = project.start();
    let own = mesh.issue(&[SHOP]);
    let copied = Leaf {
        certificate: own.certificate.clone(),
        key: KeyPair::generate().unwrap(),
    };
    for version in rustls::ALL_VERSIONS {
        send(post(
            &mesh.client_of(&[version], Some(&own)),
            &gateway,
            "abc",
        ))
        .expect_status(202);
        assert!(
            post(&mesh.client_of(&[version], Some(&copied)), &gateway, "abc")
                .send()
                .is_err()
        );
    }
    assert_eq!(deliveries(&project).len(), 2);
}

#[test]
fn a_token_comes_before_a_certificate_and_never_falls_back_to_it() {
    let mesh = Authority::new();
    let project = secured(&mesh, &Authority::new());
    let (gateway, client) = (project.start(), mesh.client(Some(&mesh.issue(&[SHOP]))));
    send(post(&client, &gateway, "xyz").header(XYZ.0, XYZ.1)).expect_status(202);
    assert_unauthenticated(
        &send(post(&client, &gateway, "abc").bearer_auth("wrong")),
        "not known",
    );
}

#[test]
fn changed_certificates_are_served_and_faulty_ones_are_not() {
    let (old, new) = (Authority::new(), Authority::new());
    let project = secured(&old, &Authority::new());
    let gateway = project.start();
    let leaf = old.issue(&[SHOP]);
    let connected = old.client(Some(&leaf));
    send(post(&connected, &gateway, "abc")).expect_status(202);

    project.write("tls.key", "damaged");
    wait_until("the fault to show", || {
        gateway.metrics().sum("config_last_reload_successful", &[]) == 0.0
    });
    send(post(&old.client(Some(&leaf)), &gateway, "abc")).expect_status(202);

    new.issue(&["127.0.0.1"]).install(&project);
    project.write("mesh.crt", new.0.pem());
    let renewed = new.issue(&[SHOP]);
    let is_served = || {
        post(&new.client(Some(&renewed)), &gateway, "abc")
            .send()
            .is_ok_and(|it| it.status() == 202)
    };
    wait_until("the new certificates", is_served);
    assert_unauthenticated(
        &send(post(&connected, &gateway, "abc")),
        "not from a trusted authority",
    );
}

#[test]
fn a_sink_shows_its_certificate_and_picks_up_a_renewed_one() {
    let mesh = Authority::new();
    let far = secured(&mesh, &Authority::new());
    let receiver = far.start();
    let url = format!("https://{}/events", receiver.address("web"));
    let sink = format!(
        "{{ type: http, url: '{url}', tls: {{ ca: mesh.crt, cert: tls.crt, key: tls.key }} }}"
    );
    let near = project_with_sink("principal: abc-app", &sink);
    mesh.issue(&["unmapped.example"]).install(&near);
    let sender = near.write("mesh.crt", mesh.0.pem()).start();
    sender.post("web", &[], event("abc", 1)).expect_status(503);
    sender.wait_for_log("answered 401");

    mesh.issue(&[SHOP]).install(&near);
    wait_until("the renewed certificate", || {
        sender.post("web", &[], event("abc", 2)).status == 202
    });
    assert_eq!(delivered_ids(&far), ["2"]);
}

#[test]
fn check_reads_the_files_and_quotes_no_key() {
    let mesh = Authority::new();
    let other_key = KeyPair::generate().unwrap().serialize_pem();
    for (file, content, fault) in [
        (
            "tls.key",
            other_key.as_str(),
            "does not fit the certificate",
        ),
        (
            "tls.key",
            &other_key[..100],
            "no unencrypted PEM private key",
        ),
        ("tls.crt", &other_key, "no PEM certificate"),
        ("xyz.crt", "", "no PEM certificate"),
    ] {
        let project = secured(&mesh, &mesh);
        let output = project.write(file, content).run(&["check"]).expect_code(1);
        let text = output.stdout + &output.stderr;
        assert!(
            text.contains(file) && text.contains(fault) && !text.contains(&other_key[30..80]),
            "{text}"
        );
    }
}
