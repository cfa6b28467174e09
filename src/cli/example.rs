//! The example platform of `config/` and `policies/`, built into the binary for `init` and `demo`.

use std::path::Path;
use std::{fs, io};

macro_rules! files {
    ($($path:literal),* $(,)?) => {
        [$(($path, include_str!(concat!("../../", $path)))),*]
    };
}

/// Each file's path and text.
pub(crate) const FILES: [(&str, &str); 17] = files![
    "config/gateway.yaml",
    "config/schemas/x/event.json",
    "config/schemas/x/audit-event.json",
    "config/schemas/x/topic.json",
    "config/schemas/abc/order-placed.v1.0.json",
    "config/schemas/abc/order-placed.v1.1.json",
    "config/schemas/abc/orders-topic.yaml",
    "config/schemas/xyz/parcel-shipped.v1.0.json",
    "config/schemas/xyz/parcel-shipped.v2.0.json",
    "config/schemas/xyz/parcels-topic.yaml",
    "config/events/abc-app.jsonl",
    "config/events/abc-app-rejected.jsonl",
    "config/events/xyz-app.jsonl",
    "config/events/xyz-app-v2.jsonl",
    "policies/principals.yaml",
    "policies/roles.yaml",
    "policies/tests.yaml",
];

/// Each entry has a principal, its bearer token and its events in JSON Lines.
pub(crate) const SAMPLES: [(&str, &str, &str); 4] = [
    (
        "abc-app",
        "abc-example-token",
        include_str!("../../config/events/abc-app.jsonl"),
    ),
    (
        "xyz-app",
        "xyz-example-token",
        include_str!("../../config/events/xyz-app.jsonl"),
    ),
    (
        "abc-app",
        "abc-example-token",
        include_str!("../../config/events/abc-app-rejected.jsonl"),
    ),
    (
        "xyz-app",
        "xyz-example-token",
        include_str!("../../config/events/xyz-app-v2.jsonl"),
    ),
];

/// Writes the example, with its source `web` and its admin listener on these loopback ports.
pub(crate) fn write_with_ports(folder: &Path, web: u16, admin: u16) -> io::Result<()> {
    let with_ports = |text: &str| {
        text.replace("${GTS_WEB:-127.0.0.1:8080}", &format!("127.0.0.1:{web}"))
            .replace(
                "${GTS_ADMIN:-127.0.0.1:9464}",
                &format!("127.0.0.1:{admin}"),
            )
    };
    write_files(folder, &FILES.map(|(path, text)| (path, with_ports(text))))
}

/// Writes each text to its path under `folder`.
pub(crate) fn write_files(folder: &Path, files: &[(&str, impl AsRef<[u8]>)]) -> io::Result<()> {
    files.iter().try_for_each(|(path, text)| {
        let path = folder.join(path);
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::write(path, text)
    })
}
