//! The checksum of a stored record: [`seal`] adds it, and [`unseal`] verifies and removes it.
//!
//! It is the last member of the record's JSON object. A record of the first release has none, nor
//! has a value that is no object.

use sha2::{Digest, Sha256};

const MEMBER: &str = r#","$sha256":""#;

/// The checksum of a key and its text.
pub(super) fn checksum(key: &str, text: &str) -> String {
    let hash = Sha256::new().chain_update(key).chain_update("\n");
    hex::encode(hash.chain_update(text).finalize())
}

/// The text to store for the JSON `text`.
pub(crate) fn seal(key: &str, text: &str) -> String {
    match text.strip_suffix('}').filter(|open| *open != "{") {
        Some(open) => format!(r#"{open}{MEMBER}{}"}}"#, checksum(key, text)),
        None => text.to_owned(),
    }
}

/// The JSON text that was sealed, or `None` if `stored` does not match its checksum.
pub(super) fn unseal(key: &str, stored: &str) -> Option<String> {
    let sealed = stored
        .strip_suffix(r#""}"#)
        .and_then(|it| it.rsplit_once(MEMBER));
    match sealed.filter(|(_, sum)| sum.len() == 64 && !sum.contains('"')) {
        Some((open, sum)) => Some(format!("{open}}}")).filter(|text| checksum(key, text) == sum),
        None => Some(stored.to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sealed_record_comes_back_under_its_own_key_only() {
        let own = format!(r#"{{"a":1,"$sha256":"{}"}}"#, "0".repeat(64));
        for text in [r#"{"a":{"b":"c"}}"#, &own] {
            let stored = seal("key", text);
            assert_eq!(unseal("key", &stored).as_deref(), Some(text));
            assert_eq!(unseal("other", &stored), None);
            assert_eq!(unseal("key", &stored.replacen('a', "b", 1)), None);
        }
        for text in ["{}", "true", r#"{"old":"record"}"#] {
            assert_eq!(unseal("key", text).as_deref(), Some(text));
        }
    }
}
