//! The `check` command: reports every fault of a configuration. Main type: [`Args`].

use gts_gateway_document::Faults;
use serde_json::json;

use super::output::counted;
use super::{Answer, Failure, Global, print, print_json};
use crate::runtime;

/// Loads everything, connects to no broker, and reports every fault with its file and line
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway check
  gts-gateway check -c deploy/gateway.yaml --json")]
pub(super) struct Args {
    /// Print the faults as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let mut faults = Faults::default();
    let loaded = faults
        .take(global.path())
        .and_then(|path| runtime::check(&path, &mut faults));
    let is_ok = report(faults, args.json);
    if let (Some((config, snapshot)), true, false) = (loaded, is_ok, args.json) {
        let counts = [
            (snapshot.catalog().types().count(), "type"),
            (snapshot.catalog().instances().count(), "instance"),
            (snapshot.policies().names().count(), "principal"),
            (snapshot.policies().rules().count(), "rule"),
            (config.sources.len(), "source"),
            (config.routes.len(), "route"),
            (config.sinks.len(), "sink"),
        ];
        let proxies = match config.proxies.len() {
            0 => String::new(),
            1 => ", 1 proxy".to_owned(),
            count => format!(", {count} proxies"),
        };
        print(format_args!(
            "{} is ok: {}{proxies}",
            config.path.display(),
            counts.map(|(count, noun)| counted(count, noun)).join(", ")
        ));
    }
    Ok(is_ok.into())
}

/// Prints the faults. Returns true if none is an error.
fn report(mut faults: Faults, as_json: bool) -> bool {
    faults.sort();
    let errors = faults.iter().filter(|fault| fault.is_error()).count();
    let warnings = faults.iter().count() - errors;
    if as_json {
        print_json(
            &json!({ "ok": errors == 0, "errors": errors, "warnings": warnings, "faults": faults }),
        );
    } else if !faults.is_empty() {
        print(format_args!(
            "{faults}\n{}, {}",
            counted(errors, "error"),
            counted(warnings, "warning")
        ));
    }
    errors == 0
}
