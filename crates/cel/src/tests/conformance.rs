//! CEL's public conformance cases. `CEL_CONFORMANCE` names the folder `tests/simple/testdata` of a
//! checkout of google/cel-spec.

use std::sync::Arc;

use super::textproto::Entry;
use crate::evaluate::Evaluator;
use crate::value::Value;
use crate::{Expression, Kind, Types};

/// These round the largest int to a double before they compare it. Here it is compared exactly.
const DIFFERENT: [&str; 4] = [
    "comparisons/not_lt_dyn_int_big_lossy_double",
    "comparisons/not_gt_dyn_big_double_int",
    "comparisons/lte_dyn_big_double_int",
    "comparisons/gte_dyn_int_big_lossy_double",
];

enum Outcome {
    Passed,
    /// The expression is refused when it loads, or the case needs a message or a container.
    Outside(String),
    Failed(String),
}

/// A value of a case as a CEL literal.
fn literal(value: &Entry) -> Option<String> {
    let (kind, inner) = value.fields.first()?;
    let joined = |parts: Option<Vec<String>>| parts.map(|parts| parts.join(", "));
    Some(match kind.as_str() {
        "null_value" => "null".to_owned(),
        "bool_value" | "int64_value" | "type_value" => inner.text().to_owned(),
        "uint64_value" => format!("{}u", inner.text()),
        "double_value" => format!("double('{}')", inner.text()),
        "string_value" => {
            let escaped = inner
                .text()
                .chars()
                .map(|it| format!("\\U{:08x}", it as u32));
            format!("'{}'", escaped.collect::<String>())
        }
        "bytes_value" => {
            let escaped = inner.bytes.iter().map(|it| format!("\\x{it:02x}"));
            format!("b'{}'", escaped.collect::<String>())
        }
        "list_value" => format!("[{}]", joined(inner.all("values").map(literal).collect())?),
        "map_value" => {
            let entry = |it: &Entry| {
                Some(format!(
                    "{}: {}",
                    literal(it.get("key")?)?,
                    literal(it.get("value")?)?
                ))
            };
            format!("{{{}}}", joined(inner.all("entries").map(entry).collect())?)
        }
        _ => return None,
    })
}

/// Equal for two values only if their kinds are equal too, at any depth.
fn shown(value: &Value<'_>) -> String {
    match value {
        Value::String(text) => format!("{:?}", &**text),
        Value::Bytes(bytes) => format!("b{:?}", &**bytes),
        Value::List(items) => format!("{:?}", items.iter().map(shown).collect::<Vec<_>>()),
        Value::Map(entries) => {
            let mut entries: Vec<_> = entries.iter().map(|(k, v)| (shown(k), shown(v))).collect();
            entries.sort();
            format!("{}{entries:?}", Kind::Map)
        }
        other => format!("{other:?}"),
    }
}

/// The value, if there is one, and the problems that show when the expression loads.
fn run(text: &str) -> Result<(Option<String>, Vec<String>), String> {
    let program = Expression::parse_syntax(text, "event")?.bind(&Arc::default());
    let types = Types::default();
    let value = Evaluator::new(&types, None).value(&program.root);
    let problems = program.problems().iter().map(ToString::to_string);
    Ok((value.ok().as_ref().map(shown), problems.collect()))
}

fn outcome(case: &Entry) -> Outcome {
    let outside = |why: &str| Outcome::Outside(why.to_owned());
    if ["container", "check_only", "typed_result", "disable_macros"]
        .iter()
        .any(|it| case.get(it).is_some())
    {
        return outside("a container, or the type checker");
    }
    let mut text = case.get("expr").unwrap().text().to_owned();
    for binding in case.all("bindings") {
        let name = binding.get("key").unwrap().text();
        match binding
            .get("value")
            .and_then(|it| literal(it.get("value")?))
        {
            // These cases show that a variable cannot take the place of a keyword.
            _ if matches!(name, "true" | "false" | "null") => {}
            Some(value) if !name.contains('.') => {
                text = format!("[dyn({value})].map({name}, {text}\n)[0]")
            }
            _ => return outside("a message or a dotted name as a variable"),
        }
    }
    let expected = match case.get("value").map(literal) {
        _ if case
            .get("eval_error")
            .or(case.get("any_eval_errors"))
            .is_some() =>
        {
            None
        }
        Some(None) => return outside("a message as the result"),
        given => match run(&given.flatten().unwrap_or("true".to_owned())) {
            Ok((Some(value), _)) => Some(value),
            _ => return outside("another type as the result"),
        },
    };
    let (value, problems) = match run(&text) {
        Ok(result) => result,
        Err(why) => return Outcome::Outside(why),
    };
    let is_unknown =
        |it: &&String| it.contains("is not supported") || it.contains("is not defined");
    match (problems.iter().find(is_unknown), problems.first()) {
        (Some(why), _) => outside(why),
        _ if value != expected => Outcome::Failed(format!("{text}: {value:?}, not {expected:?}")),
        (_, Some(why)) if value.is_some() => Outcome::Outside(format!("ill-typed: {why}")),
        _ => Outcome::Passed,
    }
}

#[test]
fn the_public_cases_within_the_supported_part_pass() {
    super::with_main_stack(run_all_cases);
}

fn run_all_cases() {
    let Some(folder) = std::env::var_os("CEL_CONFORMANCE") else {
        return eprintln!("skipped: CEL_CONFORMANCE names no folder of conformance cases");
    };
    let files = std::fs::read_dir(folder)
        .unwrap()
        .map(|it| it.unwrap().path());
    let mut files: Vec<_> = files
        .filter(|it| it.extension() == Some("textproto".as_ref()))
        .collect();
    files.sort();
    let (mut total, mut unexpected) = ([0; 3], Vec::new());
    for file in files {
        let (cases, mut counts) = (Entry::parse(&std::fs::read(&file).unwrap()), [0; 3]);
        let stem = file.file_stem().unwrap().display();
        for case in cases.all("section").flat_map(|section| section.all("test")) {
            let name = format!("{stem}/{}", case.get("name").unwrap().text());
            let column = match outcome(case) {
                Outcome::Passed => 0,
                Outcome::Failed(why) => {
                    println!("  failed {name}: {why}");
                    unexpected
                        .extend(Some(name).filter(|name| !DIFFERENT.contains(&name.as_str())));
                    1
                }
                Outcome::Outside(why) => {
                    println!("  outside {name}: {why}");
                    2
                }
            };
            counts[column] += 1;
            total[column] += 1;
        }
        println!("{stem}: passed, failed, outside: {counts:?}");
    }
    println!("all: passed, failed, outside: {total:?}");
    assert!(unexpected.is_empty() && total[0] > 900, "{unexpected:#?}");
}
