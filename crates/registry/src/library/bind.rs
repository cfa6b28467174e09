//! Gives a definition the imports and includes that its text needs: [`Library::bind`].

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_id::{Id, excerpt};
use gts_gateway_schema::imports::{self, MAX_DOCUMENTS, Mention};
use gts_gateway_schema::{Definition, Format, Import, Include};

use super::{Document, Library, OnSeveral};
use crate::{Entity, Place, RegistryState};

impl Library {
    /// The definition at `index`, with an import for each type that it names, and an include for
    /// each other document. Also gives the indexes of those included. A name that fits no document
    /// is left for the compiler to report.
    pub fn bind(&self, index: usize) -> Result<(Definition, Vec<usize>), Fault> {
        let root = self.get(index);
        let root = root.ok_or_else(|| Fault::error("no such document"))?;
        let (mut bound, mut included) = (Definition::clone(&root.definition), Vec::new());
        let mut targets = HashMap::new();
        let mut pending = VecDeque::from([(root, None)]);
        while let Some((holder, include)) = pending.pop_front() {
            for mention in imports::mentions(&root.definition, include.as_ref()) {
                if is_given(&root.definition, &mention) {
                    continue;
                }
                let found = self.find(holder, &mention);
                let found = found.map_err(|several| ambiguous(&bound, &mention, &several))?;
                let Some((at, target)) = found.and_then(|at| Some((at, self.get(at)?))) else {
                    continue;
                };
                let name = mention.name.clone();
                match targets.insert(name.clone(), target) {
                    Some(first) if first.definition.same_text(&target.definition) => {}
                    Some(first) => return Err(ambiguous(&bound, &mention, &[first, target])),
                    None if target.has_id || at == index => {
                        let id = target.definition.id.clone();
                        bound.imports.push(Import { name, id });
                    }
                    None => {
                        let include = Include::of(name, &target.definition);
                        bound.includes.push(include.clone());
                        included.push(at);
                        pending.push_back((target, Some(include)));
                    }
                }
                if targets.len() > MAX_DOCUMENTS {
                    let message = format!("it names more than {MAX_DOCUMENTS} other documents");
                    return Err(bound.fault("", message));
                }
            }
        }
        Ok((bound, included))
    }
}

fn has_name(definition: &Definition, name: &str) -> bool {
    definition.imports.iter().any(|it| it.name == name)
        || definition.includes.iter().any(|it| it.name == name)
}

fn is_given(definition: &Definition, mention: &Mention) -> bool {
    let mut names = [&mention.name].into_iter().chain(&mention.path);
    names.any(|name| has_name(definition, name))
}

/// Whether `definition` names a document that it neither imports nor includes.
pub(super) fn is_unbound(definition: &Definition) -> bool {
    (imports::mentions(definition, None).iter()).any(|mention| !is_given(definition, mention))
}

fn ambiguous(definition: &Definition, mention: &Mention, several: &[&Document]) -> Fault {
    let describe = |document: &&Document| match &document.path {
        Some(path) if !document.has_id => path.display().to_string(),
        _ => document.definition.id.to_string(),
    };
    let places: Vec<_> = several.iter().take(4).map(describe).collect();
    let message = format!(
        "`{}` has several definitions: {}",
        excerpt(&mention.name, 256),
        places.join(", ")
    );
    definition.fault("", message).help(
        "say which one is meant under `gtsimports`, in a file with this file's name plus `.imports`",
    )
}

impl RegistryState {
    /// Lets new definitions import the types that they name by a URL or an Avro name: one another,
    /// and the registered types that `is_visible` accepts.
    pub fn bind(
        &self,
        definitions: Vec<Definition>,
        is_visible: impl Fn(Id<'_>) -> bool,
    ) -> Result<Vec<Definition>, Fault> {
        // Protobuf names files, which only a folder has.
        if !(definitions.iter()).any(|it| it.format != Format::Protobuf && is_unbound(it)) {
            return Ok(definitions);
        }
        let mut library = Library::new(Vec::new(), OnSeveral::Stored);
        let count = definitions.len();
        for mut definition in definitions {
            // The same text again keeps its imports, though newer minors may have come since.
            let known = self.entity(definition.id.as_str());
            for import in known.iter().flat_map(|it| &it.definition.imports) {
                if !has_name(&definition, &import.name) {
                    definition.imports.push(import.clone());
                }
            }
            library.add_type(Arc::new(definition));
        }
        let registered = self.entities().map(|entity| &entity.definition);
        for definition in
            registered.filter(|it| it.id.as_id().is_type() && is_visible(it.id.as_id()))
        {
            library.add_type(Arc::clone(definition));
        }
        let bind = |index| match library.get(index).map(|it| &it.definition) {
            Some(known) if self.entity(known.id.as_str()).is_some() => Ok(Definition::clone(known)),
            _ => library.bind(index).map(|(bound, _)| bound),
        };
        (0..count).map(bind).collect()
    }
}

impl Library {
    fn add_type(&mut self, definition: Arc<Definition>) -> usize {
        let document = Document {
            definition,
            path: None,
            has_id: true,
        };
        self.add(document, false)
    }
}

/// Lets the JSON Schemas of folders import stored types by URL. The first that was stored with a
/// URL keeps it, so no later write changes a folder's type.
pub(crate) fn bind_to_stored(entities: Vec<&mut Entity>) {
    let is_schema = |it: &Entity| it.definition.format == Format::JsonSchema;
    let schemas = entities.into_iter().filter(|it| is_schema(it));
    let (mut unbound, mut stored): (Vec<_>, Vec<_>) =
        schemas.partition(|it| it.place == Place::Folder);
    stored.sort_by_key(|entity| entity.created);
    unbound.retain(|entity| !stored.is_empty() && is_unbound(&entity.definition));
    let mut library = Library::new(Vec::new(), OnSeveral::Last);
    for entity in stored.iter().rev().filter(|_| !unbound.is_empty()) {
        library.add_type(Arc::clone(&entity.definition));
    }
    for entity in unbound {
        let index = library.add_type(Arc::clone(&entity.definition));
        if let Ok((bound, _)) = library.bind(index) {
            entity.definition = Arc::new(bound);
        }
    }
}
