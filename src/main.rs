//! The `frbary-nn` command.

fn main() -> std::process::ExitCode {
    frbary_nn::cli::main(std::env::args_os().collect()).into()
}
