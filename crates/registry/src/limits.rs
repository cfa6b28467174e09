//! Size and nesting limits for documents from any origin: [`parse`].

use std::collections::HashSet;

use gts_gateway_event::json::scan;
use gts_gateway_schema::Definition;
use gts_gateway_schema::imports::MAX_DOCUMENTS;
use serde_json::Value;

use crate::WriteError;

/// The maximum size of one schema, with its includes, or of one instance.
pub const MAX_DOCUMENT_BYTES: usize = 4 << 20;
const MAX_NAME_BYTES: usize = 4096;

/// Reads a JSON document, unless it is too large, nests too deep or repeats a key.
pub fn parse(bytes: &[u8]) -> Result<Value, WriteError> {
    verify_size("the document", bytes.len()).map_err(WriteError::Limit)?;
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let scan = scan(bytes)
        .map_err(|error| WriteError::Limit(format!("the document cannot be read: {error}")))?;
    Ok(scan.root().to_value())
}

pub(super) fn verify(definition: &Definition) -> Result<(), String> {
    let Definition {
        id,
        imports,
        includes,
        ..
    } = definition;
    let names = imports.iter().map(|it| &it.name);
    let mut seen = HashSet::new();
    for name in names.chain(includes.iter().map(|it| &it.name)) {
        if name.is_empty() || name.len() > MAX_NAME_BYTES {
            return Err(format!(
                "the name of an import of `{id}` must have 1 to {MAX_NAME_BYTES} bytes"
            ));
        }
        if !seen.insert(name) {
            return Err(format!("`{id}` imports `{name}` twice"));
        }
    }
    if seen.len() > MAX_DOCUMENTS {
        return Err(format!("`{id}` has more than {MAX_DOCUMENTS} imports"));
    }
    let included: usize = includes.iter().map(|it| it.text.len()).sum();
    verify_size(&format!("`{id}`"), definition.text.len() + included)
}

fn verify_size(what: &str, bytes: usize) -> Result<(), String> {
    if bytes <= MAX_DOCUMENT_BYTES {
        return Ok(());
    }
    Err(format!("{what} has {bytes} bytes; the limit is 4 MiB"))
}
