//! The JVM that makes the load. The main type is [`Load`].

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};

use serde::Deserialize;
use serde_json::Value;

use crate::harness::Project;
use crate::install::Installation;
use crate::setup::events;

const CLIENT_JVM: &[&str] = &[
    "-Xms512m",
    "-Xmx512m",
    "-XX:+UseG1GC",
    "-XX:MaxGCPauseMillis=20",
];

/// `Load.java`, in a folder with the file `events`. It ends when this is dropped.
pub(crate) struct Load {
    child: Child,
    _files: Project,
}

/// What `Load.java` says of one run.
#[derive(Deserialize)]
pub(crate) struct Run {
    pub(crate) seconds: f64,
    pub(crate) latencies: Vec<u64>,
    output: String,
}

impl Load {
    pub(crate) fn start() -> Self {
        let java = Installation::of(
            "tests/kafka/clients/java-4/pom.xml",
            &["benches/proxy/Load.java"],
        )
        .unwrap();
        let files = Project::new();
        files.write("events", events().join("\n"));
        let mut command = java.command_with(CLIENT_JVM, "Load", &files.path(""));
        command
            .current_dir(files.path(""))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        Self {
            child: command.spawn().unwrap(),
            _files: files,
        }
    }

    pub(crate) fn run(&mut self, run: &Value) -> Run {
        writeln!(self.child.stdin.as_mut().unwrap(), "{run}").unwrap();
        let mut line = String::new();
        BufReader::new(self.child.stdout.as_mut().unwrap())
            .read_line(&mut line)
            .unwrap();
        let run: Run = serde_json::from_str(&line).expect("the load has ended");
        // The consumer only warns when records are missing.
        assert!(!run.output.contains("WARNING"), "{}", run.output);
        run
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
