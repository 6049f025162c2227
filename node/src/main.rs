use std::process::ExitCode;

use clap::Parser;
use gossiplab_node::internal::Cli;

fn main() -> ExitCode {
    Cli::parse().run()
}
