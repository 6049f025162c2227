//! One container a peer, on an internal network. The control protocol goes through `attach`.

mod engine;
mod image;
mod network;

use std::collections::HashMap;
use std::net::SocketAddrV4;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use bollard::Docker;
use bollard::container::{AttachContainerResults, LogOutput};
use bollard::errors::Error;
use bollard::models::{
    ContainerCreateBody, EndpointIpamConfig, EndpointSettings, HostConfig, HostConfigLogConfig,
    NetworkingConfig,
};
use bollard::query_parameters::{
    AttachContainerOptions, CreateContainerOptions, ListContainersOptions, RemoveContainerOptions,
    UploadToContainerOptions,
};
use futures::{FutureExt, StreamExt};
use gossiplab_node::internal::KEY_VARIABLE;
use tokio::io::AsyncWriteExt;
use tokio::sync::RwLock;

pub use self::engine::Engine;
use self::engine::{status_of, unless_gone};
use self::network::Subnet;
use super::{Backend, BackendKind, Launch, Process, Signal};
use crate::action::PeerIx;

const RUN_LABEL: &str = "gossiplab.run";
const PEER_LABEL: &str = "gossiplab.peer";
const KEY_FILE: &str = "/gossiplab.key";
const PORT: u16 = 4001;
const PIPE_BYTES: usize = 64 << 10;

pub struct DockerBackend {
    docker: Docker,
    /// Names the network, starts the containers' names, and is the value of their label.
    run: String,
    image: OnceLock<String>,
    subnet: OnceLock<Subnet>,
    /// Read-locked while the engine is making something, so that tearing down can wait for it.
    making: Arc<RwLock<()>>,
}

impl DockerBackend {
    pub fn new(engine: Engine, image: Option<String>) -> Result<Self> {
        if image.is_none() {
            image::check_platform(&engine.platform)?;
        }
        Ok(Self {
            docker: engine.docker,
            run: format!("gossiplab-{:08x}", fastrand::u32(..)),
            image: image.map(OnceLock::from).unwrap_or_default(),
            subnet: OnceLock::new(),
            making: Arc::default(),
        })
    }

    fn container(&self, peer: PeerIx) -> String {
        format!("{}-{}", self.run, peer.0)
    }

    fn labels(&self) -> HashMap<String, String> {
        [(RUN_LABEL.into(), self.run.clone())].into()
    }

    /// The engine finishes a request even if we hang up, so `work` goes on if this is cancelled.
    async fn to_completion<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let guard = self.making.clone().read_owned().await;
        tokio::spawn(work.inspect(|_| drop(guard))).await?
    }

    fn specification(&self, peer: PeerIx, launch: Launch) -> Result<ContainerCreateBody> {
        let address = self.reserve_address(peer)?.ip().to_string();
        let endpoint = EndpointSettings {
            ipam_config: Some(EndpointIpamConfig {
                ipv4_address: Some(address),
                ..Default::default()
            }),
            ..Default::default()
        };
        let mut labels = self.labels();
        labels.insert(PEER_LABEL.into(), launch.name);
        let words = |words: &[&str]| words.iter().map(ToString::to_string).collect::<Vec<_>>();
        let (mut arguments, mut env) =
            ([words(&["run", "--data", "/data"]), launch.arguments].concat(), None);
        let (image, entrypoint) = match &launch.program {
            Some(program) => {
                arguments.extend(words(&["--key-file", KEY_FILE]));
                (
                    program.image().map(Into::into),
                    Some(program.command.clone()).filter(|command| !command.is_empty()),
                )
            }
            None => {
                // Saves the copy of a file into the container, which is slow.
                env = Some(vec![format!("{KEY_VARIABLE}={}", launch.identity.to_hex())]);
                (self.image.get().cloned(), Some(words(&[image::ENTRY_POINT, "node"])))
            }
        };
        let has_faults = launch.program.is_none_or(|program| program.has_faults);
        Ok(ContainerCreateBody {
            image,
            entrypoint,
            cmd: Some(arguments),
            env,
            labels: Some(labels),
            open_stdin: Some(true),
            // Stdin closes when we detach, which ends the peer even if we are killed.
            stdin_once: Some(true),
            host_config: Some(HostConfig {
                network_mode: Some(self.run.clone()),
                cap_drop: Some(vec!["ALL".into()]),
                cap_add: has_faults.then(|| vec!["NET_ADMIN".into()]),
                security_opt: Some(vec!["no-new-privileges".into()]),
                // The recording has it all.
                log_config: Some(HostConfigLogConfig { typ: Some("none".into()), config: None }),
                ..Default::default()
            }),
            networking_config: Some(NetworkingConfig {
                endpoints_config: Some([(self.run.clone(), endpoint)].into()),
            }),
            ..Default::default()
        })
    }

    async fn remove(&self, container: &str) -> Result<(), Error> {
        let options = RemoveContainerOptions { force: true, v: true, link: false };
        unless_gone(self.docker.remove_container(container, Some(options)).await)
    }
}

#[async_trait::async_trait]
impl Backend for DockerBackend {
    fn kind(&self) -> BackendKind {
        BackendKind::Docker
    }

    fn has_firewalls(&self) -> bool {
        true
    }

    fn concurrency(&self) -> usize {
        8
    }

    async fn prepare(&self, progress: &(dyn Fn(String) + Sync)) -> Result<()> {
        if self.image.get().is_none() {
            progress("making the peers' image".into());
            let _ = self.image.set(image::provide(&self.docker).await?);
        }
        progress(format!("making the network {}", self.run));
        let (docker, name, labels) = (self.docker.clone(), self.run.clone(), self.labels());
        let subnet =
            self.to_completion(async move { network::create(&docker, &name, &labels).await });
        let _ = self.subnet.set(subnet.await.context("cannot make a Docker network")?);
        Ok(())
    }

    fn reserve_address(&self, peer: PeerIx) -> Result<SocketAddrV4> {
        let subnet = self.subnet.get().context("there is no network yet")?;
        Ok(SocketAddrV4::new(subnet.address_of(peer)?, PORT))
    }

    async fn start(&self, peer: PeerIx, launch: Launch) -> Result<Process> {
        let (docker, name) = (self.docker.clone(), self.container(peer));
        let key = launch
            .program
            .is_some()
            .then(|| image::archive_of(KEY_FILE, launch.identity.to_hex().as_bytes()))
            .transpose()?;
        let specification = self.specification(peer, launch)?;
        self.to_completion(async move {
            let options = CreateContainerOptions { name: Some(name.clone()), ..Default::default() };
            match docker.create_container(Some(options), specification).await {
                // It has run before, and holds the peer's data.
                Err(error) if status_of(&error) == Some(409) => {}
                created => drop(created?),
            }
            if let Some(archive) = key {
                let into_root = UploadToContainerOptions { path: "/".into(), ..Default::default() };
                docker
                    .upload_to_container(&name, Some(into_root), bollard::body_full(archive.into()))
                    .await?;
            }
            let streams = AttachContainerOptions {
                stream: true,
                stdin: true,
                stdout: true,
                stderr: true,
                ..Default::default()
            };
            let attached = docker.attach_container(&name, Some(streams)).await?;
            docker.start_container(&name, None).await?;
            Ok(into_process(attached, docker, name))
        })
        .await
    }

    async fn signal(&self, peer: PeerIx, signal: Signal) -> Result<()> {
        let container = self.container(peer);
        Ok(match signal {
            Signal::Kill => unless_gone(self.docker.kill_container(&container, None).await),
            Signal::Pause => self.docker.pause_container(&container).await,
            Signal::Resume => self.docker.unpause_container(&container).await,
        }?)
    }

    async fn erase(&self, peer: PeerIx) -> Result<()> {
        Ok(self.remove(&self.container(peer)).await?)
    }

    async fn tear_down(&self) -> Result<()> {
        let _nothing_in_the_making = self.making.write().await;
        let filters = [("label".to_owned(), vec![format!("{RUN_LABEL}={}", self.run)])].into();
        let options =
            ListContainersOptions { all: true, filters: Some(filters), ..Default::default() };
        let remove_all = async {
            let containers = self.docker.list_containers(Some(options)).await?;
            let ids: Vec<_> = containers.into_iter().filter_map(|container| container.id).collect();
            let removals =
                futures::stream::iter(ids).map(|id| async move { self.remove(&id).await });
            let outcomes: Vec<_> = removals.buffer_unordered(self.concurrency()).collect().await;
            outcomes.into_iter().collect::<Result<(), _>>()?;
            unless_gone(self.docker.remove_network(&self.run).await)
        };
        remove_all
            .await
            .with_context(|| format!("cannot remove what is labelled {RUN_LABEL}={}", self.run))
    }
}

/// Docker sends stdout and stderr as one stream.
fn into_process(
    mut attached: AttachContainerResults,
    docker: Docker,
    container: String,
) -> Process {
    let (mut to_stdout, stdout) = tokio::io::duplex(PIPE_BYTES);
    let (mut to_stderr, stderr) = tokio::io::duplex(PIPE_BYTES);
    tokio::spawn(async move {
        while let Some(Ok(output)) = attached.output.next().await {
            let _ = match output {
                LogOutput::StdOut { message } => to_stdout.write_all(&message).await,
                other => to_stderr.write_all(&other.into_bytes()).await,
            };
        }
    });
    let ended = async move {
        match docker.wait_container(&container, None).next().await {
            Some(Ok(exit)) => format!("exit status: {}", exit.status_code),
            Some(Err(Error::DockerContainerWaitError { code, .. })) => {
                format!("exit status: {code}")
            }
            Some(Err(error)) => error.to_string(),
            None => "the engine does not say how".into(),
        }
    };
    Process {
        stdin: attached.input,
        stdout: Box::pin(stdout),
        stderr: Box::pin(stderr),
        ended: ended.boxed(),
    }
}
