//! Where peers run.

mod docker;
pub mod limits;
mod owner;
mod process;

use std::fmt;
use std::net::SocketAddrV4;
use std::pin::Pin;
use std::sync::Arc;

use anyhow::Result;
use futures::future::BoxFuture;
use gossiplab_node::internal::Identity;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncWrite};

use self::docker::DockerBackend;
pub use self::docker::Engine;
use self::process::ProcessBackend;
pub use self::process::orphans as orphaned_folders;
use crate::action::PeerIx;
use crate::topology::{Plan, Program};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BackendKind {
    Process,
    Docker,
}

impl fmt::Display for BackendKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum BackendChoice {
    /// Docker if an engine answers and can run the peers, else processes
    #[default]
    Auto,
    /// One process a peer, on loopback
    Process,
    /// One container a peer, on an internal network
    Docker,
}

/// What a peer is started with.
pub struct Launch {
    pub name: String,
    pub identity: Identity,
    /// `None` for our own node.
    pub program: Option<Program>,
    /// Those after `run`, without the data folder and the key, which the backend places.
    pub arguments: Vec<String>,
}

pub struct Process {
    pub stdin: Pin<Box<dyn AsyncWrite + Send>>,
    pub stdout: Pin<Box<dyn AsyncRead + Send>>,
    pub stderr: Pin<Box<dyn AsyncRead + Send>>,
    /// To be awaited once stdout has closed. Says how the peer ended.
    pub ended: BoxFuture<'static, String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    Kill,
    Pause,
    Resume,
}

#[async_trait::async_trait]
pub trait Backend: Send + Sync {
    fn kind(&self) -> BackendKind;

    /// Whether each peer has a network namespace, in which the kernel can cut its links.
    fn has_firewalls(&self) -> bool;

    /// How many peers to start or signal at a time.
    fn concurrency(&self) -> usize;

    /// Makes what the peers share. Nothing before this needs tearing down.
    async fn prepare(&self, progress: &(dyn Fn(String) + Sync)) -> Result<()>;

    /// Where the peer will listen, for the whole run.
    fn reserve_address(&self, peer: PeerIx) -> Result<SocketAddrV4>;

    /// Starts the peer, with the data of its last run if that has not been erased.
    async fn start(&self, peer: PeerIx, launch: Launch) -> Result<Process>;

    async fn signal(&self, peer: PeerIx, signal: Signal) -> Result<()>;

    /// Deletes the data of a stopped peer.
    async fn erase(&self, peer: PeerIx) -> Result<()>;

    /// Removes everything, even what a call that was cancelled half-way has made.
    async fn tear_down(&self) -> Result<()>;
}

/// Also returns a sentence that says which backend it is and, for `auto`, why.
pub async fn choose(
    choice: BackendChoice,
    image: Option<String>,
    plan: &Plan,
) -> Result<(Arc<dyn Backend>, String)> {
    let has_images = plan.programs.iter().any(|program| program.image().is_some());
    let at_the_end = plan.stage_after(plan.script.len());
    let docker = async {
        anyhow::ensure!(
            has_images || plan.programs.is_empty(),
            "the topology gives a `command` without an `image`, which runs as a process"
        );
        let engine = Engine::find().await?;
        limits::check_open_files(at_the_end.names.len(), limits::FILES_PER_CONTAINER)?;
        if let Some(room) = limits::neighbour_table().filter(|_| engine.is_local()) {
            limits::check_neighbours(&at_the_end, room)?;
        }
        let note = format!("peers run as containers, on {engine}");
        Ok((Arc::new(DockerBackend::new(engine, image)?) as _, note))
    };
    let processes = |note| {
        limits::check_open_files(at_the_end.names.len(), limits::FILES_PER_PROCESS)?;
        Ok((Arc::new(ProcessBackend::new()?) as _, note))
    };
    match choice {
        BackendChoice::Process if has_images => {
            anyhow::bail!("the topology gives an `image`, which needs the docker backend")
        }
        BackendChoice::Auto if has_images => docker.await,
        BackendChoice::Process => processes("peers run as processes".into()),
        BackendChoice::Docker => docker.await,
        BackendChoice::Auto => docker.await.or_else(|why| {
            let why = why.to_string();
            processes(format!(
                "peers run as processes, as {}",
                why.lines().next().unwrap_or_default()
            ))
        }),
    }
}
