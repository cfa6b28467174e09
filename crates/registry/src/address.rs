//! Maps a GTS identifier to its xRegistry [`Address`].

use gts_gateway_id::{Id, Scope};

/// The longest id that xRegistry allows.
const MAX_ID_LENGTH: usize = 128;

/// The xRegistry group, schema and version ids of a GTS identifier.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    /// The last segment's vendor.
    pub group: String,
    /// The identifier without its last minor, or the UUID of that if it is too long.
    pub schema: String,
    /// The minor, or `none`.
    pub version: String,
}

/// Returns the xRegistry address of `id`.
pub fn locate(id: Id<'_>) -> Address {
    let family = id.with_minor(None);
    let last = id.last();
    Address {
        group: last.vendor.to_owned(),
        schema: match family.as_str() {
            short if short.len() <= MAX_ID_LENGTH => short.to_owned(),
            _ => family.as_id().uuid(Scope::Id).to_string(),
        },
        version: last
            .minor
            .map_or_else(|| "none".to_owned(), |minor| minor.to_string()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(id: &str) -> Address {
        locate(Id::parse(id).unwrap())
    }

    #[test]
    fn a_major_is_a_schema_in_its_last_vendors_group() {
        let Address {
            group,
            schema,
            version,
        } = address("gts.x.a.b.c.v1.3~abc.d.e.f.v2.10~");
        assert_eq!(
            [group, schema, version],
            ["abc", "gts.x.a.b.c.v1.3~abc.d.e.f.v2~", "10"]
        );
        assert_eq!(address("gts.x.a.b.c.v1~").version, "none");
    }

    #[test]
    fn a_schema_id_past_128_characters_becomes_one_uuid_for_all_minors() {
        let id =
            |length: usize, minor: u8| format!("gts.x.a.b.{}.v1.{minor}~", "c".repeat(length - 14));
        assert_eq!(address(&id(128, 0)).schema.len(), 128);
        assert_eq!(address(&id(129, 0)).schema.len(), 36);
        assert_eq!(address(&id(129, 0)).schema, address(&id(129, 7)).schema);
    }
}
