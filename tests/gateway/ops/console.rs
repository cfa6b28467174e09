//! The console: its data by HTTP, and its page in a real browser.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use super::platform::{
    BASE, CONTACT, MARKUP, OLD_ORDER, ORDER, emit, mixed_traffic, order, platform, policies,
};
use crate::harness::program;
use crate::harness::{Gateway, Output, Reply, client, repository, send};

const PLAYWRIGHT: &str = "playwright-core@1.66.1";

fn get(gateway: &Gateway, vendor: &str, path: &str) -> Reply {
    send(
        client()
            .get(gateway.url("admin", &format!("/console/{path}")))
            .bearer_auth(format!("{vendor}-token")),
    )
}

fn decide(gateway: &Gateway, vendor: &str, pasted: Value) -> Reply {
    send(
        client()
            .post(gateway.url("admin", "/console/decide"))
            .bearer_auth(format!("{vendor}-token"))
            .json(&pasted),
    )
}

#[test]
fn the_page_is_public_and_its_data_needs_credentials() {
    let project = platform("");
    let gateway = project.start();
    mixed_traffic(&gateway);
    let page = gateway.get("/").expect_status(200);
    assert!(
        page.header("content-security-policy")
            .unwrap()
            .starts_with("default-src 'none'")
    );

    for path in [
        "overview",
        "types",
        "principals",
        &format!("minors?id={ORDER}"),
    ] {
        gateway.get(&format!("/console/{path}")).expect_status(401);
        get(&gateway, "abc", path).expect_status(403);
        assert!(
            get(&gateway, "operator", path)
                .expect_status(200)
                .text
                .contains("abc"),
            "{path}"
        );
        let for_xyz = get(&gateway, "xyz", path).expect_status(200).text;
        assert!(!for_xyz.contains("abc"), "{path}: {for_xyz}");
    }
    let rejections = |vendor| {
        get(&gateway, vendor, "overview").json()["rejections"]
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!((rejections("operator"), rejections("xyz")), (5, 1));
}

#[test]
fn the_playground_shows_each_stage_and_only_what_the_caller_may_read() {
    let project = platform("");
    let gateway = project.start();
    let contact = json!({"type": CONTACT, "name": "n"}).to_string();
    let unknown = json!({"type": format!("{BASE}abc.shop.orders.lost.v1.0~")}).to_string();
    let cases = [
        (
            "operator",
            "abc-app",
            order(1),
            Ok("passed passed passed passed passed"),
        ),
        (
            "operator",
            "abc-app",
            unknown,
            Ok("passed passed failed skipped skipped"),
        ),
        (
            "operator",
            "nobody",
            order(1),
            Ok("passed failed skipped skipped skipped"),
        ),
        (
            "operator",
            "abc-app",
            "[".repeat(100_000),
            Ok("failed skipped skipped skipped skipped"),
        ),
        (
            "xyz",
            "xyz-app",
            contact.clone(),
            Ok("passed passed passed passed passed"),
        ),
        ("xyz", "xyz-app", order(1), Err("may not read the type")),
        ("xyz", "abc-app", contact, Err("may send only as itself")),
        ("abc", "abc-app", order(1), Err("may read no type")),
    ];
    for (caller, principal, event, expected) in cases {
        let reply = decide(
            &gateway,
            caller,
            json!({"principal": principal, "event": event}),
        );
        match expected {
            Ok(statuses) => {
                let response = reply.expect_status(200).json();
                let found = response["stages"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|stage| stage["status"].as_str().unwrap());
                assert_eq!(found.collect::<Vec<_>>().join(" "), statuses, "{response}");
            }
            Err(cause) => assert!(reply.expect_status(403).text.contains(cause), "{cause}"),
        }
    }
    let with = |name: &str| json!({"principal": "abc-app", "event": r#"{"cents": 1}"#, "headers": [[name, OLD_ORDER]]});
    assert_eq!(
        decide(&gateway, "operator", with("GTS-Type")).json()["type"],
        OLD_ORDER
    );
    decide(&gateway, "operator", with("no spaces")).expect_status(400);
}

#[test]
fn the_playground_has_no_side_effects() {
    let project = platform("");
    project.write(
        "policies.yaml",
        policies().replace("id: abc-emits,", "id: abc-emits, rate: 1/h,"),
    );
    let gateway = project.start();
    for _ in 0..3 {
        let response = decide(
            &gateway,
            "operator",
            json!({"principal": "abc-app", "event": order(1)}),
        )
        .json();
        assert_eq!(
            (&response["outcome"], &response["explanation"]["rule"]["id"]),
            (&json!("routed"), &json!("abc-emits"))
        );
    }
    assert_eq!(gateway.metrics().sum_or_zero("events_total", &[]), 0.0);
    assert_eq!(project.read("data/abc.jsonl"), "");
    emit(&gateway, "web", "abc", &order(1)).expect_status(202);
    assert_eq!(project.json_lines("data/abc.jsonl").len(), 1);
}

/// Installs the browser's driver under the target folder, unless an earlier run has.
fn playwright(npm: &Path) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(PLAYWRIGHT);
    if !folder.exists() {
        let draft = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let arguments = [
            "install",
            PLAYWRIGHT,
            "--ignore-scripts",
            "--no-audit",
            "--no-fund",
            "--prefix",
        ];
        Output::of(Command::new(npm).args(arguments).arg(draft.path()), "").expect_code(0);
        std::fs::rename(draft.keep(), &folder).unwrap();
    }
    folder
}

#[test]
fn a_browser_drives_the_console_by_keyboard_and_markup_stays_text() {
    let (Some(chromium), Some(node), Some(npm)) =
        (program("chromium"), program("node"), program("npm"))
    else {
        return;
    };
    let project = platform("");
    let gateway = project.start();
    mixed_traffic(&gateway);
    let event = json!({"type": format!("gts.{MARKUP}"), MARKUP: MARKUP});
    emit(&gateway, "web", "abc", &event.to_string()).expect_status(400);
    let mut node = Command::new(node);
    node.arg(repository("tests/gateway/ops/console.mjs"))
        .env("NODE_TOOLS", playwright(&npm))
        .env("CHROMIUM", chromium)
        .env("CONSOLE_URL", gateway.url("admin", "/"))
        .env("MARKUP", MARKUP)
        .env(
            "SCREENSHOTS",
            Path::new(env!("CARGO_TARGET_TMPDIR")).join("console"),
        );
    // Each of the script's steps has a deadline of its own.
    let output = node.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
