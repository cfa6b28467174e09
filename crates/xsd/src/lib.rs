//! XML Schema 1.0 and 1.1, through `xsd-schema`: [`Xsd`] validates. It has no attributes,
//! compatibility or casts.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod assertions;
mod cache;
mod document;
mod expansion;
mod guard;
mod memory;
mod patterns;
mod prescan;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use gts_gateway_event::BodyError;
use xsd_schema::validation::{SchemaValidator, ValidationFlags};
use xsd_schema::{
    EmbeddedLoader, SchemaError, SchemaResolver, SchemaSet, SchemaSetBuilder, XsdVersion,
};

use self::cache::Cache;
use self::prescan::{DIRECTIVE, Prescan};

/// Why a schema does not compile.
#[derive(Debug, Clone, PartialEq)]
pub struct XsdError {
    /// The line and column, counted from 1.
    pub position: Option<(u32, u32)>,
    /// What is wrong.
    pub message: String,
}

impl XsdError {
    fn new(position: Option<(u32, u32)>, message: String) -> Self {
        Self { position, message }
    }
}

/// An XML Schema that is known to compile.
#[derive(Debug, Clone)]
pub struct Xsd(Arc<Verified>);

#[derive(Debug)]
struct Verified {
    text: String,
    version: XsdVersion,
    prescan: Prescan,
}

self_cell::self_cell!(
    struct Compiled {
        owner: SchemaSet,
        #[not_covariant]
        dependent: SchemaValidator,
    }
);

thread_local! {
    static CACHE: RefCell<Cache> = RefCell::new(Cache::new());
}

impl Xsd {
    /// Reads the schema as XSD 1.1, which includes 1.0, unless `version` says `1.0`.
    pub fn compile(text: &str, version: Option<&str>) -> Result<Self, XsdError> {
        let version = if version == Some("1.0") {
            XsdVersion::V1_0
        } else {
            XsdVersion::V1_1
        };
        // Parsing bounds the depth for the prescan, which bounds the work of compiling.
        let parsed = parse(text, version)?;
        let prescan = Prescan::of(text)?;
        build(parsed)?;
        if matches!(version, XsdVersion::V1_0) {
            // As 1.0, a reference to a missing type would fail only when an event reached it.
            build(parse(text, XsdVersion::V1_1)?)?;
        }
        Ok(Self(Arc::new(Verified {
            text: text.to_owned(),
            version,
            prescan,
        })))
    }

    /// Validates an XML body.
    pub fn validate(&self, body: &[u8]) -> Result<(), BodyError> {
        let entry = CACHE
            .with_borrow_mut(|cache| cache.take(&self.0))
            .map_err(|error| BodyError::Malformed(error.message))?;
        let result = catch_unwind(AssertUnwindSafe(|| {
            entry.compiled.with_dependent(|set, validator| {
                document::validate(set, validator, &self.0.prescan, &entry.expressions, body)
            })
        }));
        // An entry whose validator panicked is dropped.
        let result = result.map_err(|_| {
            BodyError::Malformed("the XSD validator failed on this body".to_owned())
        })?;
        CACHE.with_borrow_mut(|cache| cache.put(entry));
        result
    }
}

fn parse(text: &str, version: XsdVersion) -> Result<SchemaSetBuilder, XsdError> {
    // This loader has the schemas of `xml:` and `xlink:` built in, and reads nothing else.
    let mut resolver = SchemaResolver::with_loader(Box::new(EmbeddedLoader));
    resolver.catalog_mut().add_xml_catalog();
    let builder = SchemaSetBuilder::with_resolver(resolver, version);
    builder
        .add_source(text, "gts://schema/schema.xsd")
        .map_err(|error| compiler_error(&error))
}

fn build(parsed: SchemaSetBuilder) -> Result<Compiled, XsdError> {
    let set = parsed
        .compile()
        .map_err(|error| compiler_error(&error))?
        .into_schema_set();
    let flags = ValidationFlags::PROCESS_ASSERTIONS;
    let compiled = Compiled::new(set, |set| SchemaValidator::new(set, flags));
    let failure = compiled.with_dependent(|_, validator| {
        validator
            .content_model_failures()
            .first()
            .map(|(_, why)| (*why).to_owned())
    });
    match failure {
        Some(why) => Err(XsdError::new(
            None,
            format!("a content model cannot be compiled: {why}"),
        )),
        None => Ok(compiled),
    }
}

fn compiler_error(error: &SchemaError) -> XsdError {
    let narrow = |count: usize| u32::try_from(count.max(1)).unwrap_or(u32::MAX);
    let place = error
        .location()
        .map(|at| (narrow(at.line), narrow(at.column)));
    XsdError::new(place, error.to_string())
}

/// `text` with one global element as its root. `part` is a name, or an XPath that ends in one, as
/// `/xs:schema/xs:element[@name='Order']`.
pub fn excerpt(text: &str, part: &str) -> Result<String, String> {
    let name = part
        .rsplit(['\'', '"'])
        .nth(1)
        .unwrap_or_else(|| part.trim_start_matches('/'));
    if name.contains("--")
        || !name
            .chars()
            .all(|next| next.is_alphanumeric() || "-_.".contains(next))
    {
        return Err(format!("`{part}` does not name a global element"));
    }
    Ok(format!(
        "{}\n<!-- {DIRECTIVE} {name} -->\n",
        text.trim_end()
    ))
}

fn error_at(node: roxmltree::Node<'_, '_>, message: String) -> XsdError {
    let at = node.document().text_pos_at(node.range().start);
    XsdError::new(Some((at.row, at.col)), message)
}
