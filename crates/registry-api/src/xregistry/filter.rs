//! The `?filter` and `?sort` flags. The main type is [`Filter`].

use std::cmp::Ordering;

use serde_json::{Map, Value};

use super::path::Level;
use super::problem::Problem;

/// One `?filter` parameter: conditions that must all hold.
#[derive(Debug, Clone)]
pub(super) struct Filter(Vec<Condition>);

#[derive(Debug, Clone)]
struct Condition {
    /// The entities whose attribute is tested.
    level: Level,
    attribute: Attribute,
    test: Test,
    /// The condition as written, without the collection names.
    text: String,
}

#[derive(Debug, Clone)]
enum Test {
    Present(bool),
    /// Whether the value equals these pieces, with any text between them.
    Equal(Vec<String>, bool),
    Order(String, fn(Ordering) -> bool),
}

/// The path to an attribute, such as `labels.stage` or `labels['a.b']`.
#[derive(Debug, Clone)]
pub(super) struct Attribute(Vec<String>);

impl Filter {
    /// Reads a parameter of a request for entities of `level`.
    pub(super) fn parse(text: &str, level: Level) -> Result<Self, Problem> {
        let conditions = text.split(',').map(|text| Condition::parse(text, level));
        conditions.collect::<Result<_, _>>().map(Self)
    }

    /// Whether the conditions on an entity's own attributes hold.
    pub(super) fn holds(&self, level: Level, attributes: &Map<String, Value>) -> bool {
        let mut own = self.0.iter().filter(|condition| condition.level == level);
        own.all(|condition| condition.test.holds(condition.attribute.select(attributes)))
    }

    /// Whether it has a condition on entities below `level`.
    pub(super) fn tests_below(&self, level: Level) -> bool {
        self.0.iter().any(|condition| condition.level > level)
    }

    /// The parameter that selects the same members of a collection of entities of `level`.
    pub(super) fn relative_to(&self, level: Level) -> String {
        let rewrite = |condition: &Condition| {
            let mut text = String::new();
            let mut at = level;
            while let Some((name, below)) = at.collection().filter(|_| at < condition.level) {
                text.extend([name, "."]);
                at = below;
            }
            text + &condition.text
        };
        let below = self.0.iter().filter(|condition| condition.level >= level);
        below.map(rewrite).collect::<Vec<_>>().join(",")
    }
}

impl Condition {
    fn parse(whole: &str, mut level: Level) -> Result<Self, Problem> {
        let invalid = |why: &str| Problem::invalid("filter", format!("`{whole}`: {why}"));
        let mut text = whole;
        while let Some((name, below)) = level.collection()
            && let Some(rest) = text
                .strip_prefix(name)
                .and_then(|rest| rest.strip_prefix('.'))
        {
            (text, level) = (rest, below);
        }
        let (name, rest) = text.split_at(text.find(['=', '<', '>', '!']).unwrap_or(text.len()));
        let attribute = Attribute::parse(name).ok_or_else(|| invalid("it names no attribute"))?;
        let mut operators = ["!=", "<>", "<=", ">=", "=", "<", ">"].into_iter();
        let split = operators.find_map(|operator| Some((operator, rest.strip_prefix(operator)?)));
        let test = match split {
            None if rest.is_empty() => Test::Present(true),
            None => return Err(invalid("the operators are =, !=, <>, <, <=, > and >=")),
            Some(("=", "null")) | Some(("!=" | "<>", "*")) => Test::Present(false),
            Some(("!=" | "<>", "null")) | Some(("=", "*")) => Test::Present(true),
            Some((operator @ ("=" | "!=" | "<>"), value)) => {
                Test::Equal(pieces(value), operator == "=")
            }
            Some((operator, value)) => {
                let accepts = match operator {
                    "<" => Ordering::is_lt,
                    "<=" => Ordering::is_le,
                    ">" => Ordering::is_gt,
                    _ => Ordering::is_ge,
                };
                match pieces(value).as_slice() {
                    [bound] if value != "null" => Test::Order(bound.clone(), accepts),
                    _ => return Err(invalid("`null` and `*` have no order")),
                }
            }
        };
        Ok(Self {
            level,
            attribute,
            test,
            text: text.to_owned(),
        })
    }
}

/// The text between the wildcards of a value; `\*` is a plain star.
fn pieces(value: &str) -> Vec<String> {
    let mut pieces: Vec<String> = Vec::new();
    for piece in value.split('*') {
        match pieces.last_mut().filter(|last| last.ends_with('\\')) {
            Some(last) => {
                last.pop();
                last.extend(["*", piece]);
            }
            None => pieces.push(piece.to_owned()),
        }
    }
    pieces
}

impl Test {
    fn holds(&self, value: Option<&Value>) -> bool {
        match self {
            Self::Present(expected) => value.is_some() == *expected,
            Self::Equal(pieces, expected) => {
                value.is_some_and(|value| equals(value, pieces)) == *expected
            }
            Self::Order(bound, accepts) => value
                .and_then(|value| compare_to_text(value, bound))
                .is_some_and(accepts),
        }
    }
}

fn equals(value: &Value, pieces: &[String]) -> bool {
    match (pieces, value) {
        ([whole], _) => compare_to_text(value, whole).is_some_and(Ordering::is_eq),
        ([first, middle @ .., last], Value::String(text)) => {
            let text = text.to_lowercase();
            let inner = text.strip_prefix(&first.to_lowercase());
            let inner = inner.and_then(|rest| rest.strip_suffix(&last.to_lowercase()));
            let skip_past =
                |rest, piece: &String| Some(str::split_once(rest, &piece.to_lowercase())?.1);
            inner
                .and_then(|inner| middle.iter().try_fold(inner, skip_past))
                .is_some()
        }
        _ => false,
    }
}

/// Compares a scalar with a text that is read as the scalar's type.
fn compare_to_text(value: &Value, text: &str) -> Option<Ordering> {
    let other = match value {
        Value::String(_) => Value::from(text),
        Value::Bool(_) => Value::Bool(text.parse().ok()?),
        Value::Number(_) => Value::Number(text.parse().ok()?),
        _ => return None,
    };
    Some(order(Some(value), Some(&other)))
}

/// Orders two attribute values. Absent and non-scalar values come first.
pub(super) fn order(left: Option<&Value>, right: Option<&Value>) -> Ordering {
    let rank = |value: Option<&Value>| match value {
        Some(Value::Bool(_)) => 1,
        Some(Value::Number(_)) => 2,
        Some(Value::String(_)) => 3,
        _ => 0,
    };
    match (left, right) {
        (Some(Value::Bool(left)), Some(Value::Bool(right))) => left.cmp(right),
        (Some(Value::String(left)), Some(Value::String(right))) => {
            left.to_lowercase().cmp(&right.to_lowercase())
        }
        (Some(Value::Number(left)), Some(Value::Number(right))) => {
            // Floats cannot tell large integers apart, so the integer breaks their tie.
            let key = |number: &serde_json::Number| {
                let float = number.as_f64().unwrap_or_default();
                (float, number.as_i128().unwrap_or(float as i128))
            };
            key(left)
                .partial_cmp(&key(right))
                .unwrap_or(Ordering::Equal)
        }
        _ => rank(left).cmp(&rank(right)),
    }
}

impl Attribute {
    pub(super) fn parse(mut text: &str) -> Option<Self> {
        let mut names = Vec::new();
        loop {
            let (name, rest) = match text.strip_prefix("['") {
                Some(quoted) => quoted.split_once("']")?,
                None => text.split_at(text.find(['.', '[']).unwrap_or(text.len())),
            };
            if name.is_empty() {
                return None;
            }
            names.push(name.to_owned());
            if rest.is_empty() {
                return Some(Self(names));
            }
            text = rest.strip_prefix('.').unwrap_or(rest);
        }
    }

    pub(super) fn select<'a>(&self, attributes: &'a Map<String, Value>) -> Option<&'a Value> {
        let (first, rest) = self.0.split_first()?;
        let value = rest
            .iter()
            .try_fold(attributes.get(first)?, |value, name| value.get(name));
        value.filter(|value| !value.is_null())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn conditions_compare_by_the_attributes_type() {
        let entity = json!({
            "name": "Cool Orders", "epoch": 10, "isdefault": true, "star": "a*b", "empty": "",
            "big": 9_007_199_254_740_993_u64, "labels": {"stage": "dev", "a.b": "c"},
        });
        let cases = [
            ("name", true),
            ("absent", false),
            ("absent=null", true),
            ("name!=null", true),
            ("name=cool orders", true),
            ("name=*OOL*", true),
            ("name=c*o*s", true),
            ("name=cool orders*s", false),
            ("name<>*cool*", false),
            ("absent!=x", true),
            ("empty=", true),
            ("empty=*", true),
            (r"star=a\*b", true),
            (r"name=c\*", false),
            ("epoch>9", true),
            ("epoch<=9", false),
            ("epoch=10.0", true),
            ("big=9007199254740992", false),
            ("isdefault=TRUE", false),
            ("isdefault>false", true),
            ("labels.stage=dev,labels['a.b']=c", true),
            ("labels.stage=dev,epoch=1", false),
            ("labels=dev", false),
        ];
        for (text, expected) in cases {
            let filter = Filter::parse(text, Level::Group).unwrap();
            assert_eq!(
                filter.holds(Level::Group, entity.as_object().unwrap()),
                expected,
                "{text}"
            );
        }
    }

    #[test]
    fn a_condition_without_a_meaning_is_refused() {
        for text in ["", "=x", "a..b", "a[0]", "a['b", "a!b", "a<null", "a>=x*"] {
            assert!(Filter::parse(text, Level::Root).is_err(), "{text}");
        }
    }

    #[test]
    fn a_nested_collection_keeps_the_conditions_on_its_members() {
        let filter = Filter::parse(
            "name=a,schemagroups.schemas.versions.format=Avro*",
            Level::Root,
        )
        .unwrap();
        assert_eq!(
            filter.relative_to(Level::Group),
            "schemas.versions.format=Avro*"
        );
        assert_eq!(filter.relative_to(Level::Version), "format=Avro*");
    }
}
