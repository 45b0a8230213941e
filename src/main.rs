//! The `oxcard` command.

#[global_allocator]
static ALLOCATOR: oxcard::cli::Allocator = oxcard::cli::Allocator;

fn main() -> std::process::ExitCode {
    oxcard::cli::main()
}
