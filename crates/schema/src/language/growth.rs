//! The size limit on the result of a cast, in any format. Defaults repeat in every item of an
//! array, so without a limit a small event could become huge.

/// The error of a cast whose result is over [`cast_limit`].
pub(crate) const TOO_LARGE: &str =
    "the result is too large: over twice the event's size plus 1 MiB";

/// The most bytes that a cast may produce from a body of `bytes`.
pub(crate) fn cast_limit(bytes: usize) -> usize {
    bytes.saturating_mul(2).saturating_add(1 << 20)
}
