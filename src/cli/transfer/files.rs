//! The files that a definition is written to, as `registry.dirs` reads them: [`files_of`].

use std::path::{Path, PathBuf};

use gts_gateway_id::{Id, Scope};
use gts_gateway_registry::library::{companion_file, companion_path};
use gts_gateway_schema::{Definition, Format};

const MAX_FILE_NAME_BYTES: usize = 255;

pub(crate) type File = (PathBuf, Vec<u8>);

/// The file in `folder` for `definition`, and its companion if it needs one.
pub(crate) fn files_of(folder: &Path, definition: &Definition) -> Result<Vec<File>, String> {
    let id = definition.id.as_id();
    let companion = companion_file(definition);
    let room = MAX_FILE_NAME_BYTES - companion.as_ref().map_or(0, |_| ".imports".len());
    let path = folder.join(file_name(
        id,
        id.is_type().then_some(definition.format),
        room,
    )?);
    let companion = companion.map(|text| (companion_path(&path), text.into_bytes()));
    let own = (path, definition.text.as_bytes().to_vec());
    Ok([own].into_iter().chain(companion).collect())
}

/// A GTS id holds no path separator, so it is safe as a file's name.
fn file_name(id: Id, format: Option<Format>, room: usize) -> Result<String, String> {
    let extension = match format {
        None => "json",
        Some(Format::JsonSchema) => "schema.json",
        Some(Format::JsonStructure) => "struct.json",
        Some(Format::Avro) => "avsc",
        Some(Format::Protobuf) => "proto",
        Some(Format::Xsd) => "xsd",
    };
    match format!("{id}.{extension}") {
        name if name.len() <= room => Ok(name),
        // A JSON file holds its id, so its name need not.
        _ if extension.ends_with("json") => Ok(format!("{}.{extension}", id.uuid(Scope::Id))),
        _ => Err(format!(
            "`{id}` is too long for a file's name; pull into a .json file instead"
        )),
    }
}

/// Writes `files` into `folder`, which is made if it is missing.
pub(crate) fn write_all<'a>(
    folder: &Path,
    files: impl IntoIterator<Item = &'a File>,
) -> Result<(), String> {
    std::fs::create_dir_all(folder)
        .map_err(|error| format!("cannot make {}: {error}", folder.display()))?;
    files.into_iter().try_for_each(|(path, bytes)| {
        std::fs::write(path, bytes)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))
    })
}
