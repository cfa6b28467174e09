//! The formats `hostname` and `email`. `jsonschema` refuses any label with `--` in its third and
//! fourth place, which is a rule for international names only.

use std::sync::LazyLock;

use gts_gateway_event::json::{Scanned, scan};
use serde_json::json;

use super::full::Full;

pub(super) fn is_hostname(text: &str) -> bool {
    static STOCK: LazyLock<Option<Full>> = LazyLock::new(|| stock("hostname"));
    accepts(&STOCK, &without_double_hyphens(text))
}

pub(super) fn is_email(text: &str) -> bool {
    static STOCK: LazyLock<Option<Full>> = LazyLock::new(|| stock("email"));
    text.rsplit_once('@').is_some_and(|(local, host)| {
        accepts(&STOCK, &format!("{local}@{}", without_double_hyphens(host)))
    })
}

/// A name that is as valid as `name`, and that the rule does not touch. Punycode stays.
fn without_double_hyphens(name: &str) -> String {
    let labels = name
        .split('.')
        .map(|label| match label.split_at_checked(2) {
            Some((start, rest)) if rest.starts_with("--") && !start.eq_ignore_ascii_case("xn") => {
                format!("{start}{}", rest.replacen('-', "a", 1))
            }
            _ => label.to_owned(),
        });
    labels.collect::<Vec<_>>().join(".")
}

fn stock(format: &str) -> Option<Full> {
    let options = jsonschema::options_for::<Scanned>().offline();
    let options = options.should_validate_formats(true);
    options.build(&json!({ "format": format })).ok()
}

fn accepts(validator: &Option<Full>, text: &str) -> bool {
    let text = json!(text).to_string();
    let scanned = scan(text.as_bytes());
    matches!((validator, scanned), (Some(validator), Ok(scanned)) if validator.is_valid(scanned.root()))
}
