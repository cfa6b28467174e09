//! Reads a stream as UTF-8, whichever byte-order mark it starts with.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Decoder, Encoding, UTF_8};

/// Removes a byte-order mark, and converts UTF-16. Invalid UTF-8 is kept, so that the verdict
/// reports it.
pub(super) fn as_utf8(mut input: impl Read + 'static) -> io::Result<Box<dyn Read>> {
    let mut start = Vec::new();
    input.by_ref().take(3).read_to_end(&mut start)?;
    let (encoding, mark) = Encoding::for_bom(&start).unwrap_or((UTF_8, 0));
    let input = Cursor::new(start.split_off(mark)).chain(input);
    if encoding == UTF_8 {
        return Ok(Box::new(input));
    }
    let decoder = Some(encoding.new_decoder_without_bom_handling());
    Ok(Box::new(Transcoded {
        input: BufReader::new(input),
        decoder,
        ready: Cursor::default(),
    }))
}

struct Transcoded<R> {
    input: R,
    /// `None` once the input has ended.
    decoder: Option<Decoder>,
    ready: Cursor<Vec<u8>>,
}

impl<R: BufRead> Read for Transcoded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let (true, Some(decoder)) = (self.ready.fill_buf()?.is_empty(), &mut self.decoder) {
            let bytes = self.input.fill_buf()?;
            let is_last = bytes.is_empty();
            let mut text = String::with_capacity(bytes.len() * 2 + 8);
            let (result, read) =
                decoder.decode_to_string_without_replacement(bytes, &mut text, is_last);
            let mut text = text.into_bytes();
            if matches!(result, encoding_rs::DecoderResult::Malformed(..)) {
                // This byte is never valid UTF-8, so the event is rejected as malformed, not
                // silently repaired.
                text.push(0xFF);
            }
            self.input.consume(read);
            self.ready = Cursor::new(text);
            self.decoder.take_if(|_| is_last);
        }
        self.ready.read(buffer)
    }
}
