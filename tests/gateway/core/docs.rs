//! Runs the docs' examples, and follows their links.

use std::{fs, path::PathBuf, process::Command};

use crate::harness::{Gateway, Output, Project, repository};

fn pages() -> Vec<(PathBuf, String)> {
    let docs = fs::read_dir(repository("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages = docs
        .filter(|path| path.extension().is_some_and(|it| it == "md"))
        .chain([repository("README.md")]);
    pages
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

/// The bodies of the fenced blocks that open with `info`.
fn blocks<'a>(page: &'a str, info: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("\n```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(info)?.strip_prefix('\n'))
}

/// Runs each `$ command` of a page's `console` blocks in one folder. Its output must have the lines
/// shown under it, in order, where `…` stands for any text.
fn follow(page: &str, project: &Project) -> usize {
    follow_with(page, project, &[])
}

/// [`follow`], with more environment variables.
pub(crate) fn follow_with(page: &str, project: &Project, variables: &[(&str, &str)]) -> usize {
    let binary = PathBuf::from(project.command(&[]).get_program());
    let path = format!(
        "{}:{}",
        binary.parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    let text = fs::read_to_string(repository(page)).unwrap();
    let steps: Vec<&str> = blocks(&text, "console")
        .flat_map(|block| block.strip_prefix("$ ").unwrap().split("\n$ "))
        .collect();
    let mut gateway: Option<Gateway> = None;
    for step in &steps {
        let end = step.find("\nEOF").map(|at| at + 4).or_else(|| {
            step.match_indices('\n')
                .map(|(at, _)| at)
                .find(|at| !step[..*at].ends_with('\\'))
        });
        let (command, shown) = step.split_at(end.unwrap_or(step.len()));
        if command == "gts-gateway run" {
            let started = Gateway::spawn(
                project
                    .command(&["run"])
                    .envs([("GTS_WEB", "127.0.0.1:0"), ("GTS_ADMIN", "127.0.0.1:0")]),
            );
            started.wait_until_ready();
            gateway = Some(started);
            continue;
        }
        let command = gateway.iter().fold(command.to_owned(), |command, gateway| {
            command
                .replace("127.0.0.1:8080", &gateway.address("web").to_string())
                .replace("127.0.0.1:9464", &gateway.address("admin").to_string())
        });
        let mut shell = Command::new("bash");
        shell
            .args(["-c", &format!("exec 2>&1\n{command}")])
            .current_dir(project.path(""))
            .env("PATH", &path)
            .envs(variables.iter().copied())
            .env("no_proxy", "*");
        let output = Output::of(&mut shell, "");
        assert!(output.code < 2, "{page}: {command}\n{}", output.stdout);
        let mut rest = output.stdout.as_str();
        for piece in shown.split(['\n', '…']).map(str::trim) {
            rest = rest
                .split_once(piece)
                .unwrap_or_else(|| {
                    panic!(
                        "{page}: {command}\nshows `{piece}`, but prints\n{}",
                        output.stdout
                    )
                })
                .1;
        }
    }
    steps.len()
}

#[test]
fn the_tutorial_does_what_it_shows() {
    assert!(follow("docs/tutorial.md", &Project::new()) > 10);
}

#[test]
fn the_references_commands_do_what_they_show() {
    for page in ["docs/commands.md", "docs/policies.md"] {
        let project = Project::new();
        project.run(&["init"]).expect_code(0);
        assert!(follow(page, &project) > 1, "{page}");
    }
}

#[test]
fn the_references_files_pass_check() {
    let block = |page: &str| {
        blocks(&fs::read_to_string(repository(page)).unwrap(), "yaml")
            .next()
            .unwrap()
            .to_owned()
    };
    let project = Project::new();
    project
        .write("gateway.yaml", block("docs/configuration.md"))
        .write("policies/all.yaml", block("docs/policies.md"));
    project.write("schemas/.keep", "");
    assert_eq!(
        project.run(&["check", "--json"]).expect_code(0).json()["warnings"],
        0
    );
}

#[test]
fn every_key_of_the_configuration_and_of_policies_is_in_the_docs() {
    fn keys(schema: &serde_json::Value, found: &mut Vec<String>) {
        found.extend(
            schema["properties"]
                .as_object()
                .into_iter()
                .flat_map(|properties| properties.keys().cloned()),
        );
        let inner = schema
            .as_object()
            .into_iter()
            .flat_map(|it| it.values())
            .chain(schema.as_array().into_iter().flatten());
        inner.for_each(|inner| keys(inner, found));
    }
    let (project, mut all) = (Project::new(), Vec::new());
    ["gateway", "policy"]
        .iter()
        .for_each(|kind| keys(&project.run(&["editor-schema", kind]).json(), &mut all));
    assert!(all.len() > 100);
    let text: String = pages().into_iter().map(|(_, text)| text).collect();
    all.retain(|key| !text.contains(&format!("{key}`")) && !text.contains(&format!("{key}:")));
    assert_eq!(all, [""; 0]);
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let readme = fs::read_to_string(repository("README.md")).unwrap();
    for (path, text) in pages() {
        assert!(
            path.ends_with("README.md")
                || readme.contains(path.file_name().unwrap().to_str().unwrap()),
            "{path:?}"
        );
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|link| !link.starts_with("http"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                path.clone()
            } else {
                path.with_file_name(file)
            };
            assert!(target.exists(), "{path:?} links to {link}");
            let slug = |heading: &str| {
                heading
                    .trim_start_matches('#')
                    .trim()
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
            };
            let has_anchor = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && slug(line) == anchor)
            };
            assert!(
                anchor.is_empty() || has_anchor(),
                "{path:?} links to {link}"
            );
        }
    }
}
