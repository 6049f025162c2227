//! The network task. It owns the swarm and the replication machine, and passes events between
//! them. Whatever touches the store or a signature happens elsewhere.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use futures::{FutureExt, StreamExt};
use libp2p::core::ConnectedPoint;
use libp2p::gossipsub::{self, MessageAcceptance, TopicHash};
use libp2p::swarm::{self, ConnectionId, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Stream, Swarm, identify};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::MissedTickBehavior;

use super::address::socket_of;
use super::behaviour::{Behaviour, BehaviourEvent};
use super::intake::{Intake, Rejection};
use super::mailbox::Mail;
use super::neighbourhood::{Neighbourhood, root_cause};
use super::push::PushStream;
use super::streams::{Accepted, Protocol};
use super::{Conditions, Services, Settings, keypair, sync, transport};
use crate::control::protocol::Event as Report;
use crate::log::{Identity, MessageId};
use crate::replication::{Action, Event, Replicator};

const TICK: Duration = Duration::from_millis(250);
/// An honest client has one, and sometimes a second that is still winding down.
const SYNCS_SERVED_PER_PEER: usize = 4;

/// The streams of one connection.
struct Link {
    push: Option<PushStream>,
    key_limit: sync::KeyLimit,
    serving: Arc<Semaphore>,
}

pub struct Network {
    swarm: Swarm<Behaviour>,
    replicator: Replicator<PeerId>,
    neighbourhood: Neighbourhood,
    links: HashMap<PeerId, Link>,
    /// As last reported.
    mesh: Vec<PeerId>,
    /// What happened while the listeners came up.
    backlog: Vec<SwarmEvent<BehaviourEvent>>,
    intake: Intake,
    conditions: Conditions,
    services: Services,
}

impl Network {
    pub fn new(
        identity: &Identity,
        settings: &Settings,
        heads: Arc<[MessageId]>,
        services: Services,
    ) -> Result<Self> {
        let (keypair, conditions) = (keypair(identity), Conditions::new(settings.hold));
        let swarm = Swarm::new(
            transport::build(&keypair, conditions.clone())?,
            Behaviour::new(keypair.public(), &services.topic, settings.discovery)?,
            keypair.public().to_peer_id(),
            // Dials to two addresses of one peer would take each other's seat.
            swarm::Config::with_tokio_executor()
                .with_dial_concurrency_factor(std::num::NonZero::<u8>::MIN),
        );
        Ok(Self {
            swarm,
            replicator: Replicator::new(heads, Instant::now(), fastrand::Rng::new()),
            neighbourhood: Neighbourhood::new(settings),
            links: HashMap::new(),
            mesh: Vec::new(),
            backlog: Vec::new(),
            intake: Intake::spawn(services.clone()),
            conditions,
            services,
        })
    }

    pub fn conditions(&self) -> Conditions {
        self.conditions.clone()
    }

    /// Returns the full addresses at which this peer can now be dialled.
    pub async fn listen(&mut self, addresses: &[Multiaddr]) -> Result<Vec<String>> {
        let (local, mut bound) = (*self.swarm.local_peer_id(), Vec::new());
        for address in addresses {
            let cannot_listen = || format!("cannot listen on {address}");
            // libp2p sets SO_REUSEPORT, and would quietly share a port with another peer.
            socket_of(address)
                .map(std::net::TcpListener::bind)
                .transpose()
                .with_context(cannot_listen)?;
            let listener = self.swarm.listen_on(address.clone());
            let listener = listener
                .map_err(|error| anyhow!(root_cause(&error)))
                .with_context(cannot_listen)?;
            // A wildcard yields one address for each interface, in quick succession.
            let mut next = self.swarm.next().await;
            let mut is_up = false;
            while let Some(event) = next {
                match event {
                    SwarmEvent::NewListenAddr { listener_id, address } => {
                        is_up |= listener_id == listener;
                        bound.push(format!("{address}/p2p/{local}"));
                    }
                    SwarmEvent::ListenerError { error, .. } => {
                        Err(error).with_context(cannot_listen)?
                    }
                    other => self.backlog.push(other),
                }
                next = if is_up {
                    self.swarm.next().now_or_never().flatten()
                } else {
                    self.swarm.next().await
                };
            }
        }
        Ok(bound)
    }

    pub async fn run(&mut self, mut inbox: mpsc::Receiver<Mail>) {
        for event in std::mem::take(&mut self.backlog) {
            self.on_swarm_event(event).await;
        }
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                event = self.swarm.select_next_some() => self.on_swarm_event(event).await,
                Some(mail) = inbox.recv() => self.on_mail(mail),
                _ = ticks.tick() => {
                    self.replicate(Event::Tick);
                    self.sample_mesh().await;
                    self.look_around();
                }
            }
        }
    }

    fn on_mail(&mut self, mail: Mail) {
        match mail {
            Mail::Replication(event) => self.replicate(event),
            Mail::Publish(notices) => {
                let topic = TopicHash::from_raw(self.services.topic.as_str());
                for notice in notices {
                    // With no peers, or none that keep up, heads and sync spread it later.
                    let _ = self.gossipsub().publish(topic.clone(), notice);
                }
            }
            Mail::Verdict { id, from, verdict } => {
                self.gossipsub().report_message_validation_result(&id, &from, verdict);
            }
            Mail::PushOpened { peer, connection, stream } => {
                if self.neighbourhood.connection_to(peer) == Some(connection) {
                    self.start_pushing(peer, *stream);
                }
            }
            Mail::Close(connection) => drop(self.swarm.close_connection(connection)),
            Mail::Keep { address, accepted } => {
                let _ = accepted.send(self.neighbourhood.keep(address));
                self.look_around();
            }
            Mail::LookAround => self.look_around(),
        }
    }

    async fn on_swarm_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, endpoint, .. } => {
                self.connected(peer_id, connection_id, &endpoint).await;
            }
            SwarmEvent::ConnectionClosed { peer_id: peer, num_established: 0, cause, .. } => {
                if let Some(cause) = cause {
                    tracing::info!("connection to {peer} ended: {}", root_cause(&cause));
                }
                self.links.remove(&peer);
                self.neighbourhood.disconnected(peer, &mut self.swarm);
                self.replicate(Event::Unlinked(peer));
                self.services.telemetry.emit(Report::Disconnected { peer: peer.into() }).await;
                self.sample_mesh().await;
            }
            SwarmEvent::OutgoingConnectionError { connection_id, peer_id, error } => {
                self.neighbourhood.dial_failed(connection_id, peer_id, &error, &mut self.swarm);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Streams(accepted)) => self.on_stream(accepted),
            SwarmEvent::Behaviour(BehaviourEvent::Gossipsub(event)) => {
                self.on_gossipsub(event).await
            }
            SwarmEvent::Behaviour(BehaviourEvent::Kademlia(event)) => {
                self.neighbourhood.on_kademlia(event, &mut self.swarm);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received {
                peer_id,
                info,
                ..
            })) => {
                self.neighbourhood.identified(peer_id, info, &mut self.swarm);
            }
            _ => {}
        }
    }

    async fn connected(
        &mut self,
        peer: PeerId,
        connection: ConnectionId,
        endpoint: &ConnectedPoint,
    ) {
        self.neighbourhood.connected(peer, connection, endpoint);
        let serving = Arc::new(Semaphore::new(SYNCS_SERVED_PER_PEER));
        let link = Link { push: None, key_limit: sync::KeyLimit::default(), serving };
        if self.links.insert(peer, link).is_some() {
            // It overtook the news that its predecessor closed, so gossipsub has not started afresh.
            let _ = self.swarm.disconnect_peer_id(peer);
            return;
        }
        self.services.telemetry.emit(Report::Connected { peer: peer.into() }).await;
        if endpoint.is_dialer() {
            let (opening, mailbox) =
                (self.open(peer, Protocol::Push), self.services.mailbox.clone());
            tokio::spawn(async move {
                let mail = match opening.await {
                    Ok(stream) => Mail::PushOpened { peer, connection, stream: Box::new(stream) },
                    Err(error) => {
                        if error.kind() == std::io::ErrorKind::Unsupported {
                            tracing::warn!("{peer} does not replicate this topic");
                        }
                        Mail::Close(connection)
                    }
                };
                mailbox.post(mail).await;
            });
        }
    }

    fn on_stream(&mut self, Accepted { peer, protocol, stream }: Accepted) {
        match protocol {
            Protocol::Push => self.start_pushing(peer, stream),
            Protocol::Goodbye => self.neighbourhood.dismissed_by(peer, &mut self.swarm),
            Protocol::Sync => {
                let place =
                    self.links.get(&peer).map(|link| link.serving.clone().try_acquire_owned());
                if let Some(Ok(place)) = place {
                    tokio::spawn(
                        sync::serve(stream, peer, self.services.clone()).map(|()| drop(place)),
                    );
                }
            }
        }
    }

    async fn on_gossipsub(&mut self, event: gossipsub::Event) {
        match event {
            gossipsub::Event::Message { propagation_source: from, message_id: id, message } => {
                let verdict = match self.intake.gossip(from, id.clone(), message.data) {
                    Ok(()) => return,
                    Err(Rejection::Overloaded) => MessageAcceptance::Ignore,
                    Err(invalid) => {
                        self.services.telemetry.refused(from, invalid).await;
                        MessageAcceptance::Reject
                    }
                };
                self.on_mail(Mail::Verdict { id, from, verdict });
            }
            gossipsub::Event::Subscribed { peer_id, .. } => {
                self.replicate(Event::Subscribed(peer_id));
                self.sample_mesh().await;
            }
            _ => {}
        }
    }

    fn start_pushing(&mut self, peer: PeerId, stream: Stream) {
        if let (Some(link), Some(connection)) =
            (self.links.get_mut(&peer), self.neighbourhood.connection_to(peer))
        {
            let (intake, services) = (self.intake.clone(), self.services.clone());
            link.push = Some(PushStream::spawn(stream, (peer, connection), intake, services));
            self.replicate(Event::Linked(peer));
        }
    }

    fn replicate(&mut self, event: Event<PeerId>) {
        for action in self.replicator.handle(event, Instant::now()) {
            match action {
                Action::Push { peer, heads } => {
                    if let Some(stream) = self.links.get(&peer).and_then(|link| link.push.as_ref())
                    {
                        stream.push(heads);
                    }
                }
                Action::Check { peer, ids } => {
                    drop(tokio::spawn(check(peer, ids, self.services.clone())))
                }
                Action::Sync { peer } => {
                    let limit = self
                        .links
                        .get(&peer)
                        .map(|link| link.key_limit.clone())
                        .unwrap_or_default();
                    tokio::spawn(sync::fetch(
                        self.open(peer, Protocol::Sync),
                        peer,
                        limit,
                        self.services.clone(),
                    ));
                }
            }
        }
    }

    fn look_around(&mut self) {
        if self.conditions.is_held() {
            return;
        }
        for peer in self.neighbourhood.look_around(&mut self.swarm, &self.mesh) {
            let Some(connection) = self.neighbourhood.connection_to(peer) else { continue };
            let (goodbye, mailbox) =
                (self.open(peer, Protocol::Goodbye), self.services.mailbox.clone());
            tokio::spawn(async move {
                let _ = goodbye.await;
                mailbox.post(Mail::Close(connection)).await;
            });
        }
    }

    /// Gossipsub has no event for a change of its mesh.
    async fn sample_mesh(&mut self) {
        let mesh = self.swarm.behaviour().gossipsub.all_mesh_peers();
        let mesh: Vec<_> = mesh.copied().collect();
        if mesh != self.mesh {
            let peers = mesh.iter().map(|&peer| peer.into()).collect();
            self.mesh = mesh;
            self.services.telemetry.emit(Report::Mesh { peers }).await;
        }
    }

    fn open(
        &mut self,
        peer: PeerId,
        protocol: Protocol,
    ) -> impl Future<Output = std::io::Result<Stream>> + use<> {
        self.swarm.behaviour_mut().streams.open(peer, protocol)
    }

    fn gossipsub(&mut self) -> &mut gossipsub::Behaviour {
        &mut self.swarm.behaviour_mut().gossipsub
    }
}

async fn check(peer: PeerId, ids: Vec<MessageId>, services: Services) {
    let missing = services.keeper.read(|log| log.missing(ids)).await.outcome().await;
    services.mailbox.tell(Event::Checked { peer, missing: missing.unwrap_or_default() }).await;
}
