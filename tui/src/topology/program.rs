use std::fmt;
use std::path::PathBuf;
use std::process::Command;

use crate::action::PeerSet;

/// Another program than our node, which some of the peers run.
#[derive(Debug, Clone, PartialEq)]
pub struct Program {
    pub peers: PeerSet,
    /// Never empty. The node's `run` and its flags follow.
    pub command: Vec<String>,
    /// Where it runs: by default, the folder of the topology file.
    pub directory: PathBuf,
}

impl Program {
    pub fn to_command(&self) -> Command {
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]).current_dir(&self.directory);
        command
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} in {:?}", self.command, self.directory)
    }
}
