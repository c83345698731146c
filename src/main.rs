//! The `saimc` program.

fn main() -> std::process::ExitCode {
    saimc::command_line()
}
