//! The `process` command: prints a verdict for each event of a file. Main type: [`Args`].

use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::PathBuf;

use gts_gateway_document::Fault;
use gts_gateway_engine::Verdict;
use gts_gateway_event::{Event, Header};
use gts_gateway_relay::header::{KEY, decode_key, with_binary_schema_id};
use gts_gateway_state::{DecideOptions, Sender};

use super::{Answer, Failure, Global, block_on, input};
use crate::cli::global::command_state;
use crate::config::Config;

/// Prints the verdict on each event of a file, one a line, and publishes nothing
///
/// It reads JSON Lines, one document or an array. The exit status is 1 if any event is rejected.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway process --as abc-app config/events/abc-app.jsonl
  cat events.jsonl | gts-gateway process --as abc-app | jq -r .outcome
  gts-gateway process --as abc-app --raw --header 'gts-type=gts.abc.shop._.order.v1.0~' order.avro")]
pub(super) struct Args {
    /// The principal who sends the events
    #[arg(
        long = "as",
        value_name = "PRINCIPAL",
        required_unless_present = "source"
    )]
    principal: Option<String>,
    /// Judge as this source would: with its mode, default type, signatures and fixed principal
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// The topic that the events are in. It picks the subject where several share a schema id
    #[arg(long, value_name = "NAME")]
    topic: Option<String>,
    /// The events, or - for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Take the whole file as one event's bytes
    #[arg(long)]
    raw: bool,
    #[command(flatten)]
    headers: Headers,
    /// Changes nothing: verdicts are always JSON
    #[arg(long, hide = true)]
    json: bool,
}

/// Headers for events that come from a file.
#[derive(Debug, clap::Args)]
pub(super) struct Headers {
    /// Add a header to each event, read as on HTTP
    #[arg(long = "header", value_name = "NAME=VALUE", value_parser = header)]
    headers: Vec<Header>,
}

fn header(text: &str) -> Result<Header, String> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    let name =
        http::HeaderName::try_from(name).map_err(|_| format!("`{name}` is no header name"))?;
    http::HeaderValue::try_from(value).map_err(|_| "a header's value has no control characters")?;
    let header = Header::new(name.to_string(), value.trim().to_owned());
    Ok(with_binary_schema_id(header))
}

impl Headers {
    pub(super) fn add_to(&self, event: Event) -> Event {
        let (keys, headers): (Vec<_>, Vec<_>) = self
            .headers
            .iter()
            .cloned()
            .partition(|header| header.is(KEY));
        Event {
            key: keys
                .first()
                .and_then(|key| key.value.as_deref())
                .map(decode_key),
            headers,
            ..event
        }
    }
}

/// The fixed principal of the source that `--source` names.
pub(super) fn source_principal<'a>(
    source: Option<&str>,
    config: &'a Config,
) -> Result<Option<&'a str>, Fault> {
    let Some(name) = source else { return Ok(None) };
    let source = config.sources.get(name).ok_or_else(|| {
        Fault::error(format!("the configuration has no source `{name}`"))
            .suggest(name, config.sources.keys().map(String::as_str))
    })?;
    Ok(source.principal.as_ref().map(|name| name.as_str()))
}

/// Who sends the events: the principal of `--as`, or else the source's own.
fn sender<'a>(args: &'a Args, config: &'a Config) -> Result<Sender<'a>, Fault> {
    let fixed = source_principal(args.source.as_deref(), config)?;
    let nobody = Sender::Nobody("the source has no fixed principal; name one with `--as`");
    Ok(args
        .principal
        .as_deref()
        .or(fixed)
        .map_or(nobody, Sender::Named))
}

pub(super) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let config = global.config()?;
    let state = command_state(&config)?;
    let sender = sender(&args, &config)?;
    if let Sender::Named(name) = sender
        && !state.snapshot().policies().is_configured(name)
    {
        tracing::warn!("no policy file has the principal `{name}`");
    }
    let unreadable = |error| input::unreadable(&args.file, &error);
    let progress = input::progress(&args.file);
    let reader = progress.wrap_read(input::open(&args.file)?);
    let events = input::events(reader, args.raw, config.events.max_bytes).map_err(unreadable)?;
    // Output is unbuffered for a pipe or a terminal, where the user may be waiting for each
    // verdict.
    let is_interactive = !args.file.is_file() || io::stdout().is_terminal();
    let mut output = BufWriter::with_capacity(
        if is_interactive { 0 } else { 1 << 16 },
        io::stdout().lock(),
    );
    // No source has an empty name, so that one gets the gateway's own settings.
    let decider = state.decider(args.source.as_deref().unwrap_or_default());
    let options = DecideOptions {
        topic: args.topic.as_deref(),
        dry_run: true,
        ..DecideOptions::default()
    };
    block_on(async {
        let (mut routed, mut rejected) = (0u64, 0u64);
        for event in events {
            let event = args.headers.add_to(event.map_err(unreadable)?);
            let verdict = decider.decide_fetching(&sender, &event, options).await?;
            *(if matches!(verdict, Verdict::Routed(_)) {
                &mut routed
            } else {
                &mut rejected
            }) += 1;
            let mut line = serde_json::to_vec(&verdict).map_err(io::Error::from)?;
            line.push(b'\n');
            let mut write = || output.write_all(&line);
            match if io::stdout().is_terminal() {
                progress.suspend(write)
            } else {
                write()
            } {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
                written => written?,
            }
            if (routed + rejected) % 256 == 1 {
                progress.set_message(format!("{routed} routed, {rejected} rejected"));
            }
        }
        if routed + rejected == 0 {
            tracing::warn!("the input holds no events");
        }
        match output.flush() {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(Answer::from(rejected == 0)),
        }
    })
}
