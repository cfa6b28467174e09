//! Links to one record or message of a document: `…/schemas/telemetry:Reading`.

use gts_gateway_schema::Format;
use gts_gateway_schema::formats::{self, Source};

use super::document::Document;
use super::path::{SchemaPath, Target};
use super::problem::Problem;
use super::tree::Version;

/// Splits a deep link into its schema or version, and the name after the colon.
pub(super) fn split(target: &Target) -> Option<(Target, &str)> {
    match target {
        Target::Schema(at) => {
            let (schema, part) = at.schema.rsplit_once(':')?;
            Some((
                Target::Schema(SchemaPath {
                    group: at.group.clone(),
                    schema: schema.to_owned(),
                }),
                part,
            ))
        }
        Target::Version(at, id) => {
            let (id, part) = id.rsplit_once(':')?;
            Some((Target::Version(at.clone(), id.to_owned()), part))
        }
        _ => None,
    }
}

/// A standalone schema with the declaration `part` as its root.
pub(super) fn excerpt(
    version: &Version,
    document: Option<Document>,
    part: &str,
) -> Result<String, Problem> {
    let absent = |why: String| Problem::not_found().detail(why);
    let name = version.record.text("format");
    let format = name.and_then(Format::from_name);
    let (Some(format), Some(document)) = (format, document) else {
        return Err(absent(
            "only a stored document in a known `format` can be linked into".to_owned(),
        ));
    };
    let text = document.text()?;
    let json = serde_json::from_str(&text).ok();
    formats::excerpt(
        Source {
            format,
            text: &text,
            json: json.as_ref(),
            name,
        },
        part,
    )
    .map_err(absent)
}
