//! The commands.

mod dead_letters;
mod demo;
mod schema;
mod sign;
mod tap;
mod transfer;

/// Runs the command that the process was called with.
pub fn main() -> std::process::ExitCode {
    std::process::ExitCode::from(2)
}
