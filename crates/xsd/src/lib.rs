//! XML Schema 1.0 and 1.1, through `xsd-schema`: [`Xsd`] validates. It has no attributes,
//! compatibility or casts.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod assertions;
mod document;
mod expansion;
mod patterns;
mod prescan;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};

use gts_gateway_event::BodyError;
use xsd_schema::validation::{SchemaValidator, ValidationFlags};
use xsd_schema::{
    EmbeddedLoader, SchemaError, SchemaResolver, SchemaSet, SchemaSetBuilder, XsdVersion,
};

use self::prescan::{DIRECTIVE, Prescan};

/// How many compiled schemas a thread keeps.
const MAX_KEPT: usize = 64;
/// How many bytes of names from events a compiled schema may gather before it is compiled anew.
const MAX_GATHERED_NAMES: usize = 512 << 10;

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

/// A checked XML Schema.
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

/// A compiled schema cannot be shared between threads, and it keeps every name that it meets in an
/// event. So each thread compiles its own, and drops one that has grown.
struct Kept {
    of: Weak<Verified>,
    compiled: Compiled,
    own_names: usize,
}

thread_local! {
    /// The most recently used comes last.
    static KEPT: RefCell<Vec<Kept>> = const { RefCell::new(Vec::new()) };
}

impl Xsd {
    /// Reads the schema as XSD 1.1, which includes 1.0, unless `version` says `1.0`.
    pub fn compile(text: &str, version: Option<&str>) -> Result<Self, XsdError> {
        let version = if version == Some("1.0") {
            XsdVersion::V1_0
        } else {
            XsdVersion::V1_1
        };
        // Parsing bounds the depth for the survey, which bounds the work of compiling.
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

    pub fn validate(&self, body: &[u8]) -> Result<(), BodyError> {
        let kept = self
            .take_compiled()
            .map_err(|error_at| BodyError::Malformed(error_at.message))?;
        let verdict = catch_unwind(AssertUnwindSafe(|| {
            kept.compiled.with_dependent(|set, validator| {
                document::validate(set, validator, &self.0.prescan, body)
            })
        }));
        let verdict = verdict.map_err(|_| {
            BodyError::Malformed("the XSD validator failed on this body".to_owned())
        })?;
        if kept.compiled.borrow_owner().name_table.heap_bytes()
            <= 2 * kept.own_names + MAX_GATHERED_NAMES
        {
            KEPT.with_borrow_mut(|all| all.push(kept));
        }
        verdict
    }

    fn take_compiled(&self) -> Result<Kept, XsdError> {
        let of = Arc::downgrade(&self.0);
        KEPT.with_borrow_mut(|all| {
            all.retain(|kept| kept.of.strong_count() > 0);
            if let Some(at) = all.iter().rposition(|kept| kept.of.ptr_eq(&of)) {
                return Ok(all.remove(at));
            }
            if all.len() >= MAX_KEPT {
                all.remove(0);
            }
            let compiled = build(parse(&self.0.text, self.0.version)?)?;
            Ok(Kept {
                of,
                own_names: compiled.borrow_owner().name_table.heap_bytes(),
                compiled,
            })
        })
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
