//! Confluent's wire format: a [`SchemaId`] before the payload or in a header, and for Protobuf the
//! message indexes after it.

use std::fmt;

use smallvec::{SmallVec, smallvec};

/// The header that holds the frame of a record's value, which then has none.
pub const VALUE_HEADER: &str = "__value_schema_id";
/// The same for a record's key. The gateway passes it on unread.
pub const KEY_HEADER: &str = "__key_schema_id";

/// No schema nests its messages deeper.
const MAX_INDEXES: u32 = 64;

/// How a frame names its schema.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum SchemaId {
    /// After the byte 0.
    Number(u32),
    /// After the byte 1.
    Guid([u8; 16]),
}

/// The path to a message in a Protobuf file: its position at each level of nesting.
pub type Indexes = SmallVec<[u32; 4]>;

/// Why bytes are no frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FrameError {
    /// The first byte is neither 0 nor 1, or there is none.
    NoMagic,
    /// The bytes end within the schema id.
    CutId {
        /// The length of a frame of this kind.
        needed: usize,
        /// The length that is there.
        found: usize,
    },
    /// The bytes end within the message indexes.
    CutIndexes,
    /// A count or an index is negative or too large.
    BadIndex,
}

/// Whether `bytes` start as a frame does. No JSON text and no Protobuf message does.
#[inline]
pub fn has_magic(bytes: &[u8]) -> bool {
    matches!(bytes, [0 | 1, ..])
}

impl SchemaId {
    /// The id at the start of `bytes`, and what follows it.
    #[inline]
    pub fn read(bytes: &[u8]) -> Result<(Self, &[u8]), FrameError> {
        let cut = |needed| FrameError::CutId {
            needed,
            found: bytes.len(),
        };
        match bytes {
            [0, rest @ ..] => {
                let (id, rest) = rest.split_first_chunk().ok_or(cut(5))?;
                Ok((Self::Number(u32::from_be_bytes(*id)), rest))
            }
            [1, rest @ ..] => {
                let (guid, rest) = rest.split_first_chunk().ok_or(cut(17))?;
                Ok((Self::Guid(*guid), rest))
            }
            _ => Err(FrameError::NoMagic),
        }
    }

    /// Appends the magic byte and the id.
    pub fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::Number(id) => out.extend([0].into_iter().chain(id.to_be_bytes())),
            Self::Guid(guid) => out.extend([1].into_iter().chain(guid)),
        }
    }
}

/// The message indexes at the start of `bytes`, and what follows them. A count of 0 stands for the
/// first message.
#[inline]
pub fn read_indexes(mut bytes: &[u8]) -> Result<(Indexes, &[u8]), FrameError> {
    let indexes = match read_index(&mut bytes)? {
        0 => smallvec![0],
        count @ ..=MAX_INDEXES => (0..count)
            .map(|_| read_index(&mut bytes))
            .collect::<Result<_, _>>()?,
        _ => return Err(FrameError::BadIndex),
    };
    Ok((indexes, bytes))
}

/// Reads a zigzag varint of 32 bits that is not negative.
#[inline]
fn read_index(bytes: &mut &[u8]) -> Result<u32, FrameError> {
    let mut zigzag = 0_u64;
    for shift in (0..32).step_by(7) {
        let byte = *bytes.split_off_first().ok_or(FrameError::CutIndexes)?;
        zigzag |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            let fitting = u32::try_from(zigzag).ok().filter(|value| value % 2 == 0);
            return fitting.map(|value| value / 2).ok_or(FrameError::BadIndex);
        }
    }
    Err(FrameError::BadIndex)
}

/// Appends message indexes, as Confluent's serializers write them.
pub fn write_indexes(indexes: &[u32], out: &mut Vec<u8>) {
    if indexes == [0] {
        return out.push(0);
    }
    write_length(indexes.len(), out);
    for index in indexes {
        write_length(*index as usize, out);
    }
}

/// Appends a zigzag varint that is not negative, which is also how Avro writes a length.
pub fn write_length(length: usize, out: &mut Vec<u8>) {
    let mut zigzag = (length as u64) << 1;
    while zigzag >= 0x80 {
        out.push(zigzag as u8 | 0x80);
        zigzag >>= 7;
    }
    out.push(zigzag as u8);
}

impl fmt::Display for SchemaId {
    /// A GUID is written as a UUID, as registries want it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(id) => write!(f, "{id}"),
            Self::Guid(guid) => guid.iter().enumerate().try_for_each(|(at, byte)| {
                let dash = if matches!(at, 4 | 6 | 8 | 10) {
                    "-"
                } else {
                    ""
                };
                write!(f, "{dash}{byte:02x}")
            }),
        }
    }
}

impl fmt::Display for FrameError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoMagic => f.write_str("a frame starts with the byte 0 or 1"),
            Self::CutId { needed, found } => write!(
                f,
                "the frame is cut off: with its schema id it takes {needed} bytes, but there are {found}"
            ),
            Self::CutIndexes => f.write_str("the frame is cut off in its message indexes"),
            Self::BadIndex => write!(
                f,
                "the frame has a message index that is negative or too large, or over {MAX_INDEXES} of them"
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_reads_back_and_every_cut_is_named() {
        let guid = *b"\x01\x23\x45\x67\x89\xab\xcd\xef\x00\x11\x22\x33\x44\x55\x66\x77";
        for (id, text) in [
            (SchemaId::Number(100_007), "100007"),
            (SchemaId::Guid(guid), "01234567-89ab-cdef-0011-223344556677"),
        ] {
            let mut bytes = Vec::new();
            id.write(&mut bytes);
            let needed = bytes.len();
            for found in 1..needed {
                let cut = FrameError::CutId { needed, found };
                assert_eq!(SchemaId::read(&bytes[..found]), Err(cut));
            }
            bytes.push(9);
            assert_eq!(SchemaId::read(&bytes), Ok((id, &[9][..])));
            assert_eq!(id.to_string(), text);
        }
        assert_eq!(SchemaId::read(b"{}"), Err(FrameError::NoMagic));
    }

    #[test]
    fn message_indexes_are_zigzag_varints_after_their_count() {
        let written: [(&[u8], &[u32]); 4] = [
            (&[0], &[0]),
            (&[2, 2], &[1]),
            (&[4, 0, 4], &[0, 2]),
            (&[2, 0x80, 1], &[64]),
        ];
        for (bytes, indexes) in written {
            assert_eq!(read_indexes(bytes), Ok((indexes.into(), &[][..])));
            let mut out = Vec::new();
            write_indexes(indexes, &mut out);
            assert_eq!(out, bytes);
        }
        assert_eq!(read_indexes(&[2, 0, 8]), Ok((smallvec![0], &[8][..])));
        let refused: [(&[u8], FrameError); 7] = [
            (&[], FrameError::CutIndexes),
            (&[4, 2], FrameError::CutIndexes),
            (&[2, 0x80], FrameError::CutIndexes),
            (&[1], FrameError::BadIndex),
            (&[2, 3], FrameError::BadIndex),
            (&[0x82, 1], FrameError::BadIndex),
            (&[2, 0xfe, 0xff, 0xff, 0xff, 0x7f], FrameError::BadIndex),
        ];
        for (bytes, error) in refused {
            assert_eq!(read_indexes(bytes), Err(error), "{bytes:?}");
        }
    }
}
