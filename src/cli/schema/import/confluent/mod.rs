//! Imports a Confluent-style registry into the store, with its subjects, versions and ids.

mod contract;
mod source;
mod store;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use gts_gateway_document::Interval;
use gts_gateway_net::ClientTls;
use gts_gateway_registry::ConfluentClient;
use gts_gateway_registry::confluent::SubjectMap;
use gts_gateway_registry::settings::{ConfluentConfig, RemoteConfig};
use serde_json::{Value, json};

pub(super) use self::contract::Check;
use self::source::Export;
use super::destination::Destination;
use super::event_names::quoted;
use super::naming::{Name, Overrides};
use super::report::{Report, Settings};
use crate::cli::{Failure, block_on};

const SECRET_VARIABLE: &str = "GTS_IMPORT_SECRET";
const TIMEOUT: Duration = Duration::from_secs(60);

/// How to log in to the registry, unless it is the configured `registry.confluent.url`.
#[derive(clap::Args)]
#[command(next_help_heading = "For a registry")]
pub(super) struct Login {
    /// A name or an API key, whose password is in $GTS_IMPORT_SECRET. Without it, that variable
    /// holds a bearer token
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// A PEM file with the roots to trust, instead of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// A PEM file with a client certificate
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// A PEM file with that certificate's private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
}

impl Login {
    /// The configured credentials go to the configured URL only.
    fn remote(&self, url: &str, configured: &ConfluentConfig) -> Result<RemoteConfig, Failure> {
        let is_same = |it: &RemoteConfig| it.url.trim_end_matches('/') == url.trim_end_matches('/');
        let mut remote = (configured.remote().filter(is_same))
            .unwrap_or_else(|| RemoteConfig::at(url.to_owned().into()));
        remote.timeout = Interval(TIMEOUT);
        let secret = std::env::var(SECRET_VARIABLE)
            .ok()
            .filter(|it| !it.is_empty());
        match (self.user.clone(), secret.map(Into::into)) {
            (None, None) => {}
            (None, token) => (remote.user, remote.token) = (None, token),
            (Some(_), None) => {
                return Err(format!("--user needs a password in ${SECRET_VARIABLE}").into());
            }
            (user, password) => (remote.user, remote.password) = (user, password),
        }
        if self.ca.is_some() || self.cert.is_some() {
            let [ca, cert, key] =
                [&self.ca, &self.cert, &self.key].map(|it| it.clone().map(Into::into));
            remote.tls = ClientTls { ca, cert, key };
        }
        Ok(remote)
    }
}

/// Reads all of the registry at `url` first, and then stores it in one write.
pub(super) fn import(
    url: &str,
    login: &Login,
    overrides: &Overrides,
    destination: &Destination,
    is_dry_run: bool,
) -> Result<Report, Failure> {
    let configured = destination.confluent();
    let client =
        ConfluentClient::new(&login.remote(url, configured)?, configured.subjects.clone())?;
    let export = block_on(async {
        let export = Export::read(&client).await;
        Ok(export.map_err(|cause| {
            format!("cannot read the registry, and nothing was imported: {cause}")
        })?)
    })?;
    let settings = proposed_subjects(&export, &configured.subjects, overrides);
    let report = match is_dry_run {
        true => store::copy(&export, &mut destination.state()?.trial())
            .map_err(|error| error.to_string())?,
        false => destination.write(move |tx| store::copy(&export, tx))?,
    };
    Ok(with_checks(Report { settings, ..report }))
}

/// Adds the report's checks to its settings, for the types that those propose.
fn with_checks(mut report: Report) -> Report {
    if report.checks.is_empty() {
        return report;
    }
    let settings = report.settings.get_or_insert_with(|| Settings {
        json: ("subjects", json!([])),
        yaml: String::new(),
    });
    if !settings.yaml.is_empty() {
        settings.yaml.push('\n');
    }
    settings.yaml.push_str("checks:");
    for check in &mut report.checks {
        check.rename(&settings.json.1);
        settings.yaml.push_str(&check.to_yaml());
    }
    report
}

/// With a vendor or a package, a type for each subject that has none but under `gts.confluent.`.
fn proposed_subjects(export: &Export, map: &SubjectMap, overrides: &Overrides) -> Option<Settings> {
    overrides.vendor.as_ref().or(overrides.package.as_ref())?;
    let is_unmapped = |subject: &&str| {
        let family = map.family(subject);
        family.is_ok_and(|id| id.as_str().starts_with("gts.confluent."))
            && !subject.contains(['*', ':'])
    };
    let subjects: BTreeSet<_> = export
        .versions
        .iter()
        .map(|it| it.subject.as_str())
        .collect();
    let mut by_type = BTreeMap::new();
    for subject in subjects.into_iter().filter(is_unmapped) {
        let topic = subject.strip_suffix("-value").unwrap_or(subject);
        let (name, _) = match topic.rsplit_once('.') {
            Some((_, "proto" | "json")) => Name::of_path(Path::new(topic)),
            Some((namespace, own)) => Name::of_namespace(namespace, own),
            None => Name::of_namespace("", topic),
        };
        // Of two subjects that would share a type, the second keeps the one that it has.
        by_type.entry(name.stem(overrides)).or_insert(subject);
    }
    let line = |(stem, subject): (&String, &&str)| {
        format!(
            "\n      - {{ match: {}, type: \"{stem}\" }}",
            quoted(subject)
        )
    };
    let entries = by_type
        .iter()
        .map(|(stem, subject)| json!({"match": subject, "type": stem}));
    (!by_type.is_empty()).then(|| Settings {
        json: ("subjects", entries.collect::<Value>()),
        yaml: format!(
            "registry:\n  confluent:\n    subjects:{}",
            by_type.iter().map(line).collect::<String>()
        ),
    })
}
