//! The four codecs of a batch, under a limit on what they inflate to: [`Compression`].

use std::cell::RefCell;
use std::io::{Read, Write};

use bytes::Bytes;
use lz4_flex::frame::{BlockSize, FrameDecoder, FrameEncoder, FrameInfo};
use zstd::zstd_safe::{self, CCtx, DCtx};

use super::BatchError;
use crate::wire::Reader;

/// Starts Snappy in blocks, as the Java client writes it. Two versions of four bytes follow.
const XERIAL_MAGIC: &[u8] = b"\x82SNAPPY\0";
/// No Snappy block inflates by more: a copy of 64 bytes takes three.
const MAX_SNAPPY_RATIO: usize = 22;
/// Batches are compressed again on the way to a peer, so speed counts for more than size.
const ZSTD_LEVEL: i32 = 1;

thread_local! {
    /// A context takes longer to make than a small batch takes to inflate.
    static ZSTD_READER: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
    static ZSTD_WRITER: RefCell<CCtx<'static>> = RefCell::new(CCtx::create());
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Compression {
    None,
    Gzip,
    Snappy,
    Lz4,
    Zstd,
}

impl Compression {
    pub(super) fn of(attributes: i16) -> Result<Self, BatchError> {
        match attributes & 0b111 {
            0 => Ok(Self::None),
            1 => Ok(Self::Gzip),
            2 => Ok(Self::Snappy),
            3 => Ok(Self::Lz4),
            4 => Ok(Self::Zstd),
            _ => Err(BatchError::malformed("its compression is not known")),
        }
    }

    /// Inflates all of `body`. Bytes that the codec leaves over are an error, as a peer might read them.
    pub(super) fn inflate(self, body: Bytes, limit: usize) -> Result<Bytes, BatchError> {
        let mut out = Vec::new();
        let read = |decoder: &mut dyn Read, out: &mut Vec<u8>| {
            out.reserve((body.len() * 4).min(limit));
            let room = (limit - out.len()) as u64 + 1;
            let read = decoder.take(room).read_to_end(out);
            match read.map_err(BatchError::malformed)? {
                _ if out.len() > limit => Err(BatchError::TooLarge(limit)),
                length => Ok(length),
            }
        };
        match self {
            Self::None => return Ok(body),
            Self::Gzip => _ = read(&mut flate2::bufread::MultiGzDecoder::new(&*body), &mut out)?,
            Self::Lz4 => {
                let mut decoder = FrameDecoder::new(&*body);
                read(&mut decoder, &mut out)?;
                if !decoder.get_ref().is_empty() {
                    return Err(BatchError::malformed("bytes follow its LZ4 frame"));
                }
            }
            Self::Snappy => inflate_snappy(&body, limit, &mut out)?,
            Self::Zstd => out = inflate_zstd(&body, limit)?,
        }
        Ok(out.into())
    }

    /// Appends the compressed `records` to `out`.
    pub(super) fn compress(self, records: &[u8], out: &mut Vec<u8>) -> Result<(), BatchError> {
        match self {
            Self::None => out.extend_from_slice(records),
            Self::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(out, flate2::Compression::fast());
                let written = encoder.write_all(records).and_then(|()| encoder.finish());
                written.map_err(BatchError::malformed)?;
            }
            Self::Snappy => {
                let block = snap::raw::Encoder::new().compress_vec(records);
                out.extend(block.map_err(BatchError::malformed)?);
            }
            Self::Lz4 => {
                // The Java client reads only independent blocks, which are the default.
                let frame = FrameInfo::new().block_size(BlockSize::Max64KB);
                let mut encoder = FrameEncoder::with_frame_info(frame, out);
                encoder.write_all(records).map_err(BatchError::malformed)?;
                encoder.finish().map_err(BatchError::malformed)?;
            }
            Self::Zstd => {
                let mut frame = Vec::with_capacity(zstd_safe::compress_bound(records.len()));
                ZSTD_WRITER
                    .with_borrow_mut(|writer| writer.compress(&mut frame, records, ZSTD_LEVEL))
                    .map_err(|code| BatchError::malformed(zstd_safe::get_error_name(code)))?;
                out.extend(frame);
            }
        }
        Ok(())
    }
}

fn inflate_snappy(body: &[u8], limit: usize, out: &mut Vec<u8>) -> Result<(), BatchError> {
    let mut add_block = |block: &[u8]| {
        let length = snap::raw::decompress_len(block).map_err(BatchError::malformed)?;
        let start = out.len();
        if length > block.len() * MAX_SNAPPY_RATIO {
            return Err(BatchError::malformed("a Snappy block has a wrong length"));
        } else if length > limit - start {
            return Err(BatchError::TooLarge(limit));
        }
        out.resize(start + length, 0);
        let room = out.get_mut(start..).unwrap_or_default();
        let inflated = snap::raw::Decoder::new().decompress(block, room);
        inflated.map(drop).map_err(BatchError::malformed)
    };
    let Some(mut blocks) = body.strip_prefix(XERIAL_MAGIC).map(Reader) else {
        return add_block(body);
    };
    blocks.take(8)?;
    while !blocks.0.is_empty() {
        let length = blocks.i32()?;
        add_block(blocks.nullable(length.into())?.unwrap_or_default())?;
    }
    Ok(())
}

/// It inflates in one pass, so a frame cannot ask for a window. A frame need not state its size,
/// so the room grows until it fits.
fn inflate_zstd(body: &[u8], limit: usize) -> Result<Vec<u8>, BatchError> {
    let stated = zstd_safe::get_frame_content_size(body).ok().flatten();
    let mut room = stated.map_or((body.len() * 16).max(64 << 10), |size| size as usize);
    loop {
        let mut out = Vec::with_capacity(room.min(limit));
        let inflated = ZSTD_READER.with_borrow_mut(|reader| reader.decompress(&mut out, body));
        match inflated.map_err(zstd_safe::get_error_name) {
            Ok(_) => return Ok(out),
            Err(cause) if !cause.contains("too small") => return Err(BatchError::malformed(cause)),
            Err(_) if room >= limit => return Err(BatchError::TooLarge(limit)),
            Err(_) => room = room.max(1 << 10) * 8,
        }
    }
}
