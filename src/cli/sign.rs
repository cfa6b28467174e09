//! The `sign` command: makes the `gts-signature` of one event.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use gts_gateway_document::Fault;
use gts_gateway_event::Event;
use gts_gateway_files as files;
use gts_gateway_identity::{self as identity, PrivateKey, SIGNATURE};
use serde_json::json;

use super::process::Headers;
use super::{Answer, Failure, Global};

const EXAMPLES: &str = "\
Examples:
  openssl genpkey -algorithm ed25519 -out abc.key
  openssl pkey -in abc.key -pubout     # goes into the principal's `public_keys`

  signature=$(gts-gateway sign --as abc-app --private-key abc.key event.json)
  curl --data-binary @event.json -H \"gts-signature: $signature\" http://127.0.0.1:8080/events

  gts-gateway sign --as abc-app --private-key abc.key --header gts-key=42 --expires-in 7d event.json";

/// Print the gts-signature header of an event
///
/// The signature covers the exact bytes of the body, the key, the gts-type and CloudEvents headers,
/// and an expiry. Send the event with exactly those.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The principal who signs
    #[arg(long = "as", value_name = "PRINCIPAL")]
    principal: String,
    /// A PEM private key: Ed25519, P-256, P-384 or RSA
    #[arg(long, value_name = "FILE")]
    private_key: PathBuf,
    #[command(flatten)]
    headers: Headers,
    /// How long the signature is valid; it must outlast the event's wait in a broker
    #[arg(long, value_name = "TIME", default_value = "24h", value_parser = humantime::parse_duration)]
    expires_in: Duration,
    /// Print a JSON object with the header's name and value
    #[arg(long)]
    json: bool,
    /// The event's body; `-` is standard input
    #[arg(value_name = "FILE", default_value = "-")]
    file: PathBuf,
}

pub(crate) fn run(args: Args, _global: &Global) -> Result<Answer, Failure> {
    let key = PrivateKey::from_pem(&files::read_text(&args.private_key)?)
        .map_err(|cause| Fault::error(cause).in_file(&args.private_key))?;
    let event = args.headers.add_to(Event::new(read_body(&args.file)?));

    let expires = SystemTime::now().checked_add(args.expires_in);
    let expires = expires.ok_or("--expires-in is too long")?;
    let signature = identity::sign(&event, &args.principal, expires, &key)?;
    if args.json {
        super::print_json(&json!({ SIGNATURE: signature }));
    } else {
        super::print(signature);
    }
    Ok(Answer::Yes)
}

fn read_body(file: &Path) -> Result<Vec<u8>, Fault> {
    let read = if file == Path::new("-") {
        let mut body = Vec::new();
        std::io::stdin().read_to_end(&mut body).map(|_| body)
    } else {
        std::fs::read(file)
    };
    read.map_err(|error| Fault::error(format!("cannot read the event: {error}")).in_file(file))
}
