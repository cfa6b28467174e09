//! Finds the subschema that a reference names.

use std::sync::{Arc, LazyLock};

use gts_gateway_id::IdBuf;
use serde_json::Value;

use super::{Linker, Place};
use crate::json::dialect::{MAX_POINTER_BYTES, is_schema_place};
use crate::json::outline::{Outline, Resource};
use crate::json::uri::absolute_uri;
use crate::json::{Ix, Target};
use crate::violation::clip;
use crate::{Definition, Format};

static META_SCHEMAS: LazyLock<Vec<Arc<Outline>>> = LazyLock::new(|| {
    use referencing::meta::*;
    let documents = [
        &DRAFT4,
        &DRAFT6,
        &DRAFT7,
        &DRAFT201909,
        &DRAFT201909_APPLICATOR,
        &DRAFT201909_CONTENT,
        &DRAFT201909_CORE,
        &DRAFT201909_FORMAT,
        &DRAFT201909_META_DATA,
        &DRAFT201909_VALIDATION,
        &DRAFT202012,
        &DRAFT202012_APPLICATOR,
        &DRAFT202012_CONTENT,
        &DRAFT202012_CORE,
        &DRAFT202012_FORMAT_ANNOTATION,
        &DRAFT202012_META_DATA,
        &DRAFT202012_UNEVALUATED,
        &DRAFT202012_VALIDATION,
    ];
    let outline = |(index, json): (usize, &LazyLock<Arc<Value>>)| {
        let id = IdBuf::parse(&format!("gts.json_schema.drafts._.meta_schema.v{index}~")).ok()?;
        let definition = Definition::from_text(id, Format::JsonSchema, "true").ok()?;
        Some(Arc::new(Outline::new(
            Arc::new(definition),
            Arc::clone(json),
        )))
    };
    documents
        .into_iter()
        .enumerate()
        .filter_map(outline)
        .collect()
});

impl Linker<'_, '_> {
    /// The target of `$ref`, `$dynamicRef` or `$recursiveRef`.
    pub(super) fn follow(
        &mut self,
        from: &Place,
        resource: &Resource,
        keyword: &str,
        uri: &str,
    ) -> Option<Ix> {
        match self.resolve(from, resource, keyword != "$ref", uri) {
            Ok((document, pointer)) => Some(self.enter(from, document, pointer)),
            Err(cause) => {
                self.refuse(
                    from,
                    keyword,
                    &format!(
                        "`{keyword}` to {} cannot be resolved: {cause}",
                        clip(uri, 1100)
                    ),
                );
                None
            }
        }
    }

    fn resolve(
        &mut self,
        from: &Place,
        base: &Resource,
        is_dynamic: bool,
        uri: &str,
    ) -> Result<(usize, String), String> {
        let (uri, fragment) = uri.split_once('#').unwrap_or((uri, ""));
        let fragment = percent_encoding::percent_decode_str(fragment).decode_utf8_lossy();
        let (document, start) = if uri.is_empty() {
            (from.document, base.pointer.clone())
        } else {
            self.find_resource(from.document, &base.uri, uri)?
        };
        let outline = self.documents.get(document).ok_or("no such document")?;
        let resource = outline.resource_around(&start).ok_or("no such document")?;
        if is_dynamic
            && resource.dynamic_anchors.contains_key(&*fragment)
            && let Some(outermost) = from.scope.get(&*fragment)
        {
            return Ok(outermost.clone());
        }
        let pointer = if fragment.is_empty() || fragment.starts_with('/') {
            format!("{start}{fragment}")
        } else {
            resource
                .anchors
                .get(&*fragment)
                .ok_or("there is no such anchor")?
                .clone()
        };
        match outline
            .json
            .pointer(&pointer)
            .filter(|_| pointer.len() <= MAX_POINTER_BYTES)
        {
            Some(target @ (Value::Object(_) | Value::Bool(_))) => {
                if !is_schema_place(&pointer) && self.verified.insert((document, pointer.clone())) {
                    self.faults
                        .extend(outline.draft_faults(target, &pointer, resource.dialect));
                }
                Ok((document, pointer))
            }
            Some(_) => Err("what it points at is not a schema".to_owned()),
            None => Err("it points at nothing".to_owned()),
        }
    }

    /// The document and pointer of the resource that `written` names, in the document `from` and
    /// under the URI `base`.
    fn find_resource(
        &mut self,
        from: usize,
        base: &str,
        written: &str,
    ) -> Result<(usize, String), String> {
        let holder = Arc::clone(self.documents.get(from).ok_or("no such document")?);
        let absolute = absolute_uri(base, written);
        if let Some(resource) = (absolute.as_ref().ok()).and_then(|uri| holder.resource_named(uri))
        {
            return Ok((from, resource.pointer.clone()));
        }
        let holder_name = holder.definition.included_as.as_deref().unwrap_or_default();
        let outline = match holder.names.find(holder_name, base, written) {
            Some(target) => (self.lookup)(target).map_err(|cause| match target {
                Target::Type(id) => format!("it stands for {id}, and {cause}"),
                Target::Include(..) => cause,
            })?,
            None => self.find_by_uri(&absolute?)?,
        };
        let known = self
            .documents
            .iter()
            .position(|known| Arc::ptr_eq(known, &outline));
        let document = known.unwrap_or_else(|| {
            self.documents.push(outline);
            self.documents.len() - 1
        });
        Ok((document, String::new()))
    }

    /// A registered type, or a draft's meta-schema.
    fn find_by_uri(&mut self, uri: &str) -> Result<Arc<Outline>, String> {
        if let Some(id) = uri
            .strip_prefix("gts:///")
            .filter(|id| id.trim_start().starts_with("gts"))
        {
            let id = IdBuf::parse(id)
                .map_err(|error| format!("it is not a valid GTS identifier: {error}"))?;
            (self.lookup)(&Target::Type(id))
        } else {
            let is_draft = uri.contains("//json-schema.org/");
            let found = is_draft
                .then(|| {
                    META_SCHEMAS
                        .iter()
                        .find(|outline| outline.resource_named(uri).is_some())
                })
                .flatten();
            let cause = "no file, reference or registered schema has that name; nothing is fetched";
            Ok(Arc::clone(found.ok_or(cause)?))
        }
    }
}
