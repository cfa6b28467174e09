//! Proposes the GTS name of a schema from what it is called today. The main type is [`Name`].

use std::path::Path;
use std::sync::LazyLock;

use gts_gateway_id::{Id, IdBuf};
use regex::Regex;

/// The vendor of a schema that names none.
const LOCAL: &str = "local";
const MAX_TOKEN_CHARACTERS: usize = 48;
/// Larger numbers are years, and make poor majors.
const MAX_MAJOR: u64 = 999;
/// The first token of a reversed domain, unless it is a country's.
const TOP_LEVEL_DOMAINS: [&str; 7] = ["app", "com", "dev", "edu", "gov", "net", "org"];

/// A name that ends in a version, such as `order.v2`, `order-1.2.0` or just `1-0-3`.
static VERSIONED: LazyLock<Option<Regex>> = LazyLock::new(|| {
    Regex::new(r"^(?:(.*?)[._@-])??(?:[vV](\d+(?:[._-]\d+)*)|(\d+(?:[._-]\d+)+))$").ok()
});

/// What a schema is called in its source, less its version.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Name {
    pub(super) vendor: Option<String>,
    /// The package, and then the parts of the namespace.
    pub(super) scope: Vec<String>,
    pub(super) own: String,
}

/// Where a schema stands among those with its name.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Version {
    #[default]
    Unstated,
    Numbered(Vec<u64>),
    /// The version of a whole document, which orders its schemas and is not the major of each.
    OfDocument(Vec<u64>),
    /// A file called `latest` or `current`.
    Latest,
}

/// The parts of every identifier that the user has fixed.
#[derive(Debug, Clone, Default, clap::Args)]
pub(super) struct Overrides {
    /// The vendor of every identifier [default: from each schema's namespace or URL, else local]
    #[arg(long, value_name = "NAME", value_parser = token)]
    pub(super) vendor: Option<String>,
    /// The package of every identifier [default: from each schema's namespace or folder]
    #[arg(long, value_name = "NAME", value_parser = token)]
    pub(super) package: Option<String>,
}

fn token(text: &str) -> Result<String, String> {
    match Id::parse(&format!("gts.{text}.a.a.a.v1~")) {
        Ok(id) if id.last().vendor == text => Ok(text.to_owned()),
        _ => Err("a name has only a-z, 0-9 and _, and starts with no digit".to_owned()),
    }
}

impl Version {
    /// Splits off the version that `text` ends in.
    pub(super) fn split(text: &str) -> (&str, Self) {
        if matches!(text, "latest" | "current") {
            return ("", Self::Latest);
        }
        let Some(found) = VERSIONED.as_ref().and_then(|it| it.captures(text)) else {
            return (text, Self::Unstated);
        };
        let part = |index| found.get(index).map(|it| it.as_str());
        let digits = part(2).or(part(3)).unwrap_or_default();
        let numbers = digits
            .split(['.', '_', '-'])
            .map(|it| it.parse().unwrap_or(u64::MAX));
        (
            part(1).unwrap_or_default(),
            Self::Numbered(numbers.collect()),
        )
    }

    /// The major that the source gives it.
    pub(super) fn major(&self) -> Option<u64> {
        match self {
            Self::Numbered(numbers) => numbers.first().copied().filter(|it| *it <= MAX_MAJOR),
            _ => None,
        }
    }

    pub(super) fn only_as_order(self) -> Self {
        match self {
            Self::Numbered(numbers) => Self::OfDocument(numbers),
            other => other,
        }
    }

    /// This version if it has numbers, and otherwise `other` if that has.
    pub(super) fn or(self, other: Self) -> Self {
        match (&self, &other) {
            (Self::Numbered(_), _) | (_, Self::Unstated) => self,
            _ => other,
        }
    }
}

/// `parts` without their versions, and the last version among them.
fn without_versions<'a>(parts: impl Iterator<Item = &'a str>) -> (Vec<String>, Version) {
    let (mut names, mut version) = (Vec::new(), Version::Unstated);
    for part in parts {
        let (name, own) = Version::split(part);
        names.extend((!name.is_empty()).then(|| name.to_owned()));
        version = own.or(version);
    }
    (names, version)
}

impl Name {
    /// From a path below the source: the folders are the scope, and the file is the type.
    pub(super) fn of_path(path: &Path) -> (Self, Version) {
        let mut parts: Vec<_> = path.iter().map(|part| part.to_string_lossy()).collect();
        let file = parts.pop().unwrap_or_default();
        let stem = match file.rsplit_once('.') {
            Some((stem, extension)) if extension.parse::<u64>().is_err() => stem,
            _ => &file,
        };
        let stem = [".schema", "-schema", "_schema", ".struct"]
            .iter()
            .find_map(|suffix| stem.strip_suffix(suffix))
            .unwrap_or(stem);
        let is_generic = matches!(stem, "schema" | "index") && !parts.is_empty();
        let parts = parts.iter().map(|part| &**part);
        let (mut scope, version) = without_versions(parts.chain((!is_generic).then_some(stem)));
        let own = scope.pop().unwrap_or_else(|| "schema".to_owned());
        let vendor = None;
        (Self { vendor, scope, own }, version)
    }

    /// From a dotted namespace, such as `com.acme.shop.v1`.
    pub(super) fn of_namespace(namespace: &str, own: &str) -> (Self, Version) {
        let parts = namespace.split('.');
        let (mut scope, version) = without_versions(parts);
        let is_domain =
            |part: &&String| part.len() == 2 || TOP_LEVEL_DOMAINS.contains(&part.as_str());
        let domains = scope.iter().take(2).take_while(is_domain).count();
        scope.drain(..domains.min(scope.len().saturating_sub(1)));
        let vendor = (!scope.is_empty()).then(|| scope.remove(0));
        let own = own.to_owned();
        (Self { vendor, scope, own }, version)
    }

    /// Every part, as the source spells it.
    pub(super) fn in_full(&self) -> String {
        let vendor = self.vendor.as_deref().unwrap_or_default();
        [vendor, &self.scope.join("/"), &self.own].join("\n")
    }

    /// The identifier up to its version, such as `gts.acme.shop._.order`.
    pub(super) fn stem(&self, overrides: &Overrides) -> String {
        let vendor = (overrides.vendor.clone())
            .unwrap_or_else(|| snake_case(self.vendor.as_deref().unwrap_or(LOCAL)));
        let mut scope = self.scope.iter().map(String::as_str);
        let package = (overrides.package.clone())
            .unwrap_or_else(|| snake_case(scope.next().unwrap_or_default()));
        let namespace = snake_case(&scope.collect::<Vec<_>>().join("_"));
        format!(
            "gts.{vendor}.{package}.{namespace}.{}",
            snake_case(&self.own)
        )
    }
}

/// An identifier up to its last version.
pub(super) fn stem_of(id: &IdBuf) -> &str {
    let text = id.as_str();
    text.rsplit_once(".v").map_or(text, |(stem, _)| stem)
}

/// The vendor that owns a URL: `acme` for `https://schemas.acme.co.uk/order`.
pub(super) fn vendor_of_url(url: &str) -> Option<String> {
    let url = url::Url::parse(url).ok()?;
    let mut labels = url.domain()?.rsplit('.').skip(1);
    let is_owner = |label: &&str| label.len() > 2 && !TOP_LEVEL_DOMAINS.contains(label);
    labels.find(is_owner).map(str::to_owned)
}

/// Tells apart the names that would become one token. It is FNV-1a, so that it never changes.
pub(super) fn hash_suffix(text: &str) -> String {
    let step = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    format!("_{:06x}", text.bytes().fold(0x811c_9dc5, step) >> 8)
}

/// Any text as a token of an identifier: `HTTPRequest-Sent` becomes `http_request_sent`.
fn snake_case(text: &str) -> String {
    let characters: Vec<char> = text.chars().collect();
    let mut spaced = String::new();
    for (at, character) in characters.iter().enumerate() {
        let before = at.checked_sub(1).and_then(|at| characters.get(at));
        let starts_word = character.is_ascii_uppercase()
            && (before.is_some_and(|it| !it.is_ascii_uppercase())
                || characters.get(at + 1).is_some_and(char::is_ascii_lowercase));
        spaced.extend(starts_word.then_some(' '));
        spaced.push(character.to_ascii_lowercase());
    }
    let words = spaced.split(|it: char| !it.is_ascii_alphanumeric());
    let mut token = words
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_");
    let has_other_letters = text
        .chars()
        .any(|it| !it.is_ascii() && it.is_alphanumeric());
    if has_other_letters || token.len() > MAX_TOKEN_CHARACTERS {
        token.truncate(MAX_TOKEN_CHARACTERS);
        token.push_str(&hash_suffix(text));
    }
    if !token.starts_with(|it: char| it.is_ascii_lowercase()) {
        token.insert(0, '_');
    }
    token
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_gives_a_name_and_a_major() {
        for (path, stem, major) in [
            ("order.json", "gts.local._._.order", None),
            (
                "shop/OrderPlaced.v2.schema.json",
                "gts.local.shop._.order_placed",
                Some(2),
            ),
            (
                "shop/eu/pay/v3/HTTPCall.yaml",
                "gts.local.shop.eu_pay.http_call",
                Some(3),
            ),
            ("page/delete/1.2.0.yaml", "gts.local.page._.delete", Some(1)),
            ("page/delete/current.yaml", "gts.local.page._.delete", None),
            ("click/2-0-1", "gts.local._._.click", Some(2)),
            ("order-1.4/schema.json", "gts.local._._.order", Some(1)),
            ("errors/404.json", "gts.local.errors._._404", None),
            ("ipv4-2024-01-05.json", "gts.local._._.ipv4", None),
        ] {
            let (name, version) = Name::of_path(Path::new(path));
            let found = name.stem(&Overrides::default());
            assert_eq!((found.as_str(), version.major()), (stem, major), "{path}");
        }
    }

    #[test]
    fn names_that_a_token_cannot_hold_stay_apart() {
        let long = "a".repeat(MAX_TOKEN_CHARACTERS);
        for names in [
            ["заказ", "товар"],
            [&format!("{long}b"), &format!("{long}c")],
        ] {
            let [one, other] = names.map(snake_case);
            assert_ne!(one, other);
            assert_eq!(token(&one), Ok(one));
        }
    }

    #[test]
    fn a_namespace_gives_the_vendor() {
        for (namespace, stem) in [
            ("com.acme.shop.eu.v1", "gts.acme.shop.eu.order"),
            ("uk.co.acme", "gts.acme._._.order"),
            ("io", "gts.io._._.order"),
            ("", "gts.local._._.order"),
        ] {
            let (name, _) = Name::of_namespace(namespace, "Order");
            assert_eq!(name.stem(&Overrides::default()), stem);
        }
        assert_eq!(
            vendor_of_url("https://s.acme.co.uk/a").as_deref(),
            Some("acme")
        );
    }
}
