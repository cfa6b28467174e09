//! The documents that a schema's `$ref`s can name besides GTS types: [`Names`].

use std::collections::HashMap;

use gts_gateway_id::IdBuf;

use super::uri::absolute_uri;
use crate::Definition;

/// What a name stands for.
#[derive(Debug, Clone)]
pub(crate) enum Target {
    Type(IdBuf),
    /// One of the includes of a type, by its index.
    Include(IdBuf, usize),
}

/// The imports and includes of one definition.
#[derive(Debug, Default)]
pub(crate) struct Names(HashMap<String, Target>);

impl Names {
    /// `base` is the URI of the definition's own document.
    pub(super) fn new(definition: &Definition, base: &str) -> Self {
        let imports = (definition.imports.iter()).map(|it| (&it.name, Target::Type(it.id.clone())));
        let includes = (definition.includes.iter().enumerate())
            .map(|(index, it)| (&it.name, Target::Include(definition.id.clone(), index)));
        let entries = imports.chain(includes).flat_map(|(name, target)| {
            let name = without_fragment(name);
            [name.to_owned(), document_name("", base, name)].map(|name| (name, target.clone()))
        });
        Self(entries.collect())
    }

    /// The target of a `$ref` to `written`, with the arguments of [`document_name`].
    pub(super) fn find(&self, holder: &str, base: &str, written: &str) -> Option<&Target> {
        if self.0.is_empty() {
            return None;
        }
        let as_written = || self.0.get(written).filter(|_| holder.is_empty());
        let name = document_name(holder, base, written);
        self.0.get(&name).or_else(as_written)
    }
}

pub(super) fn without_fragment(uri: &str) -> &str {
    uri.split_once('#').map_or(uri, |(document, _)| document)
}

/// Whether `uri` has a scheme of its own, and is not made up from a GTS identifier.
pub(super) fn is_url(uri: &str) -> bool {
    let is_scheme = |scheme: &str| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && (scheme.chars()).all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    };
    (uri.split_once(':')).is_some_and(|(scheme, _)| scheme != "gts" && is_scheme(scheme))
}

/// The one name of the document that a `$ref` to `written` means: a URL, or else a path from the
/// definition's own document. `holder` is the name of the include that has the `$ref`, or empty,
/// and `base` is the URI around the `$ref`.
pub(super) fn document_name(holder: &str, base: &str, written: &str) -> String {
    let against = [written, base, holder].into_iter().find(|uri| is_url(uri));
    if let Some(url) = against.and_then(|base| absolute_uri(base, written).ok()) {
        return url;
    }
    let folder = match holder.rsplit_once('/') {
        Some((folder, _)) if !written.starts_with('/') => format!("{folder}/"),
        _ => String::new(),
    };
    let path = format!("{folder}{written}");
    let mut steps = Vec::new();
    for step in path.split('/') {
        match (step, steps.last()) {
            (".", _) => {}
            ("..", Some(&last)) if !matches!(last, ".." | "") => drop(steps.pop()),
            _ => steps.push(step),
        }
    }
    steps.join("/")
}
