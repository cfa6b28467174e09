//! What a string, an integer or bytes become under a mask, in every format: [`Masker`].

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use gts_gateway_event::Mask;
use ring::hmac;
use uuid::Uuid;

/// What `redact` leaves of a string. It is one token of a subject.
pub const REDACTED: &str = "REDACTED";
pub(crate) const NIL_UUID: &str = "00000000-0000-0000-0000-000000000000";

/// The key of `hash`, which is HMAC-SHA-256. Cheap to clone.
#[derive(Clone)]
pub struct MaskKey(Arc<hmac::Key>);

impl MaskKey {
    /// The fewest bytes that a key may have.
    pub const MIN_BYTES: usize = 32;

    /// The key of this secret, unless that is too short.
    pub fn new(secret: &[u8]) -> Option<Self> {
        (secret.len() >= Self::MIN_BYTES)
            .then(|| Self(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, secret))))
    }
}

impl fmt::Debug for MaskKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

/// Masks scalar values. Each format decides what stands in where a function gives `None`.
#[derive(Debug, Clone)]
pub(crate) struct Masker(Option<MaskKey>);

impl Masker {
    /// The bits of an integer's hash: as many as a JavaScript number holds.
    pub(crate) const WIDE: u32 = 53;
    /// The same for an integer of 32 bits.
    pub(crate) const NARROW: u32 = 31;

    pub(super) fn new(key: Option<&MaskKey>) -> Self {
        Self(key.cloned())
    }

    /// The hash of `clear`, if that is the mask.
    #[inline]
    pub(crate) fn digest(&self, with: Mask, clear: &[u8]) -> Option<[u8; 32]> {
        let key = self.0.as_ref().filter(|_| with == Mask::Hash)?;
        hmac::sign(&key.0, clear).as_ref().try_into().ok()
    }

    /// The hash of `clear` as a UUID of version 8, if that is the mask.
    pub(crate) fn uuid(&self, with: Mask, clear: &[u8]) -> Option<Uuid> {
        let digest = self.digest(with, clear)?;
        Some(uuid::Builder::from_custom_bytes(*digest.first_chunk()?).into_uuid())
    }

    /// Appends the masked form of a string. Only `keep_last` can write what JSON must escape.
    ///
    /// The hash of a UUID is a UUID whatever its field's type, so that it joins across types.
    #[inline]
    pub(crate) fn text(&self, with: Mask, clear: &[u8], out: &mut Vec<u8>) {
        if let (Mask::KeepLast(Reverse(count)), Ok(clear)) = (with, std::str::from_utf8(clear)) {
            // A value that is no longer than what is kept would be shown whole.
            let (length, count) = (clear.chars().count(), usize::from(count.get()));
            let hidden = if length > count {
                length - count
            } else {
                length
            };
            let tail = clear.char_indices().nth(hidden);
            out.resize(out.len() + hidden, b'*');
            let tail = tail.and_then(|(at, _)| clear.get(at..));
            out.extend_from_slice(tail.unwrap_or_default().as_bytes());
        } else if with == Mask::Hash
            && clear.len() == NIL_UUID.len()
            && Uuid::try_parse_ascii(clear).is_ok()
            && let Some(uuid) = self.uuid(with, clear)
        {
            out.extend_from_slice(uuid.hyphenated().encode_lower(&mut [0; 36]).as_bytes());
        } else if let Some(digest) = self.digest(with, clear) {
            let digit = |nibble: u8| nibble + if nibble < 10 { b'0' } else { b'a' - 10 };
            let digits = digest.map(|byte| [digit(byte >> 4), digit(byte & 15)]);
            out.extend_from_slice(digits.as_flattened());
        } else {
            out.extend_from_slice(REDACTED.as_bytes());
        }
    }

    /// The masked form of an integer, which is never negative. A hash has `bits` bits.
    pub(crate) fn integer(&self, with: Mask, clear: i128, bits: u32) -> Option<i64> {
        if let Mask::KeepLast(Reverse(count)) = with {
            let unit = 10_u128.checked_pow(count.get().into())?;
            let last = (clear.unsigned_abs() >= unit).then(|| clear.unsigned_abs() % unit)?;
            return i64::try_from(last).ok();
        }
        let digest = self.digest(with, itoa::Buffer::new().format(clear).as_bytes())?;
        i64::try_from(u64::from_be_bytes(*digest.first_chunk()?) >> (64 - bits)).ok()
    }
}
