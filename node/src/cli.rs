//! The command line of `gossiplab-node`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::{Args, Parser, Subcommand};
use libp2p::Multiaddr;

use crate::control::Detail;
use crate::folder::{Folder, read_key_file};
use crate::log::{Identity, Log, Topic};
use crate::net::{self, DiscoveryMode};
use crate::peer;

/// Holds a key seed, for a container that has no key file.
pub const KEY_VARIABLE: &str = "GOSSIPLAB_KEY";
const LOG_LEVEL_VARIABLE: &str = "GOSSIPLAB_LOG";

/// A GossipLog peer
#[derive(Debug, Parser)]
#[command(name = "gossiplab-node", version)]
#[command(
    after_help = "Example:\n  gossiplab-node run --topic chat --listen /ip4/127.0.0.1/tcp/4001"
)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a peer: commands on stdin, replies and events on stdout, as JSON Lines
    #[command(
        after_help = "Example:\n  echo '{\"id\":1,\"cmd\":\"append\",\"payload\":\"hi\"}' |\n    \
        gossiplab-node run --topic chat --data alice --dial /ip4/127.0.0.1/tcp/4001"
    )]
    Run(Run),
}

#[derive(Debug, Args)]
struct Run {
    /// The name of the log
    #[arg(long)]
    topic: Topic,
    /// Where to keep the log and the key [default: in memory]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// A 32-byte Ed25519 seed as hex [default: $GOSSIPLAB_KEY, or one made in the data folder]
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// Accept connections here, over TCP or, with /ws at the end, WebSocket; port 0 picks one
    #[arg(long, value_name = "MULTIADDR", value_parser = net::parse_address)]
    listen: Vec<Multiaddr>,
    /// Keep a connection to this address
    #[arg(long, value_name = "MULTIADDR", value_parser = net::parse_address)]
    dial: Vec<Multiaddr>,
    /// Join the DHT through this address
    #[arg(long, value_name = "MULTIADDR", value_parser = net::parse_address)]
    bootstrap: Vec<Multiaddr>,
    /// Whether to find more peers through the DHT
    #[arg(long, value_enum, default_value_t, conflicts_with = "bootstrap")]
    discovery: DiscoveryMode,
    /// How much a commit event says
    #[arg(long, value_enum, default_value_t)]
    telemetry: Detail,
    /// Listen, but let nothing through until the release command
    #[arg(long)]
    hold: bool,
    /// End when stdin does
    #[arg(long)]
    exit_on_eof: bool,
}

impl Cli {
    pub fn run(self) -> ExitCode {
        let level = std::env::var(LOG_LEVEL_VARIABLE).ok().and_then(|level| level.parse().ok());
        tracing_subscriber::fmt()
            .with_writer(std::io::stderr)
            .with_max_level(level.unwrap_or(tracing::Level::INFO))
            .with_target(false)
            .log_internal_errors(false)
            .init();
        let Command::Run(run) = self.command;
        match run.run() {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                eprintln!("error: {error:#}");
                ExitCode::from(2)
            }
        }
    }
}

impl Run {
    fn run(self) -> anyhow::Result<()> {
        let given_key = match (&self.key_file, std::env::var(KEY_VARIABLE)) {
            (Some(file), _) => Some(read_key_file(file)?),
            (None, Ok(hex)) => Some(hex.parse().with_context(|| format!("bad ${KEY_VARIABLE}"))?),
            (None, Err(_)) => None,
        };
        let folder = self.data.as_deref().map(Folder::lock).transpose()?;
        let (log, identity) = match &folder {
            Some(folder) => {
                (folder.open_log(self.topic)?, given_key.map_or_else(|| folder.key(), Ok)?)
            }
            None => (Log::in_memory(self.topic)?, given_key.unwrap_or_else(Identity::generate)),
        };
        let discovery = if self.bootstrap.is_empty() { self.discovery } else { DiscoveryMode::On };
        let network = net::Settings {
            listen: self.listen,
            dial: self.dial,
            bootstrap: self.bootstrap,
            discovery,
            hold: self.hold,
        };
        let settings =
            peer::Settings { network, detail: self.telemetry, exit_on_eof: self.exit_on_eof };
        peer::run(log, identity, settings)
    }
}
