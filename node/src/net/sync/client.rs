//! Three stages that overlap: walking the tree, verifying on every core, and committing in order.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures::{AsyncRead, AsyncReadExt};
use libp2p::PeerId;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::Error;
use crate::control::protocol::{Event, SyncPhase, SyncReport};
use crate::log::{Insertion, Invalid, Message, MessageId, Node};
use crate::net::Services;
use crate::net::frames::{FrameError, Reader, Writer};
use crate::net::transport::Duplex;
use crate::replication::{
    self, Found, MAX_KEYS_PER_REQUEST, Misbehaviour, Request, Response, Source, SyncEnd, Walk,
};

const BATCHES_IN_VERIFICATION: usize = 8;
const BATCHES_IN_COMMIT: usize = 8;

type Verifying = JoinHandle<Vec<Result<Message, Invalid>>>;

/// How many values to ask of one peer at once. The reference sends what it is asked for even if
/// that overflows a frame, and then the only cure is to ask for less.
#[derive(Clone)]
pub struct KeyLimit(Arc<AtomicUsize>);

impl Default for KeyLimit {
    fn default() -> Self {
        Self(Arc::new(AtomicUsize::new(MAX_KEYS_PER_REQUEST)))
    }
}

impl KeyLimit {
    fn halve(&self) -> bool {
        let half = |keys| (keys > 1).then_some(keys / 2);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, half).is_ok()
    }
}

#[derive(Debug, thiserror::Error)]
enum Interruption {
    #[error("the server aborted it")]
    Aborted(Duration),
    #[error(transparent)]
    Frame(#[from] FrameError),
    #[error(transparent)]
    Misbehaviour(#[from] Misbehaviour),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Keeper(#[from] Error),
}

impl Interruption {
    fn is_the_servers_fault(&self) -> bool {
        match self {
            Self::Frame(error) => error.is_the_senders_fault(),
            Self::Misbehaviour(_) | Self::Invalid(_) => true,
            Self::Aborted(_) | Self::Keeper(_) => false,
        }
    }
}

/// Fetches what `peer` has and we lack, and reports how that ended.
pub async fn fetch(
    opening: impl Future<Output = io::Result<Duplex>>,
    peer: PeerId,
    (limit, sought): (KeyLimit, Vec<MessageId>),
    services: Services,
) {
    let (phase, reason) = (SyncPhase::Start, None);
    let mut report =
        SyncReport { peer: peer.into(), phase, messages: 0, requests: 0, bytes: 0, reason };
    services.telemetry.emit(Event::Sync(report.clone())).await;

    let walk = Walk::new(limit.0.load(Ordering::Relaxed));
    let outcome = match opening.await {
        Ok(stream) => run_stages(stream, peer, walk, &mut report, &services).await,
        Err(error) => Err(FrameError::Io(error).into()),
    };
    let end = match &outcome {
        Ok(()) => {
            let missing = services.keeper.read(|log| log.missing(sought)).await.outcome().await;
            if missing.is_ok_and(|missing| !missing.is_empty()) {
                services.blame(peer, Misbehaviour::MadeUpHeads).await;
            }
            SyncEnd::Done
        }
        Err(Interruption::Aborted(cooldown)) => SyncEnd::Aborted { cooldown: *cooldown },
        Err(Interruption::Frame(FrameError::Oversized)) if limit.halve() => {
            SyncEnd::Aborted { cooldown: Duration::ZERO }
        }
        Err(interruption) => {
            if interruption.is_the_servers_fault() {
                services.blame(peer, format!("in a sync: {interruption}")).await;
            }
            SyncEnd::Failed
        }
    };
    report.phase = if end == SyncEnd::Failed { SyncPhase::Failed } else { SyncPhase::Done };
    report.reason = outcome.err().map(|interruption| interruption.to_string());
    services.telemetry.emit(Event::Sync(report)).await;
    services.mailbox.tell(replication::Event::SyncEnded { peer, end }).await;
}

async fn run_stages(
    stream: Duplex,
    peer: PeerId,
    walk: Walk,
    report: &mut SyncReport,
    services: &Services,
) -> Result<(), Interruption> {
    let (reader, writer) = stream.split();
    let (mut reader, mut writer) = (Reader::new(reader), Writer::new(writer));
    // Unbounded, since waiting to write while the server waits to write would be a deadlock. The
    // walk limits how many requests are open.
    let (requests, mut unsent) = mpsc::unbounded_channel::<Vec<Request>>();
    let (verifying, verified) = mpsc::channel(BATCHES_IN_VERIFICATION);

    let send = async {
        while let Some(batch) = unsent.recv().await {
            report.requests += batch.len() as u64;
            // Reading shows why, and may yet find an abort.
            let _ = writer.send(&batch).await;
        }
        std::future::pending().await
    };
    let explore = explore(walk, &mut reader, requests, verifying, services);
    let commit = commit_in_order(verified, peer, &mut report.messages, services);
    let outcome = tokio::select! {
        never = send => never,
        // What arrived before an interruption is still committed, so the next sync starts there.
        both = futures::future::try_join(async { Ok(explore.await) }, commit) => {
            both.and_then(|(explored, ())| explored)
        }
    };
    report.bytes = reader.bytes + writer.bytes;
    let _ = futures::poll!(Box::pin(writer.close()));
    outcome
}

async fn explore(
    mut walk: Walk,
    reader: &mut Reader<impl AsyncRead + Unpin, Response>,
    requests: mpsc::UnboundedSender<Vec<Request>>,
    verifying: mpsc::Sender<Verifying>,
    services: &Services,
) -> Result<(), Interruption> {
    loop {
        let _ = requests.send(std::iter::from_fn(|| walk.next_request()).collect());
        if walk.is_idle() {
            return Ok(());
        }
        let mut nodes = Vec::new();
        for response in reader.answers().await? {
            if let Response::Abort { cooldown } = response {
                return Err(Interruption::Aborted(cooldown));
            }
            match walk.receive(response)? {
                Found::Nodes(found) => nodes.extend(found),
                Found::Values(values) => {
                    let topic = services.topic.clone();
                    if let Ok(place) = verifying.reserve().await {
                        place.send(tokio::task::spawn_blocking(move || {
                            Message::verify_all(&topic, values)
                        }));
                    }
                }
            }
        }
        if !nodes.is_empty() {
            walk.explore(uncovered(nodes, services).await?)?;
        }
    }
}

async fn uncovered(nodes: Vec<Node>, services: &Services) -> Result<Vec<Node>, Error> {
    services.keeper.read(|log| log.uncovered(nodes)).await.outcome().await
}

/// Several batches are queued at once, so that they can share a commit.
async fn commit_in_order(
    mut verified: mpsc::Receiver<Verifying>,
    peer: PeerId,
    applied: &mut u64,
    services: &Services,
) -> Result<(), Interruption> {
    let (queued, mut tickets) = mpsc::channel(BATCHES_IN_COMMIT);
    let queue = async move {
        while let Some(batch) = verified.recv().await {
            let mut invalid = None;
            let verdicts = batch.await.map_err(|_| Error::Closed)?.into_iter();
            let valid =
                verdicts.map_while(|verdict| verdict.map_err(|error| invalid = Some(error)).ok());
            let ticket = services
                .keeper
                .admit(valid.map(|message| (message, Source::Sync(peer))).collect())
                .await;
            if queued.send(ticket).await.is_err() {
                break;
            }
            invalid.map_or(Ok(()), Err)?;
        }
        Ok::<_, Interruption>(())
    };
    let count = async move {
        while let Some(ticket) = tickets.recv().await {
            let insertions = ticket.outcome().await?;
            *applied += insertions.iter().filter(|&got| *got == Insertion::Applied).count() as u64;
            if let Some(Insertion::Refused(reason)) =
                insertions.iter().find(|got| matches!(got, Insertion::Refused(_)))
            {
                services.telemetry.refused(peer, reason).await;
            }
            if insertions.iter().any(|got| matches!(got, Insertion::Orphan { .. })) {
                return Err(Misbehaviour::MissingParent.into());
            }
        }
        Ok(())
    };
    let (queueing, counting) = tokio::join!(queue, count);
    queueing.and(counting)
}
