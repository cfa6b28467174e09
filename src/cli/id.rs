//! The `id parse`, `id match` and `id uuid` commands. Main type: [`Args`].

use gts_gateway_id::{Id, IdError, Pattern, Scope, Segment};
use serde_json::{Value, json};

use super::output::print_error;
use super::{Answer, Failure, print, print_json};

/// Takes identifiers apart, matches them and maps them to UUIDs
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway id parse 'gts.x.core.events.type.v1~abc.shop._.order.v1.2~'
  gts-gateway id match 'gts.x.core.events.type.v1~abc.*' 'gts.x.core.events.type.v1~abc.shop._.order.v1.2~'
  gts-gateway id uuid 'gts.abc.shop._.order.v1.2~' --scope major")]
pub(super) struct Args {
    #[command(subcommand)]
    operation: Operation,
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Operation {
    /// Shows an identifier's segments, or its first bad token
    Parse { id: String },
    /// Says whether a pattern matches an identifier
    Match { pattern: String, id: String },
    /// Prints an identifier's UUID
    Uuid {
        id: String,
        /// Which part of the identifier the UUID is made from
        #[arg(long, value_enum, default_value = "id")]
        scope: UuidScope,
    },
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum UuidScope {
    /// The whole identifier
    Id,
    /// The last segment, whatever its minor
    Major,
    /// The last segment with its minor
    Full,
}

pub(super) fn run(Args { operation, json }: Args) -> Result<Answer, Failure> {
    let show = |value: Value, text: String| {
        if json {
            print_json(&value)
        } else {
            print(text)
        }
    };
    match &operation {
        Operation::Parse { id: text } => match Id::parse(text) {
            Ok(id) => {
                show(parts(id), describe(id));
                Ok(Answer::Yes)
            }
            Err(error) => {
                if json {
                    let (token, position) = (error.token(), error.position());
                    print_json(
                        &json!({ "id": text, "valid": false, "error": error.to_string(), "token": token, "position": position }),
                    );
                } else {
                    print_error(format_args!(
                        "error: {}",
                        format_id_error("identifier", text, &error)
                    ));
                }
                Ok(Answer::No)
            }
        },
        Operation::Match { pattern, id } => {
            let pattern = Pattern::parse(pattern)
                .map_err(|error| format_id_error("pattern", pattern, &error))?;
            let matches = pattern.matches(identifier(id)?);
            show(
                json!({ "pattern": pattern, "id": id, "match": matches }),
                if matches { "match" } else { "no match" }.into(),
            );
            Ok(matches.into())
        }
        Operation::Uuid { id, scope } => {
            let uuid = identifier(id)?.uuid(match scope {
                UuidScope::Id => Scope::Id,
                UuidScope::Major => Scope::Major,
                UuidScope::Full => Scope::Full,
            });
            show(
                json!({ "id": id, "uuid": uuid.to_string() }),
                uuid.to_string(),
            );
            Ok(Answer::Yes)
        }
    }
}

pub(super) fn identifier(text: &str) -> Result<Id<'_>, String> {
    Id::parse(text).map_err(|error| format_id_error("identifier", text, &error))
}

/// Formats the error, and below it the text with the bad token marked.
pub(super) fn format_id_error(kind: &str, text: &str, error: &IdError) -> String {
    let before = text
        .get(..error.position() - 1)
        .unwrap_or(text)
        .chars()
        .count();
    let marks = "^".repeat(error.token().chars().count().max(1));
    format!(
        "bad {kind}: {error}\n  {}\n  {:before$}{marks}",
        text.replace(char::is_control, " "),
        ""
    )
}

fn parts(id: Id<'_>) -> Value {
    let segment = |Segment {
                       vendor,
                       package,
                       namespace,
                       name,
                       major,
                       minor,
                       is_type,
                       ..
                   }| {
        json!({ "vendor": vendor, "package": package, "namespace": namespace, "type": name,
                "major": major, "minor": minor, "is_type": is_type })
    };
    let segments: Vec<Value> = id.segments().map(segment).collect();
    json!({ "id": id, "valid": true, "is_type": id.is_type(), "type": id.type_id(), "segments": segments,
            "uuid": id.uuid(Scope::Id).to_string() })
}

fn describe(id: Id<'_>) -> String {
    let mut lines = vec![if id.is_type() {
        format!("a type: {id}")
    } else {
        format!("an instance of {}", id.type_id())
    }];
    lines.extend(id.segments().zip(1..).map(|(segment, number)| {
        let Segment { vendor, package, namespace, name, major, .. } = segment;
        let minor = segment.minor.map(|minor| format!(", minor {minor}")).unwrap_or_default();
        format!("  {number}. vendor {vendor}, package {package}, namespace {namespace}, type {name}, major {major}{minor}")
    }));
    lines.extend(
        id.trailing_uuid()
            .map(|uuid| format!("  with the UUID {uuid}")),
    );
    lines.join("\n")
}
