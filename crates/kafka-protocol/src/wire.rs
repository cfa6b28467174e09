//! Kafka's primitive types. A [`Reader`] reads them, and a [`Writer`] writes them into a [`Frame`].

use bytes::{BufMut, Bytes, BytesMut};
use smallvec::{SmallVec, smallvec};

/// A value of at least this size goes into a frame without a copy.
const SHARED_BYTES: usize = 4096;

/// Why a connection cannot go on.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    /// The bytes are not what the protocol says.
    #[error("{0}")]
    Malformed(&'static str),
    /// The proxy does not offer this request, or not in this version.
    #[error("version {version} of the request with the API key {key} is not offered")]
    NotOffered {
        /// The request's API key.
        key: i16,
        /// Its version.
        version: i16,
    },
    /// The request needs a login first.
    #[error("a {0} request came before a login")]
    NotLoggedIn(&'static str),
}

pub(crate) type Result<T> = std::result::Result<T, ProtocolError>;

const CUT_SHORT: ProtocolError =
    ProtocolError::Malformed("a length or a count is greater than the bytes that follow");
const LONG_VARINT: ProtocolError = ProtocolError::Malformed("a varint is too long");

/// A request or a response with its size in front, in pieces for one vectored write.
#[derive(Debug, Clone)]
pub struct Frame(SmallVec<[Bytes; 1]>);

impl Frame {
    /// Its pieces, in order.
    pub fn pieces(&self) -> &[Bytes] {
        &self.0
    }

    /// How many bytes it has.
    pub fn size(&self) -> usize {
        self.0.iter().map(Bytes::len).sum()
    }

    /// Its bytes in one piece.
    pub fn to_bytes(&self) -> Bytes {
        self.0.concat().into()
    }
}

/// The bytes start with their size.
impl From<Bytes> for Frame {
    fn from(bytes: Bytes) -> Self {
        Self(smallvec![bytes])
    }
}

/// Reads from the front of a slice. It allocates nothing.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub(crate) fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or(CUT_SHORT)
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk().ok_or(CUT_SHORT)?;
        self.0 = rest;
        Ok(*first)
    }

    #[inline]
    pub(crate) fn i8(&mut self) -> Result<i8> {
        self.array().map(i8::from_be_bytes)
    }

    pub(crate) fn i16(&mut self) -> Result<i16> {
        self.array().map(i16::from_be_bytes)
    }

    pub(crate) fn i32(&mut self) -> Result<i32> {
        self.array().map(i32::from_be_bytes)
    }

    pub(crate) fn i64(&mut self) -> Result<i64> {
        self.array().map(i64::from_be_bytes)
    }

    /// Bits past the type's width are an error. Peers differ in what they make of them.
    #[inline]
    fn unsigned(&mut self, bits: u32) -> Result<u64> {
        let (mut value, mut shift) = (0, 0);
        while shift < bits {
            let [byte] = self.array()?;
            let part = u64::from(byte & 0x7f);
            if bits - shift < 7 && part >> (bits - shift) != 0 {
                break;
            }
            value |= part << shift;
            if byte < 0x80 {
                return Ok(value);
            }
            shift += 7;
        }
        Err(LONG_VARINT)
    }

    pub(crate) fn unsigned_varint(&mut self) -> Result<u32> {
        self.unsigned(32).map(|value| value as u32)
    }

    #[inline]
    pub(crate) fn varint(&mut self) -> Result<i32> {
        self.unsigned(32).map(|value| unzigzag(value) as i32)
    }

    #[inline]
    pub(crate) fn varlong(&mut self) -> Result<i64> {
        self.unsigned(64).map(unzigzag)
    }

    /// The bytes of a length that was just read. -1 stands for null.
    #[inline]
    pub(crate) fn nullable(&mut self, length: i64) -> Result<Option<&'a [u8]>> {
        match usize::try_from(length) {
            Ok(length) => self.take(length).map(Some),
            Err(_) if length == -1 => Ok(None),
            Err(_) => Err(ProtocolError::Malformed("a length is negative")),
        }
    }

    /// Bytes after their length as a varint, as a record has them.
    #[inline]
    pub(crate) fn varint_bytes(&mut self) -> Result<Option<&'a [u8]>> {
        let length = self.varint()?;
        self.nullable(length.into())
    }

    /// A count of items that take at least a byte each.
    pub(crate) fn count(&self, count: i64) -> Result<usize> {
        let count = usize::try_from(count).ok();
        count.filter(|it| *it <= self.0.len()).ok_or(CUT_SHORT)
    }

    pub(crate) fn skip_tags(&mut self) -> Result<()> {
        for _ in 0..self.unsigned_varint()? {
            self.tag()?;
        }
        Ok(())
    }

    /// The number and the bytes of one tagged field.
    pub(crate) fn tag(&mut self) -> Result<(u32, &'a [u8])> {
        let (tag, size) = (self.unsigned_varint()?, self.unsigned_varint()?);
        Ok((tag, self.take(size as usize)?))
    }
}

#[inline]
fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}

pub(crate) fn put_unsigned(out: &mut impl BufMut, mut value: u64) {
    while value >= 0x80 {
        out.put_u8(value as u8 | 0x80);
        value >>= 7;
    }
    out.put_u8(value as u8);
}

pub(crate) fn put_varint(out: &mut impl BufMut, value: i64) {
    put_unsigned(out, ((value << 1) ^ (value >> 63)) as u64);
}

/// Builds a [`Frame`].
pub(crate) struct Writer {
    /// The first piece, which starts with room for the size, and those that follow it.
    finished: Option<(BytesMut, Vec<Bytes>)>,
    pub(crate) out: BytesMut,
}

impl Writer {
    pub(crate) fn new() -> Self {
        let mut out = BytesMut::with_capacity(256);
        out.put_i32(0);
        Self {
            finished: None,
            out,
        }
    }

    pub(crate) fn put_shared(&mut self, bytes: &Bytes) {
        if bytes.len() < SHARED_BYTES {
            return self.out.put_slice(bytes);
        }
        let before = self.out.split();
        match &mut self.finished {
            Some((_, pieces)) => pieces.extend([before.freeze(), bytes.clone()]),
            None => self.finished = Some((before, vec![bytes.clone()])),
        }
    }

    pub(crate) fn finish(self) -> Frame {
        let (mut first, rest) = match self.finished {
            Some((first, mut rest)) => {
                rest.push(self.out.freeze());
                (first, rest)
            }
            None => (self.out, Vec::new()),
        };
        let size = first.len() - 4 + rest.iter().map(Bytes::len).sum::<usize>();
        if let Some(room) = first.first_chunk_mut() {
            *room = (size as i32).to_be_bytes();
        }
        let rest = rest.into_iter().filter(|piece| !piece.is_empty());
        Frame([first.freeze()].into_iter().chain(rest).collect())
    }
}
