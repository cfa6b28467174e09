//! Turns the name of a group or a transactional id into a pattern for `groups`: [`pattern`].

/// The name, with `*` for the part that a client makes up at each start: a UUID and what follows
/// it, or a closing number. `None` if the name has a character that a pattern cannot spell.
pub(super) fn pattern(name: &str) -> Option<String> {
    const UUID_LENGTH: usize = 36;
    if name.is_empty() || name.contains(['*', '>']) || name.contains(char::is_control) {
        return None;
    }
    let is_uuid = |text: &str| {
        let is_dash = |at| matches!(at, 8 | 13 | 18 | 23);
        let mut bytes = text.bytes().enumerate();
        bytes.all(|(at, byte)| {
            if is_dash(at) {
                byte == b'-'
            } else {
                byte.is_ascii_hexdigit()
            }
        })
    };
    let is_made_up = |rest: &str| {
        let is_number = rest.len() >= 3 && rest.bytes().all(|byte| byte.is_ascii_digit());
        !rest.contains('.') && (is_number || rest.get(..UUID_LENGTH).is_some_and(is_uuid))
    };
    let splits = name
        .match_indices(['-', '_', '.'])
        .filter(|(at, _)| *at > 0);
    let mut parts = splits.filter_map(|(at, _)| name.split_at_checked(at + 1));
    Some(match parts.find(|(_, rest)| is_made_up(rest)) {
        Some((start, _)) => format!("{start}*"),
        None => name.to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_part_that_a_client_makes_up_becomes_a_wildcard() {
        let uuid = "354afe16-939a-4ea8-8e17-8bb0840b6886";
        for (name, expected) in [
            ("billing", Some("billing")),
            ("billing-2", Some("billing-2")),
            ("console-consumer-40213", Some("console-consumer-*")),
            (&format!("word-count-{uuid}-1"), Some("word-count-*")),
            (uuid, Some(uuid)),
            ("all-*", None),
        ] {
            assert_eq!(pattern(name).as_deref(), expected);
        }
    }
}
