//! Generated patterns against a JavaScript engine.

use std::process::Command;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::harness::{Output, Project, program};

const ATOMS: &str = r"a b A 0 é _ - < ] } . ^ $ \d \D \w \W \s \S \b \B \< \> \- \. \/ \n \t \v \0 \cJ \c \x41 \x4 \u00e9 \u{e9} \101 \8 \1 \k<n> \z \p{L} \P{Lu} 😀 \ud83d\ude00 [] [^] [a-b] [^a] [\w-.] [\D] [^\S] [a&&b] [--0] [\b] [[] [~~] [b-a] [[:alpha:]] [\ud800-\udfff] ( )";
const QUANTIFIERS: [&str; 9] = ["*", "+", "?", "*?", "{2}", "{1,}", "{0,2}", "{,2}", "++"];
const GROUPS: [&str; 5] = ["(", "(?:", "(?<n>", "(?=", "(?!"];
const CHARACTERS: &str = "aabbA08zé_-<>]}.&~:/ \n\r\t\u{b}\u{8}\u{a0}\u{85}\u{feff}\u{2028}٣😀";

/// Prints, for each pattern, `null` if it is invalid, or else whether it finds each of its texts.
/// A pattern that is valid only without the `u` flag gets no verdict where that flag matters.
const ORACLE: &str = r"
const compile = (source, flags) => { try { return new RegExp(source, flags); } catch { return null; } };
const cases = JSON.parse(require('fs').readFileSync(0, 'utf8'));
console.log(JSON.stringify(cases.map(([source, texts]) => {
  const strict = compile(source, 'u'), regex = strict ?? compile(source, '');
  const differs = (text) => /\\[pP]|\\u\{|\\ud|😀/u.test(source + text);
  return regex && texts.map((text) => (!strict && differs(text)) || /\\B.*😀/su.test(source + text) ? null : regex.test(text));
})));";

fn pattern(random: &mut Rng, depth: usize) -> String {
    let atoms: Vec<_> = ATOMS.split(' ').collect();
    let mut text = String::new();
    for _ in 0..random.usize(1..4) {
        let group = random
            .choice(GROUPS)
            .filter(|_| depth > 0 && random.u8(..4) == 0);
        match group {
            Some(open) => text += &format!("{open}{}|{})", pattern(random, 0), pattern(random, 0)),
            None => text += atoms[random.usize(..atoms.len())],
        }
        if group.is_none() && random.u8(..3) == 0 {
            text += random.choice(QUANTIFIERS).unwrap();
        }
    }
    text
}

#[test]
fn generated_patterns_agree_with_javascript() {
    let Some(node) = program("node") else { return };
    let (mut random, characters) = (Rng::with_seed(13), Vec::from_iter(CHARACTERS.chars()));
    let mut cases = Vec::new();
    while cases.len() < 1_000 {
        let source = pattern(&mut random, 1);
        let mut text = |_| {
            String::from_iter((0..random.usize(..4)).map(|_| random.choice(&characters).unwrap()))
        };
        let texts: Vec<String> = (0..12).map(&mut text).collect();
        // Engines differ in whether two groups may share a name.
        cases.extend((source.matches("?<n>").count() < 2).then_some((source, texts)));
    }
    let expected = Output::of(
        Command::new(node).args(["-e", ORACLE]),
        json!(cases).to_string(),
    );
    let expected = expected.expect_code(0).json();

    let (mut schemas, mut events) = (Vec::new(), String::new());
    for (number, (source, texts)) in cases.iter().enumerate() {
        let id = format!("gts.a.b.c.t{number}.v1~");
        schemas.push(json!({
            "$id": id,
            "properties": { "text": { "pattern": source }, "names": { "patternProperties": { source: false } } },
        }));
        events += &format!("{}\n", json!({ "type": id }));
        for text in texts {
            events += &format!(
                "{}\n{}\n",
                json!({ "type": id, "text": text }),
                json!({ "type": id, "names": { text: 1 } })
            );
        }
    }
    let project = Project::new();
    project
        .write("schemas/all.json", json!(schemas).to_string())
        .write("events.jsonl", events)
        .write(
            "policy.yaml",
            "principals: {a: {roles: [a]}}\nroles: {a: [{allow: [emit], match: 'gts.*'}]}",
        )
        .write(
            "gateway.yaml",
            "registry: {dirs: [schemas], admission: deferred}\npolicies: [policy.yaml]\n\
             sinks: {out: {type: stdout}}\nroutes: [{name: all, match: 'gts.*', sink: out}]",
        );
    let verdicts = project
        .run(&["process", "--as", "a", "events.jsonl"])
        .json_lines();
    assert_eq!(verdicts.len(), cases.len() * 25);

    let (mut compared, mut wrong) = (0, Vec::new());
    let passes = |verdict: &Value| verdict["outcome"] == "routed";
    for (((source, texts), expected), verdicts) in cases
        .iter()
        .zip(expected.as_array().unwrap())
        .zip(verdicts.chunks(25))
    {
        if passes(&verdicts[0]) == expected.is_null() {
            wrong.push(format!("{source} loads: {}", passes(&verdicts[0])));
            continue;
        }
        for (index, text) in texts.iter().enumerate() {
            let Some(finds) = expected[index].as_bool() else {
                continue;
            };
            let found = [
                passes(&verdicts[1 + index * 2]),
                !passes(&verdicts[2 + index * 2]),
            ];
            compared += 1;
            if found != [finds; 2] {
                wrong.push(format!("{source} on {text:?}: {found:?}"));
            }
        }
    }
    assert!(
        wrong.is_empty() && compared > 5_000,
        "{compared} compared: {wrong:#?}"
    );
}
