//! A running peer: a log, its network, and the control session on stdin and stdout.

use std::net::SocketAddr;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

use crate::GossipLog;
use crate::control::protocol::{Capability, Event, PROTOCOL_VERSION, Ready, RemoteId};
use crate::control::{Detail, Session, Telemetry, metrics};
use crate::net::{self, Network};

pub struct Settings {
    pub network: net::Settings,
    pub detail: Detail,
    pub metrics: Option<SocketAddr>,
    pub exit_on_eof: bool,
}

pub fn run(log: GossipLog, settings: Settings) -> Result<()> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(cores)
        .enable_all()
        .build()?;
    let (telemetry, printer) = Telemetry::to_stdout(settings.detail)?;
    let outcome = runtime.block_on(async {
        let outcome = serve(&log, &settings, telemetry).await;
        log.close().await;
        outcome
    });
    // With the last task goes the last handle on the printer, which then finishes.
    drop(runtime);
    anyhow::ensure!(printer.join().is_ok(), "the thread that writes stdout has panicked");
    outcome
}

async fn serve(log: &GossipLog, settings: &Settings, telemetry: Telemetry) -> Result<()> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let status = telemetry.follow(&log.keeper).await?;
    let (network, addresses) = Network::start(log, &settings.network, telemetry.clone()).await?;
    let (services, conditions) = network.handles();
    let mut ready = Ready {
        protocol: PROTOCOL_VERSION,
        peer: RemoteId::of(&log.identity),
        author: log.author(),
        listen: addresses.listen,
        serve_ws: addresses.serve_ws,
        metrics: None,
        capabilities: Capability::OURS.into(),
        status,
    };
    if let Some(address) = settings.metrics {
        ready.metrics = Some(metrics::serve(address, services.clone(), conditions.clone()).await?);
    }
    tracing::info!("{} is ready, with {} messages", ready.peer, ready.status.count);
    telemetry.emit(Event::Ready(ready)).await;

    let session = Session::new(services, conditions);
    tokio::select! {
        () = network.run() => Ok(()),
        ended = session.serve_stdin(settings.exit_on_eof) => ended,
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
    }
}
