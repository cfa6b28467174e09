//! Reads folders of schemas and instances, giving one [`Entity`] for each identifier.

use std::collections::btree_map::{BTreeMap, Entry};
use std::path::Path;
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults, FilePath, Node, Syntax};
use gts_gateway_files as files;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Definition, Format};

use crate::state::{Entity, Place, unix_millis};
use crate::{library, limits};

/// A file may list many documents, each within the limit for one.
pub(super) const MAX_FILE_BYTES: u64 = 64 << 20;
/// Optional suffixes between the identifier and the extension in a file's name.
const NAME_SUFFIXES: [&str; 2] = [".schema", ".struct"];

/// The entities under `dirs`, by identifier.
pub(super) fn read(dirs: &[FilePath], faults: &mut Faults) -> Vec<Entity> {
    let mut paths = Vec::new();
    for dir in dirs {
        match dir.metadata() {
            Ok(_) => paths.extend(files::list(dir, faults)),
            Err(error) => faults.push(
                Fault::error(format!(
                    "cannot open the schema folder {}: {error}",
                    dir.display()
                ))
                .at(dir.span()),
            ),
        }
    }
    let roots = dirs.iter().map(|dir| dir.to_path_buf()).collect();
    let mut entities = BTreeMap::new();
    for (path, definition) in library::read_files(&paths, roots, faults) {
        let created = path
            .metadata()
            .and_then(|file| file.modified())
            .map_or(0, unix_millis);
        let entity = Entity {
            definition: Arc::new(definition),
            created,
            place: Place::Folder,
        };
        faults.take(insert_unique(&mut entities, entity));
    }
    entities.into_values().collect()
}

fn insert_unique(entities: &mut BTreeMap<IdBuf, Entity>, entity: Entity) -> Result<(), Fault> {
    let definition = Arc::clone(&entity.definition);
    match entities.entry(definition.id.clone()) {
        Entry::Vacant(slot) => {
            slot.insert(entity);
        }
        Entry::Occupied(first) if first.get().definition.same_content(&definition) => {}
        Entry::Occupied(first) => {
            let place = first
                .get()
                .definition
                .fault("", "")
                .span
                .unwrap_or_default();
            let message = format!(
                "`{}` is also defined in {place}, with different content",
                definition.id
            );
            return Err(fault_at(&definition, message)
                .help("remove one of the two, or make one a new minor"));
        }
    }
    Ok(())
}

/// An error at the start of a definition. `message` must already name the definition.
pub(super) fn fault_at(definition: &Definition, message: String) -> Fault {
    Fault {
        message,
        ..definition.fault("", "")
    }
}

/// Reads the definitions in one file. A file with an unknown extension has none.
pub fn read_file(path: &Path, faults: &mut Faults) -> Vec<Definition> {
    let results = match library::with_companion(path, || read_own(path)) {
        Some(only) => vec![only],
        None => read_own(path),
    };
    let within_limits = |definition: Definition| match limits::verify(&definition) {
        Ok(()) => Ok(definition),
        Err(message) => Err(fault_at(&definition, message)),
    };
    results
        .into_iter()
        .filter_map(|result| faults.take(result.and_then(within_limits)))
        .collect()
}

fn read_own(path: &Path) -> Vec<Result<Definition, Fault>> {
    let format = path
        .extension()
        .and_then(|extension| Format::from_extension(extension.to_str()?));
    match (Syntax::of(path), format) {
        (None, None) => Vec::new(),
        _ if path
            .metadata()
            .is_ok_and(|file| file.len() > MAX_FILE_BYTES) =>
        {
            vec![Err(Fault::error(
                "the file is larger than 64 MiB; the limit for one document is 4 MiB",
            )
            .in_file(path))]
        }
        (None, Some(format)) => vec![named_by_file(path, format)],
        (Some(_), _) => match files::read_documents(path) {
            Ok(documents) if documents.is_empty() => {
                vec![Err(Fault::warning(
                    "this file is empty, and defines nothing",
                )
                .in_file(path))]
            }
            Ok(documents) => documents
                .iter()
                .flat_map(|document| document.items().unwrap_or(std::slice::from_ref(document)))
                .filter_map(|node| from_node(node, path).transpose())
                .collect(),
            Err(fault) => vec![Err(fault)],
        },
    }
}

fn from_node(node: &Node, path: &Path) -> Result<Option<Definition>, Fault> {
    if let Some(definition) = Definition::from_document(node)? {
        return Ok(Some(definition));
    }
    let is_schema = node
        .get("$schema")
        .and_then(Node::text)
        .is_some_and(|it| it.contains("json-schema.org"));
    let old_id = node.get("id").and_then(Node::text);
    if let Some(id) =
        old_id.filter(|id| is_schema && id.trim_start_matches("gts://").starts_with("gts."))
    {
        let fault = Fault::warning("this schema is passed over, as its identifier is in `id`");
        return Err(fault
            .at(node.span_at("/id"))
            .help(format!("write it as `\"$id\": \"{id}\"`")));
    }
    let Some(id) = id_in_name(path)
        .and_then(Result::ok)
        .filter(|id| id.as_id().is_type())
    else {
        return Ok(None);
    };
    if Format::of_document(&node.to_json()) == Format::JsonStructure {
        return Ok(Some(Definition::with_id(id, node)));
    }
    if is_schema {
        let fault =
            Fault::warning("this schema is passed over, as it has no GTS identifier in `$id`");
        return Err(fault
            .at(&node.span)
            .help(format!("add `\"$id\": \"gts://{id}\"`")));
    }
    Ok(None)
}

fn named_by_file(path: &Path, format: Format) -> Result<Definition, Fault> {
    let help = "name the file for its type, as `gts.vendor.package.namespace.type.v1.0~` and the extension";
    let fault = match id_in_name(path) {
        Some(Ok(id)) if id.as_id().is_type() => {
            let definition = Definition::from_text(id, format, &files::read_text(path)?);
            return Ok(definition
                .map_err(|fault| fault.in_file(path))?
                .in_file(path));
        }
        Some(Ok(id)) => Fault::error(format!(
            "the file's name, `{id}`, is no type: it does not end in `~`"
        )),
        Some(Err(error)) => Fault::error(format!("the file's name is no GTS identifier: {error}")),
        None => {
            Fault::warning("this schema is passed over, as the file's name is no GTS identifier")
        }
    };
    Err(fault.in_file(path).help(help))
}

/// Parses the identifier in a file's name, if the name starts with `gts.`.
fn id_in_name(path: &Path) -> Option<Result<IdBuf, gts_gateway_id::IdError>> {
    let stem = path.file_stem()?.to_str()?;
    let name = NAME_SUFFIXES
        .iter()
        .find_map(|suffix| stem.strip_suffix(suffix))
        .unwrap_or(stem);
    name.starts_with("gts.").then(|| IdBuf::parse(name))
}
