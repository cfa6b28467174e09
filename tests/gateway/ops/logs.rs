//! `GTS_LOG` and `GTS_LOG_FORMAT`.

use serde_json::Value;

use super::platform::platform;
use crate::harness::Process;

#[test]
fn the_environment_chooses_the_format_and_a_bad_setting_is_named() {
    let cases = [
        ("", "", true, None),
        ("info", "text", false, None),
        ("info", "JSON", true, None),
        ("info", "xml", true, Some("GTS_LOG_FORMAT is ignored")),
        ("gts_gateway=loud", "json", true, Some("GTS_LOG is ignored")),
    ];
    let project = platform("");
    for (filter, format, is_json, warning) in cases {
        let mut gateway = Process::spawn(
            project
                .command(&["run"])
                .env("GTS_LOG", filter)
                .env("GTS_LOG_FORMAT", format),
        );
        gateway.wait_for_log("listening");
        gateway.kill();
        let log = gateway.log();
        let first = log.lines().next().unwrap();
        assert_eq!(
            serde_json::from_str::<Value>(first).is_ok(),
            is_json,
            "{log}"
        );
        assert_eq!(log.contains("is ignored"), warning.is_some(), "{log}");
        assert!(log.contains(warning.unwrap_or_default()), "{log}");
        assert_eq!(gateway.stdout(), "");
    }
}
