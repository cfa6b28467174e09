//! The `gts-gateway` command.

fn main() -> std::process::ExitCode {
    gts_gateway::main()
}
