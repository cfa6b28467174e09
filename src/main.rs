//! The `gts-gateway` command.

/// An event is allocated on one thread and freed on another. The system allocator is slow at that.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    gts_gateway::main()
}
