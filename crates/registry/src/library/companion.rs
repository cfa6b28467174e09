//! The file `<schema's file>.imports`, which holds what a schema's own text cannot say: the types
//! that its names stand for, its includes, and the identifier of a JSON Schema with another `$id`.

use std::path::{Path, PathBuf};

use gts_gateway_document::Fault;
use gts_gateway_files as files;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::imports::ImportEntry;
use gts_gateway_schema::{Definition, Format};
use serde::{Deserialize, Serialize};

const EXTENSION: &str = "imports";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Companion {
    #[serde(skip_serializing_if = "Option::is_none")]
    gtsid: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    gtsimports: Vec<ImportEntry>,
}

/// Whether `path` is the companion of a schema's file.
pub fn is_companion(path: &Path) -> bool {
    path.extension().is_some_and(|it| it == EXTENSION)
}

/// Where the companion of the schema's file `path` is.
pub fn companion_path(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{EXTENSION}"));
    name.into()
}

/// The text of the companion that `definition` needs to be read back from a file, if it needs one.
pub fn companion_file(definition: &Definition) -> Option<String> {
    let own = definition
        .json
        .as_deref()
        .cloned()
        .map(Definition::from_json);
    let names_itself =
        own.is_none_or(|own| matches!(own, Ok(Some(own)) if own.id == definition.id));
    let lacks_id = definition.format == Format::JsonSchema && !names_itself;
    let companion = Companion {
        gtsid: lacks_id.then(|| definition.id.to_string()),
        gtsimports: definition.import_entries(),
    };
    (lacks_id || !companion.gtsimports.is_empty())
        .then(|| format!("{:#}\n", serde_json::json!(companion)))
}

/// The one definition in the file `path`, with what its companion says. `None` if it has no
/// companion. `own` reads the definitions that have an identifier without one.
pub(crate) fn with_companion(
    path: &Path,
    own: impl FnOnce() -> Vec<Result<Definition, Fault>>,
) -> Option<Result<Definition, Fault>> {
    let companion = companion_path(path);
    companion.is_file().then(|| read(path, &companion, own))
}

fn read(
    path: &Path,
    companion: &Path,
    own: impl FnOnce() -> Vec<Result<Definition, Fault>>,
) -> Result<Definition, Fault> {
    let fault = |message: String| Fault::error(message).in_file(companion);
    let json = files::read_documents(companion)?
        .first()
        .map(|it| it.to_json());
    let Companion { gtsid, gtsimports } = serde_json::from_value(json.unwrap_or_default())
        .map_err(|error| fault(format!("it cannot be read: {error}")))?;
    let definition = match gtsid.as_deref().map(IdBuf::parse) {
        Some(Ok(id)) if id.as_id().is_type() => {
            let mut definition = super::read_unnamed(path)?;
            definition.id = id;
            definition
        }
        Some(_) => return Err(fault("`gtsid` is no GTS type".to_owned())),
        None => match <[_; 1]>::try_from(own()) {
            Ok([only]) => only?,
            Err(_) => {
                let message = "the file that it belongs to must hold one schema with a GTS id";
                return Err(fault(message.to_owned()).help("or give the id here, as `gtsid`"));
            }
        },
    };
    definition.with_imports(gtsimports).map_err(fault)
}
