//! Outputs that block until a test reads them. The main function is [`spawn_into_fifo`].

use std::fs::File;
use std::process::Command;

use super::{Output, Process, Project};

pub(crate) fn make_fifo(project: &Project, name: &str) {
    Output::of(Command::new("mkfifo").arg(project.path(name)), "").expect_code(0);
}

/// Runs the binary with `redirect` (`>` or `2>`) going to a FIFO. Returns the FIFO's unread end.
pub(crate) fn spawn_into_fifo(project: &Project, args: &[&str], redirect: &str) -> (Process, File) {
    make_fifo(project, "pipe");
    let process = Process::spawn(
        Command::new("sh")
            .args(["-c", &format!("exec \"$@\" {redirect} pipe"), "sh"])
            .arg(project.command(&[]).get_program())
            .args(args)
            .current_dir(project.path(""))
            .env_remove("GTS_LOG")
            .env("GTS_LOG_FORMAT", "json"),
    );
    (process, File::open(project.path("pipe")).unwrap())
}
