//! Limits the dials of Kademlia, which would otherwise connect to every peer that it hears of.
//! A lookup whose dial is denied goes on with the peers that are connected already.

use std::convert::Infallible;
use std::task::{Context, Poll};

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::dummy::ConnectionHandler as NoHandler;
use libp2p::swarm::{ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, ToSwarm};
use libp2p::{Multiaddr, PeerId};

#[derive(Default)]
pub struct DialBudget {
    pub remaining: usize,
}

impl NetworkBehaviour for DialBudget {
    type ConnectionHandler = NoHandler;
    type ToSwarm = Infallible;

    fn handle_pending_outbound_connection(
        &mut self,
        _: ConnectionId,
        _: Option<PeerId>,
        addresses: &[Multiaddr],
        _: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        // Our own dials name an address. Kademlia's name only the peer.
        if addresses.is_empty() {
            let denied = || ConnectionDenied::new("this peer has connections enough");
            self.remaining = self.remaining.checked_sub(1).ok_or_else(denied)?;
        }
        Ok(Vec::new())
    }

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<NoHandler, ConnectionDenied> {
        Ok(NoHandler)
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<NoHandler, ConnectionDenied> {
        Ok(NoHandler)
    }

    fn on_swarm_event(&mut self, _: FromSwarm) {}

    fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, _: Infallible) {}

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Infallible, Infallible>> {
        Poll::Pending
    }
}
