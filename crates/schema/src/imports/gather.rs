//! Collects all that an Avro or Protobuf schema imports, directly or not: [`gather`].

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_id::IdBuf;

use super::{MAX_BYTES, MAX_DOCUMENTS, too_many};
use crate::violation::clip;
use crate::{Catalog, Definition, Format, Import, protobuf};

/// The longest chain of types that import one another.
const MAX_DEPTH: usize = 32;

/// An imported document, under the name that its importer uses.
#[derive(Debug, Clone)]
pub(crate) struct Imported {
    pub(crate) name: String,
    pub(crate) text: Arc<str>,
}

/// The documents that `root` imports, nearest first. Where two have one name, the nearer counts.
/// Adds each identifier that it looks up to `dependencies`.
pub(crate) fn gather(
    catalog: &Catalog,
    root: &Definition,
    dependencies: &mut BTreeSet<IdBuf>,
) -> Result<Vec<Imported>, Fault> {
    let mut verifier = Verifier {
        catalog,
        dependencies,
        path: vec![root.id.clone()],
        verified: HashSet::new(),
    };
    // Every direct import is looked up, so that all the missing ones are known at once.
    let results: Vec<_> = (root.all_imports().iter())
        .map(|import| {
            (verifier.verify(import, root.format)).map_err(|why| fault(root, import, &why))
        })
        .collect();
    results.into_iter().collect::<Result<(), _>>()?;

    let (mut found, mut names, mut bytes) = (Vec::new(), HashSet::new(), 0);
    let mut seen = HashSet::from([&root.id]);
    let mut pending = VecDeque::from([root]);
    while let Some(definition) = pending.pop_front() {
        let mut documents: Vec<_> = (definition.includes.iter())
            .map(|include| (include.name.clone(), &include.text))
            .collect();
        for import in definition.all_imports() {
            let Some(target) = catalog.prepared(import.id.as_id()) else {
                continue;
            };
            let target = &*target.definition;
            documents.push((import.name, &target.text));
            if seen.insert(&target.id) {
                pending.push_back(target);
            }
        }
        for (name, text) in documents {
            if names.insert(name.clone()) {
                bytes += text.len();
                let text = Arc::clone(text);
                found.push(Imported { name, text });
            }
        }
        if found.len() > MAX_DOCUMENTS || bytes > MAX_BYTES {
            return Err(root.fault("", too_many()));
        }
    }
    Ok(found)
}

/// An error at the line that has `import`, where the format has such a line.
fn fault(root: &Definition, import: &Import, why: &str) -> Fault {
    let message = format!("`{}` cannot be imported: {why}", clip(&import.name, 256));
    let line = match root.format {
        Format::Protobuf => protobuf::imports(&root.text)
            .into_iter()
            .find_map(|(name, line)| (name == import.name).then_some(line)),
        _ => None,
    };
    match line {
        Some(line) => root.fault_at_line(line, 1, &message, true),
        None => root.fault("", message),
    }
}

/// Finds missing types, other formats and cycles.
struct Verifier<'a> {
    catalog: &'a Catalog,
    dependencies: &'a mut BTreeSet<IdBuf>,
    /// The types that lead to the current one.
    path: Vec<IdBuf>,
    verified: HashSet<IdBuf>,
}

impl Verifier<'_> {
    fn verify(&mut self, import: &Import, format: Format) -> Result<(), String> {
        self.dependencies.insert(import.id.clone());
        let Some(target) = self.catalog.prepared(import.id.as_id()) else {
            return Err(format!("{} is not registered", import.id));
        };
        let target = &*target.definition;
        if target.format != format {
            return Err(format!("{} is in {}", target.id, target.format));
        }
        if let Some(start) = self.path.iter().position(|id| *id == target.id) {
            let cycle = self.path.iter().skip(start).chain([&target.id]);
            let cycle: Vec<_> = cycle.map(IdBuf::as_str).collect();
            return Err(format!("the imports form a cycle: {}", cycle.join(" -> ")));
        }
        if self.path.len() > MAX_DEPTH {
            return Err(format!("the imports are nested over {MAX_DEPTH} deep"));
        }
        if !self.verified.insert(target.id.clone()) {
            return Ok(());
        }
        if self.verified.len() > MAX_DOCUMENTS {
            return Err(too_many());
        }
        self.path.push(target.id.clone());
        let imports = target.all_imports();
        let result = imports.iter().try_for_each(|it| self.verify(it, format));
        self.path.pop();
        result
    }
}
