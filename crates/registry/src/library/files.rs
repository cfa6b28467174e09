//! Reads schemas from files together with the files that they name: [`read_files`].

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gts_gateway_document::{self as document, Fault, Faults, Node, Syntax};
use gts_gateway_files as files;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Definition, Format, imports};

use super::bind::is_unbound;
use super::{Document, Library, OnSeveral, companion_path};
use crate::folder::{MAX_FILE_BYTES, fault_at, read_file};
use crate::limits;

/// The identifier given to a schema that has none.
const PLACEHOLDER_ID: &str = "gts.local.file._.schema.v1~";

/// A schema without an identifier, under a placeholder.
pub fn unnamed(format: Format, text: &str) -> Result<Definition, Fault> {
    Definition::from_text(placeholder()?, format, text)
}

fn placeholder() -> Result<IdBuf, Fault> {
    IdBuf::parse(PLACEHOLDER_ID).map_err(|error| Fault::error(error.to_string()))
}

/// The one document in a file, under a placeholder, whatever it calls itself.
pub fn read_unnamed(path: &Path) -> Result<Definition, Fault> {
    read_one(path, |documents| {
        Ok(Definition::with_id(placeholder()?, only(documents, path)?))
    })
}

/// The one schema in a file, under a placeholder if it has no GTS identifier in it.
pub fn read_schema(path: &Path) -> Result<Definition, Faults> {
    if companion_path(path).is_file() {
        let mut faults = Faults::default();
        return read_file(path, &mut faults).pop().ok_or(faults);
    }
    Ok(read_one(path, |documents| {
        let first = only(documents, path)?;
        let node = only(first.items().unwrap_or(documents), path)?;
        match Definition::from_document(node)? {
            Some(definition) if definition.id.as_id().is_type() => Ok(definition),
            Some(instance) => {
                let message = format!("`{}` is an instance, not a schema", instance.id);
                Err(Fault::error(message).at(&node.span))
            }
            None => Ok(Definition::with_id(placeholder()?, node)),
        }
    })?)
}

fn only<'a>(nodes: &'a [Node], path: &Path) -> Result<&'a Node, Fault> {
    match nodes {
        [node] => Ok(node),
        all => {
            let message = format!("expected one schema, found {} documents", all.len());
            Err(Fault::error(message).in_file(path))
        }
    }
}

/// Reads a file by its extension. `from_documents` gets the documents of one in JSON or YAML.
fn read_one(
    path: &Path,
    from_documents: impl FnOnce(&[Node]) -> Result<Definition, Fault>,
) -> Result<Definition, Fault> {
    let too_large = || Fault::error("the file is larger than 4 MiB").in_file(path);
    if path
        .metadata()
        .is_ok_and(|file| file.len() > MAX_FILE_BYTES)
    {
        return Err(too_large());
    }
    let text = files::read_text(path)?;
    if text.len() > limits::MAX_DOCUMENT_BYTES {
        return Err(too_large());
    }
    if let Some(format) = format_of(path) {
        return Ok(unnamed(format, &text)?.in_file(path));
    }
    let looks_like = match text.trim_start().starts_with(['{', '[', '/']) {
        true => Syntax::Json,
        false => Syntax::Yaml,
    };
    let syntax = Syntax::of(path).unwrap_or(looks_like);
    from_documents(&document::parse(&text, syntax, path)?)
}

fn format_of(path: &Path) -> Option<Format> {
    Format::from_extension(path.extension()?.to_str()?)
}

/// The definitions in `paths`, each with its file. They may name one another, and any other of
/// these files. `roots` are the folders under which Protobuf imports are looked for.
pub fn read_files(
    paths: &[PathBuf],
    roots: Vec<PathBuf>,
    faults: &mut Faults,
) -> Vec<(PathBuf, Definition)> {
    let read = |path: &PathBuf| {
        let mut faults = Faults::default();
        (read_file(path, &mut faults), faults)
    };
    let contents: Vec<_> = paths.iter().map(read).collect();
    let has_names = contents.iter().flat_map(|it| &it.0).any(is_unbound);
    let mut library = Library::new(roots, OnSeveral::Reloaded);
    let (mut types, mut reports) = (Vec::new(), Vec::new());
    let mut found = Vec::new();
    for (path, (definitions, own_faults)) in paths.iter().zip(contents) {
        let mut indexes = Vec::new();
        match has_names {
            true => indexes = library.add_file(path, definitions),
            false => found.extend(definitions.into_iter().map(|it| (path.clone(), it))),
        }
        let has_id = |index: &usize| library.get(*index).is_some_and(|it| it.has_id);
        types.extend(indexes.iter().copied().filter(has_id).map(|it| (path, it)));
        reports.push((indexes.first().copied(), own_faults));
    }
    let mut included = HashSet::new();
    for (path, index) in types {
        let bound = library.bind(index).and_then(|(definition, used)| {
            included.extend(used);
            limits::verify(&definition).map_err(|message| fault_at(&definition, message))?;
            Ok((path.clone(), definition))
        });
        found.extend(faults.take(bound));
    }
    for (index, own_faults) in reports {
        // A file that another includes is not passed over.
        let is_included = index.is_some_and(|index| included.contains(&index));
        let own_faults = own_faults.into_vec().into_iter();
        faults.extend(own_faults.filter(|fault| fault.is_error() || !is_included));
    }
    found
}

/// Binds `definition`, from the file `path`, to the files in its folder and to those that it names
/// by a relative path, within that folder or the working directory. With `include_all`, even a file
/// with an identifier is included, so that the result needs no other type.
pub fn bind_beside(
    path: &Path,
    definition: Definition,
    include_all: bool,
) -> Result<Definition, Fault> {
    if !is_unbound(&definition) {
        return Ok(definition);
    }
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().unwrap_or(&path);
    let roots = [folder, Path::new(".")].map(Path::canonicalize);
    let mut library = Library::new(roots.into_iter().flatten().collect(), OnSeveral::Reloaded);
    let document = Document {
        definition: Arc::new(definition),
        path: Some(path.clone()),
        has_id: true,
    };
    let own = library.add(document, true);
    library.add_siblings(&path);
    for document in library.documents.iter_mut().filter(|_| include_all) {
        document.has_id = false;
    }
    library.bind(own).map(|(bound, _)| bound)
}

impl Library {
    /// Adds the definitions of a file or, if it has none, the file itself. Returns their indexes.
    fn add_file(&mut self, path: &Path, mut definitions: Vec<Definition>) -> Vec<usize> {
        let has_id = !definitions.is_empty();
        let may_be_schema =
            format_of(path).is_some() || Syntax::of(path).is_some() || path.extension().is_none();
        if !has_id && may_be_schema {
            definitions.extend(read_unnamed(path).ok());
        }
        let is_whole_file = definitions.len() == 1;
        let add = |definition| {
            let document = Document {
                definition: Arc::new(definition),
                path: Some(path.to_owned()),
                has_id,
            };
            self.add(document, is_whole_file)
        };
        definitions.into_iter().map(add).collect()
    }

    /// Adds the files beside `file`, and those under the roots that any document names by a
    /// relative path.
    pub fn add_siblings(&mut self, file: &Path) {
        let folder = files::normalize(file.parent().unwrap_or(file));
        let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
        paths.sort();
        let mut seen: HashSet<PathBuf> = self.by_path.keys().cloned().collect();
        let mut searched = 0;
        loop {
            for path in paths.drain(..).filter(|path| path.is_file()) {
                let is_new = path.canonicalize().is_ok_and(|real| {
                    self.roots.iter().any(|root| real.starts_with(root)) && seen.insert(real)
                });
                if is_new {
                    self.add_file(&path, read_file(&path, &mut Faults::default()));
                }
            }
            let Some(document) = self.get(searched) else {
                return;
            };
            for mention in imports::mentions(&document.definition, None) {
                paths.extend(self.paths(document, &mention));
            }
            searched += 1;
        }
    }
}
