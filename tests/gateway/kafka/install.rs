//! Finds Java, and installs Apache Kafka's jars with Maven. The main type is [`Installation`].

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use sha2::{Digest, Sha256};

use crate::harness::{repository, tools_folder};

const MIN_JAVA: u32 = 17;

/// These save start-up time and memory, which matter more in a test than peak speed.
pub(super) const QUICK_START: &[&str] =
    &["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"];

/// A Java runtime, with the jars and classes of a broker or of clients.
pub(crate) struct Installation {
    java: PathBuf,
    class_path: Vec<PathBuf>,
}

impl Installation {
    /// Installs the broker's jars unless an earlier run has. The error names the program that is missing.
    /// Under `GTS_TEST_REQUIRE_TOOLS=1` a missing program fails the test.
    pub(crate) fn get() -> Result<&'static Self, &'static str> {
        static FOUND: LazyLock<Result<Installation, &str>> =
            LazyLock::new(|| Installation::of("tests/kafka/pom.xml", &[]));
        FOUND.as_ref().map_err(|missing| {
            assert!(
                std::env::var_os("GTS_TEST_REQUIRE_TOOLS").is_none_or(|value| value != "1"),
                "{missing}, and GTS_TEST_REQUIRE_TOOLS is 1"
            );
            *missing
        })
    }

    /// Installs the jars that `pom` lists, and compiles `sources` against them. Both are paths in
    /// this repository. The error names the program that is missing.
    pub(super) fn of(pom: &str, sources: &[&str]) -> Result<Self, &'static str> {
        let java = find_java().ok_or("Apache Kafka needs Java 17 or later")?;
        let jars = install_jars(pom)
            .ok_or("Apache Kafka needs Maven")?
            .join("*");
        let mut class_path = vec![jars.clone()];
        if !sources.is_empty() {
            let classes = compile(&java.with_file_name("javac"), &jars, pom, sources);
            class_path.push(classes.ok_or("Kafka's clients need a JDK")?);
        }
        Ok(Self { java, class_path })
    }

    /// A command that runs `class`, with its temporary files in `folder`.
    pub(super) fn command(&self, class: &str, folder: &Path) -> Command {
        self.command_with(QUICK_START, class, folder)
    }

    /// The same with other options for the JVM.
    pub(super) fn command_with(&self, options: &[&str], class: &str, folder: &Path) -> Command {
        let mut command = Command::new(&self.java);
        command
            .args(options)
            .args(["-XX:-UsePerfData", "-Djava.net.preferIPv4Stack=true"])
            .arg("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
            .arg(format!("-Djava.io.tmpdir={}", folder.display()))
            .arg("-cp")
            .arg(std::env::join_paths(&self.class_path).unwrap())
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
fn install_jars(pom: &str) -> Option<PathBuf> {
    fill_once("apache-kafka", &[pom], |folder| {
        let mut maven = Command::new("mvn");
        maven
            .args(["--batch-mode", "--quiet", "--strict-checksums", "--file"])
            .arg(repository(pom))
            .args(["dependency:copy-dependencies", "-DincludeScope=runtime"])
            .arg(format!("-DoutputDirectory={}", folder.display()));
        maven
    })
}

/// Returns the folder of the classes, or `None` without a compiler.
fn compile(javac: &Path, jars: &Path, pom: &str, sources: &[&str]) -> Option<PathBuf> {
    fill_once("classes", &[&[pom], sources].concat(), |folder| {
        let mut javac = Command::new(javac);
        javac
            .args(["-proc:none", "-cp"])
            .args([jars, Path::new("-d"), folder])
            .args(sources.iter().map(|source| repository(source)));
        javac
    })
}

/// Has a command fill a folder, unless an earlier run has with the same `inputs`. Returns `None` if
/// the command's program is missing.
fn fill_once(
    name: &str,
    inputs: &[&str],
    command: impl FnOnce(&Path) -> Command,
) -> Option<PathBuf> {
    let mut hash = Sha256::new();
    for input in inputs {
        hash.update(std::fs::read(repository(input)).unwrap());
    }
    let folder = tools_folder().join(format!("{name}-{}", &hex::encode(hash.finalize())[..12]));

    let lock = File::create(folder.with_extension("lock")).unwrap();
    lock.lock().unwrap();
    let marker = folder.join(".installed");
    if !marker.exists() {
        std::fs::remove_dir_all(&folder).ok();
        let output = command(&folder).output().ok()?;
        assert!(
            output.status.success(),
            "cannot install {inputs:?}:\n{}{}",
            String::from_utf8_lossy(&output.stdout),
            String::from_utf8_lossy(&output.stderr)
        );
        File::create(marker).unwrap();
    }
    Some(folder)
}
