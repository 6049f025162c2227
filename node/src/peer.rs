//! Puts a running peer together from its three owners: the keeper of the log, the network task
//! and the control session.

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

use crate::control::protocol::{Capability, Event, PROTOCOL_VERSION, Ready, RemoteId};
use crate::control::{Detail, Session, Telemetry};
use crate::keeper::Keeper;
use crate::log::{Identity, Log};
use crate::net::{self, Network};

pub struct Settings {
    pub network: net::Settings,
    pub detail: Detail,
    pub exit_on_eof: bool,
}

pub fn run(log: Log, identity: Identity, settings: Settings) -> Result<()> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(cores)
        .enable_all()
        .build()?;
    let (telemetry, printer) = Telemetry::to_stdout(settings.detail)?;
    let (mailbox, inbox) = net::mailbox();
    let (topic, status) = (log.topic().clone(), log.status());
    let (keeper, keeper_thread) =
        Keeper::spawn(log, identity.clone(), telemetry.clone(), mailbox.clone())?;

    let outcome = runtime.block_on(async move {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let services = net::Services { topic, keeper, telemetry, mailbox };
        let mut network =
            Network::new(&identity, &settings.network, status.heads.clone(), services.clone())?;
        let ready = Ready {
            protocol: PROTOCOL_VERSION,
            peer: RemoteId::of(&identity),
            author: identity.author(),
            listen: network.listen(&settings.network.listen).await?,
            capabilities: Capability::OURS.into(),
            status,
        };
        services.telemetry.emit(Event::Ready(ready)).await;

        let session = Session::new(services, network.conditions());
        tokio::select! {
            () = network.run(inbox) => {}
            ended = session.serve_stdin(settings.exit_on_eof) => ended?,
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        Ok(())
    });

    // With the last task go the last handles, upon which both threads finish their work.
    drop(runtime);
    anyhow::ensure!(keeper_thread.join().is_ok() && printer.join().is_ok(), "a thread panicked");
    outcome
}
