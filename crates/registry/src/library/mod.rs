//! Finds the documents that schemas name by a path, a URL or an Avro name. A [`Library`] holds the
//! documents that may be meant. Nothing outside it is read, and no URL is fetched.

mod bind;
mod companion;
mod files;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gts_gateway_id::IdBuf;
use gts_gateway_schema::imports::{self, Mention};
use gts_gateway_schema::{Definition, Format};

pub use self::companion::{companion_file, companion_path, is_companion};
pub use self::files::{bind_beside, read_files, read_schema, read_unnamed, unnamed};
pub(crate) use self::{bind::bind_to_stored, companion::with_companion};

/// A schema that others may name.
#[derive(Debug, Clone)]
pub struct Document {
    /// Its identifier counts only if `has_id`.
    pub definition: Arc<Definition>,
    /// The file that it came from. Its relative paths start there.
    pub path: Option<PathBuf>,
    /// Whether it is a type, and so is imported. Any other document is included.
    pub has_id: bool,
}

/// What to do when a name fits several documents equally well.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnSeveral {
    /// The choice is made anew at each load. A JSON `$ref` follows the newest minor. An Avro name
    /// is refused, as a new minor would change how existing events are decoded.
    Reloaded,
    /// The choice is stored, so the newest minor of one type is taken.
    Stored,
    /// The document that was added last is taken.
    Last,
}

/// Documents, by their files and by the names that they give themselves.
#[derive(Debug)]
pub struct Library {
    documents: Vec<Document>,
    /// The folders under which a Protobuf import is looked for.
    roots: Vec<PathBuf>,
    on_several: OnSeveral,
    /// By canonical path.
    by_path: HashMap<PathBuf, usize>,
    /// Each document with whether that name is its outermost.
    by_name: HashMap<(Format, String), Vec<(usize, bool)>>,
}

impl Library {
    /// An empty library.
    pub fn new(roots: Vec<PathBuf>, on_several: OnSeveral) -> Self {
        Self {
            documents: Vec::new(),
            roots,
            on_several,
            by_path: HashMap::new(),
            by_name: HashMap::new(),
        }
    }

    /// Adds a document, and returns its index. Only one that `is_whole_file` is found by its path.
    pub fn add(&mut self, document: Document, is_whole_file: bool) -> usize {
        let index = self.documents.len();
        let path = document.path.as_ref().filter(|_| is_whole_file);
        if let Some(path) = path.and_then(|path| path.canonicalize().ok()) {
            self.by_path.entry(path).or_insert(index);
        }
        for (rank, name) in imports::names(&document.definition).into_iter().enumerate() {
            let holders = self.by_name.entry((document.definition.format, name));
            holders.or_default().push((index, rank == 0));
        }
        self.documents.push(document);
        index
    }

    /// The document at `index`.
    pub fn get(&self, index: usize) -> Option<&Document> {
        self.documents.get(index)
    }

    /// The document that is the whole file `path`.
    pub fn at(&self, path: &Path) -> Option<&Document> {
        self.get(*self.by_path.get(&path.canonicalize().ok()?)?)
    }

    /// Makes the document at `index` the type `id`, which later bindings import, or no type.
    pub fn set_id(&mut self, index: usize, id: Option<&IdBuf>) {
        if let Some(document) = self.documents.get_mut(index) {
            document.has_id = id.is_some();
            if let Some(id) = id {
                Arc::make_mut(&mut document.definition).id = id.clone();
            }
        }
    }

    /// The documents that the one at `index` names itself.
    pub fn named_by(&self, index: usize) -> Vec<usize> {
        let Some(from) = self.get(index) else {
            return Vec::new();
        };
        let mentions = imports::mentions(&from.definition, None);
        (mentions.iter().filter_map(|it| self.find(from, it).ok()?)).collect()
    }

    /// The document that `mention` means. An error lists those that fit equally well.
    fn find(&self, from: &Document, mention: &Mention) -> Result<Option<usize>, Vec<&Document>> {
        let format = from.definition.format;
        let paths = self.paths(from, mention);
        let mut files = paths.filter_map(|path| self.by_path.get(&path.canonicalize().ok()?));
        let has_format = |index: &&usize| {
            self.get(**index)
                .is_some_and(|it| it.definition.format == format)
        };
        if let Some(index) = files.find(has_format) {
            return Ok(Some(*index));
        }
        let holders = |name: &String| self.by_name.get(&(format, name.clone()));
        let Some(holders) = mention.names.iter().find_map(holders) else {
            return Ok(None);
        };
        let mut ranked: Vec<_> = (holders.iter())
            .filter_map(|(index, is_outermost)| {
                let document = self.get(*index)?;
                let rank = (*is_outermost, closeness(from, document, mention));
                Some((rank, *index, document))
            })
            .collect();
        let best = ranked.iter().map(|(rank, ..)| *rank).max();
        ranked.retain(|(rank, ..)| Some(*rank) == best);
        self.choose(
            ranked
                .into_iter()
                .map(|(_, index, it)| (index, it))
                .collect(),
        )
    }

    /// The files that `mention` may be, nearest first.
    fn paths<'a>(
        &'a self,
        from: &'a Document,
        mention: &'a Mention,
    ) -> impl Iterator<Item = PathBuf> {
        let is_protobuf = from.definition.format == Format::Protobuf;
        let folders = from.path.iter().flat_map(|path| path.ancestors().skip(1));
        let folders = folders.take(if is_protobuf { usize::MAX } else { 1 });
        let roots = self.roots.iter().filter(move |_| is_protobuf);
        (folders.chain(roots.map(PathBuf::as_path)))
            .filter_map(|folder| Some(folder.join(mention.path.as_ref()?)))
    }

    fn choose<'a>(
        &self,
        candidates: Vec<(usize, &'a Document)>,
    ) -> Result<Option<usize>, Vec<&'a Document>> {
        let Some((_, first)) = candidates.first() else {
            return Ok(None);
        };
        let all = |holds: &dyn Fn(&Document) -> bool| candidates.iter().all(|(_, it)| holds(it));
        let family = |document: &Document| document.definition.id.as_id().family();
        let may_follow = self.on_several == OnSeveral::Stored || first.definition.format.is_json();
        let chosen = if self.on_several == OnSeveral::Last {
            candidates.last()
        } else if may_follow && all(&|it| it.has_id && family(it) == family(first)) {
            (candidates.iter()).max_by_key(|(_, it)| it.definition.id.as_id().last().minor)
        } else if all(&|it| it.definition.same_text(&first.definition)) {
            candidates.iter().min_by_key(|(_, it)| !it.has_id)
        } else {
            return Err(candidates.into_iter().map(|(_, it)| it).collect());
        };
        Ok(chosen.map(|(index, _)| *index))
    }
}

/// How likely `from` means `other`, of several with one name. In order: the file is called as the
/// name ends; they share more folders; they have one vendor.
fn closeness(from: &Document, other: &Document, mention: &Mention) -> (bool, usize, bool) {
    let shared = |(one, another): (&Path, &Path)| {
        let steps = one.components().zip(another.components());
        steps.take_while(|(one, another)| one == another).count()
    };
    let folders = [from, other].map(|it| it.path.as_deref().and_then(Path::parent));
    let stem = other
        .path
        .as_deref()
        .and_then(|path| path.file_stem()?.to_str());
    let [own, others] = [from, other].map(|it| it.definition.id.as_id().last().vendor);
    let [own_folder, other_folder] = folders;
    (
        stem.is_some_and(|stem| mention.name.rsplit('/').next() == Some(stem)),
        own_folder.zip(other_folder).map_or(0, shared),
        from.path.is_none() && own == others,
    )
}
