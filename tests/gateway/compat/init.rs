//! The folder that a released gateway's `init` wrote still works.

use super::fixture::{assert_same_run, items, project, read_json};

#[test]
fn the_init_folder_passes_check_and_its_policy_tests() {
    let project = project("init");
    project.run(&["check"]).expect_code(0);
    project.run(&["policy", "test"]).expect_code(0);
}

#[test]
fn the_init_folder_gives_the_same_verdicts() {
    let project = project("init");
    for recorded in items(&read_json(&project, "expected.json")) {
        assert_same_run(&project, recorded);
    }
}
