//! [`decode`]: turns a file's bytes into text, whichever encoding and line ends it uses.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8};

use crate::{Fault, Span};

/// Decodes UTF-8, or UTF-16 with a byte-order mark. Every line then ends in `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, Fault> {
    let (encoding, bom_length) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, had_errors) =
        encoding.decode_without_bom_handling(bytes.get(bom_length..).unwrap_or_default());
    let bad = if had_errors {
        text.find(char::REPLACEMENT_CHARACTER)
    } else {
        text.find('\0')
    };
    if let Some(at) = bad {
        let line = text.bytes().take(at).filter(|byte| *byte == b'\n').count() as u32 + 1;
        let mut fault = Fault::error(format!("the text is not {}", encoding.name()))
            .help("save it as UTF-8, or as UTF-16 with a byte-order mark");
        fault.span = Some(Span {
            file: Path::new("-").into(),
            line,
            column: 1,
        });
        return Err(fault);
    }
    Ok(if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into_owned()
    })
}
