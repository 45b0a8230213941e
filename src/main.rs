//! The `oxcard` command.

fn main() -> std::process::ExitCode {
    oxcard::cli::main()
}
