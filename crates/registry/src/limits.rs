//! Size and nesting limits for documents from any origin: [`parse`].

use gts_gateway_event::json::scan;
use gts_gateway_schema::Definition;
use serde_json::Value;

use crate::WriteError;

/// The maximum size of one schema or instance.
pub const MAX_DOCUMENT_BYTES: usize = 4 << 20;

/// Reads a JSON document, unless it is too large, nests too deep or repeats a key.
pub fn parse(bytes: &[u8]) -> Result<Value, WriteError> {
    verify_size("the document", bytes.len()).map_err(WriteError::Limit)?;
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let scan = scan(bytes)
        .map_err(|error| WriteError::Limit(format!("the document cannot be read: {error}")))?;
    Ok(scan.root().to_value())
}

pub(super) fn verify(definition: &Definition) -> Result<(), String> {
    verify_size(&format!("`{}`", definition.id), definition.text.len())
}

fn verify_size(what: &str, bytes: usize) -> Result<(), String> {
    if bytes <= MAX_DOCUMENT_BYTES {
        return Ok(());
    }
    Err(format!("{what} has {bytes} bytes; the limit is 4 MiB"))
}
