//! Who each peer is and where, and what follows from that: its arguments and its table of faults.

use std::net::SocketAddrV4;

use anyhow::Result;
use gossiplab_node::internal::Identity;
use gossiplab_node::internal::protocol::{Faults, LinkFaults, LinkRule, RemoteId};
use sha2::{Digest, Sha256};

use crate::action::{PeerIx, PeerSet, Stage};
use crate::backend::{Backend, Launch};
use crate::topology::{Plan, Shape};

const TOPIC: &str = "gossiplab";

struct Member {
    identity: Identity,
    id: RemoteId,
    socket: SocketAddrV4,
}

impl Member {
    fn listen_address(&self) -> String {
        format!("/ip4/{}/tcp/{}", self.socket.ip(), self.socket.port())
    }

    fn dial_address(&self) -> String {
        format!("{}/p2p/{}", self.listen_address(), self.id)
    }
}

/// Keys and addresses are fixed before a peer first runs, so that faults can name it by then.
#[derive(Default)]
pub struct Roster(Vec<Member>);

impl Roster {
    pub fn enrol_all(&mut self, stage: &Stage, seed: u64, backend: &dyn Backend) -> Result<()> {
        for peer in PeerIx::below(stage.names.len()).skip(self.0.len()) {
            let identity = Identity::from_seed(
                Sha256::digest(format!("gossiplab {seed} {}", stage.names[peer])).into(),
            );
            self.0.push(Member {
                id: RemoteId::of(&identity),
                identity,
                socket: backend.reserve_address(peer)?,
            });
        }
        Ok(())
    }

    /// Of the two ends of an edge, the one that started later dials, and so finds the other there.
    pub fn launch(
        &self,
        peer: PeerIx,
        started_before: &PeerSet,
        stage: &Stage,
        plan: &Plan,
    ) -> Launch {
        let program = plan.program_of(peer).cloned();
        let mut arguments =
            ["--topic", TOPIC, "--hold", "--exit-on-eof"].map(String::from).to_vec();
        let mut add = |flag: &str, value: String| arguments.extend([flag.into(), value]);
        add("--listen", self.0[peer].listen_address());
        for &neighbour in started_before.iter().filter(|&&other| stage.wiring.has_edge(peer, other))
        {
            add("--dial", self.0[neighbour].dial_address());
        }
        match (stage.wiring.shape, peer) {
            (Shape::DhtMesh, PeerIx::FIRST) if program.is_none() => add("--discovery", "on".into()),
            (Shape::DhtMesh, PeerIx(1..)) => {
                add("--bootstrap", self.0[PeerIx::FIRST].dial_address())
            }
            _ if program.is_none() => add("--discovery", "off".into()),
            _ => {}
        }
        Launch {
            name: stage.names[peer].clone(),
            identity: self.0[peer].identity.clone(),
            program,
            arguments,
        }
    }

    /// What `peer` must do to the traffic that it receives.
    pub fn faults_of(&self, peer: PeerIx, stage: &Stage, has_firewall: bool) -> Faults {
        let mut table = Faults { default: stage.faults.base.into(), ..Faults::default() };
        for from in stage.present().filter(|&from| from != peer) {
            let is_cut = stage.faults.barrier(from, peer).is_some();
            // TCP needs both directions for either, so only the transport can cut just one.
            let in_kernel = has_firewall && is_cut && stage.faults.barrier(peer, from).is_some();
            if in_kernel {
                table.firewall.push(*self.0[from].socket.ip());
            }
            let faults = LinkFaults {
                blocked: is_cut && !in_kernel,
                ..stage.faults.shape(from, peer).into()
            };
            let id = self.0[from].id.clone();
            match table.links.iter_mut().find(|rule| rule.faults == faults) {
                Some(rule) => rule.from.push(id),
                None if faults == table.default => {}
                None => table.links.push(LinkRule { from: vec![id], faults }),
            }
        }
        table
    }
}
