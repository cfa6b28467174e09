//! `schema cast`: events in another minor, the [`Target`].

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io::{Read, Write};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use serde_json::value::RawValue;

use super::lookup::{Folders, open};
use crate::cli::{Answer, Failure, Global};
use crate::config::EventsConfig;
use crate::document;
use crate::event::Claims;
use crate::event::json::{compact, scan};
use crate::id::IdBuf;
use crate::schema::{BodyError, CastPlan, Catalog, Type, Violation};

/// Cast events to another minor of their type
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway schema cast event.json --to v1.0
  gts-gateway schema cast --to latest < events.jsonl
  gts-gateway schema cast order.avro --from 'gts.x.shop._.order.v1.1~' --to v1.0 > old.avro

Prints each event on a line of its own; a body that is not JSON is written as it is.
Exits with 1 if an event does not fit its type or cannot be cast.")]
pub(super) struct Args {
    /// JSON Lines, one document or an array; or the bytes of one event that is not JSON [default: standard input]
    file: Option<PathBuf>,
    /// `latest`, a minor such as `v1.0`, or a type's identifier
    #[arg(long, value_name = "TARGET")]
    to: Target,
    /// The events' type, if they do not name it
    #[arg(long, value_name = "ID")]
    from: Option<IdBuf>,
    #[command(flatten)]
    folders: Folders,
    /// Changes nothing: events of a JSON type are always printed as JSON
    #[arg(long, hide = true)]
    json: bool,
}

#[derive(Clone)]
enum Target {
    Latest,
    Version(u64, u64),
    Type(IdBuf),
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let version = || {
            let (major, minor) = text.strip_prefix('v')?.split_once('.')?;
            Some(Self::Version(major.parse().ok()?, minor.parse().ok()?))
        };
        match text {
            "latest" => Ok(Self::Latest),
            _ if text.starts_with("gts.") => IdBuf::parse(text).map(Self::Type).map_err(|error| error.to_string()),
            _ => version().ok_or_else(|| "expected `latest`, a minor such as `v1.0`, or an identifier".to_owned()),
        }
    }
}

struct Caster {
    catalog: Catalog,
    target: Target,
    id_fields: Vec<String>,
    plans: HashMap<IdBuf, CastPlan>,
}

pub(super) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let mut input = Vec::new();
    match args.file.as_ref().filter(|file| file.as_os_str() != "-") {
        Some(file) => input = std::fs::read(file).map_err(|error| format!("cannot read {}: {error}", file.display()))?,
        None => drop(std::io::stdin().read_to_end(&mut input)?),
    }
    let events = if args.folders.are_given() { EventsConfig::default() } else { global.config()?.events };
    let documents = documents(&input);
    let type_of = |event: &String| type_of(event, &events.id_fields, args.from.as_ref());
    let mut wanted: Vec<IdBuf> = documents.iter().flatten().filter_map(|event| type_of(event).ok()).chain(args.from.clone()).collect();
    wanted.sort();
    wanted.dedup();
    let catalog = open(&args.folders.config(global)?, &wanted)?.catalog();
    let binary = args.from.as_ref().filter(|id| catalog.resolve(id.as_id()).is_some_and(|found| !found.is_json()));
    let mut caster = Caster { catalog, target: args.to, id_fields: events.id_fields.clone(), plans: HashMap::new() };

    let results: Vec<Result<Vec<u8>, String>> = match (binary, &documents) {
        (Some(id), _) => vec![caster.bytes(id, &input)],
        (None, Ok(documents)) => documents.iter().map(|event| caster.json(&type_of(event)?, event)).collect(),
        (None, Err(cause)) => vec![Err(cause.clone())],
    };
    let mut answer = Answer::Yes;
    for (number, result) in (1..).zip(results) {
        match result.map(|body| std::io::stdout().write_all(&body)) {
            Ok(Err(error)) if error.kind() == std::io::ErrorKind::BrokenPipe => break,
            Ok(written) => written?,
            Err(cause) => {
                eprintln!("event {number}: {cause}");
                answer = Answer::No;
            }
        }
    }
    Ok(answer)
}

/// The events of a text: its documents, or the items of its one array.
fn documents(input: &[u8]) -> Result<Vec<String>, String> {
    let text = document::decode(input).map_err(|fault| format!("{}; name a type of another format with --from", fault.message))?;
    let events: Vec<&RawValue> = match serde_json::from_str(&text) {
        Ok(items) => items,
        Err(_) => {
            let stream = serde_json::Deserializer::from_str(&text).into_iter();
            stream.collect::<Result<_, _>>().map_err(|error| format!("it is not JSON: {error}"))?
        }
    };
    Ok(events.into_iter().map(|event| compact(event.get())).collect())
}

fn type_of(event: &str, id_fields: &[String], given: Option<&IdBuf>) -> Result<IdBuf, String> {
    if let Some(id) = given {
        return Ok(id.as_id().type_id());
    }
    let scanned = scan(event.as_bytes()).map_err(|error| error.to_string())?;
    let mut claims = Claims::default();
    claims.add_fields(scanned.root(), id_fields);
    let named = claims.agree(|_| false)?.ok_or("it names no type; give one with --from")?;
    IdBuf::parse(&named.type_text).map_err(|_| claims.fault())
}

impl Caster {
    fn json(&mut self, id: &IdBuf, event: &str) -> Result<Vec<u8>, String> {
        let source = self.resolve(id)?;
        let scanned = scan(event.as_bytes()).map_err(|error| error.to_string())?;
        source.validate(scanned.root()).map_err(|violations| misfit(&source, &violations))?;
        let id_fields = self.id_fields.clone();
        let mut body = match self.plan(&source)? {
            Some(plan) => plan.apply_json(scanned.root(), &id_fields).map_err(|error| error.to_string())?.body,
            None => event.into(),
        };
        body.push(b'\n');
        Ok(body)
    }

    fn bytes(&mut self, id: &IdBuf, body: &[u8]) -> Result<Vec<u8>, String> {
        let source = self.resolve(id)?;
        source.decode(body).map_err(|error| match error {
            BodyError::Malformed(cause) => cause,
            BodyError::Violations(violations) => misfit(&source, &violations),
        })?;
        match self.plan(&source)? {
            Some(plan) => Ok(plan.apply_bytes(body).map_err(|error| error.to_string())?.body),
            None => Ok(body.to_vec()),
        }
    }

    fn resolve(&self, id: &IdBuf) -> Result<Arc<Type>, String> {
        self.catalog.resolve(id.as_id()).cloned().ok_or_else(|| format!("`{id}` is not registered"))
    }

    /// None if the events of `source` are in the target's minor already.
    fn plan(&mut self, source: &Arc<Type>) -> Result<Option<&CastPlan>, String> {
        let id = source.id().as_id();
        let target = match &self.target {
            Target::Latest => Arc::clone(self.catalog.minors(id).next_back().unwrap_or(source)),
            Target::Version(major, minor) if *major == id.last().major => self.resolve(&id.with_minor(Some(*minor)))?,
            Target::Version(major, _) => return Err(format!("`{id}` cannot be cast to v{major}: a cast stays within one major")),
            Target::Type(target) => self.resolve(target)?,
        };
        if target.id() == source.id() {
            return Ok(None);
        }
        Ok(Some(match self.plans.entry(source.id().clone()) {
            Entry::Occupied(plan) => plan.into_mut(),
            Entry::Vacant(slot) => slot.insert(self.catalog.cast_plan(source, &target)?),
        }))
    }
}

fn misfit(source: &Type, violations: &[Violation]) -> String {
    let violations: Vec<String> = violations.iter().map(ToString::to_string).collect();
    format!("it does not fit {}: {}", source.id(), violations.join("; "))
}
