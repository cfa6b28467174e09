//! The `gts-gateway` command.

/// An event's few allocations are made on one thread and freed on another, which the system's
/// allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    gts_gateway::main()
}
