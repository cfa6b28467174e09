//! Finds Java, and installs Apache Kafka's jars with Maven. The main type is [`Installation`].

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use sha2::{Digest, Sha256};

use crate::harness::repository;

const MIN_JAVA: u32 = 17;

/// A Java runtime and the broker's jars.
pub(super) struct Installation {
    java: PathBuf,
    jars: PathBuf,
}

impl Installation {
    /// Installs the jars unless an earlier run has. The error names the program that is missing.
    /// Under `GTS_TEST_REQUIRE_TOOLS=1` a missing program fails the test.
    pub(super) fn get() -> Result<&'static Self, &'static str> {
        static FOUND: LazyLock<Result<Installation, &str>> = LazyLock::new(|| {
            Ok(Installation {
                java: find_java().ok_or("Apache Kafka needs Java 17 or later")?,
                jars: install_jars().ok_or("Apache Kafka needs Maven")?,
            })
        });
        FOUND.as_ref().map_err(|missing| {
            assert!(
                std::env::var_os("GTS_TEST_REQUIRE_TOOLS").is_none_or(|value| value != "1"),
                "{missing}, and GTS_TEST_REQUIRE_TOOLS is 1"
            );
            *missing
        })
    }

    /// A command that runs `class`, with its temporary files in `folder`.
    pub(super) fn command(&self, class: &str, folder: &Path) -> Command {
        let mut command = Command::new(&self.java);
        command
            // These save start-up time and memory, which matter more here than peak speed.
            .args(["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"])
            .args(["-XX:-UsePerfData", "-Djava.net.preferIPv4Stack=true"])
            .arg("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
            .arg(format!("-Djava.io.tmpdir={}", folder.display()))
            .arg("-cp")
            .arg(self.jars.join("*"))
            .arg(class);
        command
    }
}

fn find_java() -> Option<PathBuf> {
    let in_home = std::env::var_os("JAVA_HOME").map(|home| Path::new(&home).join("bin/java"));
    in_home
        .into_iter()
        .chain(["java".into()])
        .find(|java| major_version(java).is_some_and(|version| version >= MIN_JAVA))
}

/// Reads `17` from `openjdk version "17.0.15"`.
fn major_version(java: &Path) -> Option<u32> {
    let output = Command::new(java).arg("-version").output().ok()?;
    let text = String::from_utf8_lossy(&output.stderr);
    let (_, version) = text.split_once("version \"")?;
    version.split(['.', '-', '"']).next()?.parse().ok()
}

/// Returns the folder of the jars, or `None` without Maven. Maven uses the machine's own settings.
fn install_jars() -> Option<PathBuf> {
    let root = std::env::var_os("GTS_TEST_TOOLS").map_or_else(
        || Path::new(env!("CARGO_TARGET_TMPDIR")).join("tools"),
        |root| std::path::absolute(root).unwrap(),
    );
    std::fs::create_dir_all(&root).unwrap();
    let pom = repository("tests/kafka/pom.xml");
    let hash = hex::encode(Sha256::digest(std::fs::read(&pom).unwrap()));
    let folder = root.join(format!("apache-kafka-{}", &hash[..12]));

    let lock = File::create(folder.with_extension("lock")).unwrap();
    lock.lock().unwrap();
    let marker = folder.join(".installed");
    if !marker.exists() {
        std::fs::remove_dir_all(&folder).ok();
        let output = Command::new("mvn")
            .args(["--batch-mode", "--quiet", "--strict-checksums", "--file"])
            .arg(pom)
            .args(["dependency:copy-dependencies", "-DincludeScope=runtime"])
            .arg(format!("-DoutputDirectory={}", folder.display()))
            .output()
            .ok()?;
        assert!(
            output.status.success(),
            "cannot install Apache Kafka:\n{}{}",
            String::from_utf8_lossy(&output.stdout),
            String::from_utf8_lossy(&output.stderr)
        );
        File::create(marker).unwrap();
    }
    Some(folder)
}
