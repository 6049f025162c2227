use std::process::ExitCode;

fn main() -> ExitCode {
    gossiplab::main()
}
