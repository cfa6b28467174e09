//! [`Marks`]: a bitmap of the bytes at which a JSON string can end.

use wide::u8x16;

/// A bit for each byte, set for a quote, a backslash or a control character, and past the end.
pub(super) struct Marks(Vec<u8>);

impl Marks {
    pub(super) fn of(text: &[u8]) -> Self {
        let bits = |chunk: &[u8; 16]| {
            let bytes = u8x16::new(*chunk);
            // Flipping one bit puts the quote just above the control characters, so one test finds both.
            let flipped = bytes ^ u8x16::splat(0x02);
            let is_low = flipped.min(u8x16::splat(0x20)).cmp_eq(flipped);
            ((is_low | bytes.cmp_eq(u8x16::splat(b'\\'))).move_mask() as u16).to_le_bytes()
        };
        let (chunks, rest) = text.as_chunks();
        let mut last = [0; 16];
        if let Some(start) = last.get_mut(..rest.len()) {
            start.copy_from_slice(rest);
        }
        let mut marks = Vec::with_capacity(chunks.len() + 5);
        marks.extend(chunks.iter().map(bits));
        marks.push(bits(&last));
        marks.extend([[u8::MAX; 2]; 4]);
        Self(marks.into_flattened())
    }

    /// The offset of the first mark from `at` on.
    #[inline(always)]
    pub(super) fn next(&self, mut at: usize) -> usize {
        while let Some(bits) = self.0.get(at / 8..).and_then(<[u8]>::first_chunk) {
            let bits = u64::from_le_bytes(*bits) >> (at % 8);
            if bits != 0 {
                return at + bits.trailing_zeros() as usize;
            }
            at += 56;
        }
        at
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_mark_is_found_from_anywhere() {
        let mut random = fastrand::Rng::with_seed(7);
        for length in 0..300 {
            let mut text = vec![b'a'; length];
            for _ in 0..length.min(4) {
                text[random.usize(..length)] =
                    [b'"', b'\\', 0x1f, random.u8(..)][random.usize(..4)];
            }
            let marks = Marks::of(&text);
            for at in 0..=length {
                let next = (at..length).find(|at| matches!(text[*at], b'"' | b'\\' | 0..0x20));
                assert_eq!(marks.next(at), next.unwrap_or(length), "{text:?} from {at}");
            }
        }
    }
}
