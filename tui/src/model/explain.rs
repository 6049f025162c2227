//! One sentence on why two groups of peers differ.

use std::collections::BTreeSet;

use super::{Condition, Model};
use crate::action::{Barrier, Life, PeerIx, PeerSet, reach};
use crate::text::{counted, lapse};

impl Model {
    /// Gives the most lasting cause that there is: one that the operator must end comes before
    /// one that the peers will get over by themselves.
    pub fn why_apart(&self, one: &PeerSet, other: &PeerSet) -> String {
        (self.standstill(one).or_else(|| self.standstill(other)))
            .or_else(|| self.obstacle(one, other))
            .or_else(|| self.sync_under_way(one, other).or_else(|| self.sync_under_way(other, one)))
            .unwrap_or_else(|| self.passing_cause(one, other))
    }

    /// A whole group that is out of action.
    fn standstill(&self, group: &PeerSet) -> Option<String> {
        let all = |is_so: &dyn Fn(PeerIx) -> bool| group.iter().all(|&peer| is_so(peer));
        let (state, cure) = if all(&|peer| self.peers[peer].life() == Life::Stopped) {
            ("stopped", "start")
        } else if all(&|peer| self.peers[peer].condition == Condition::Paused) {
            ("paused", "resume")
        } else if all(&|peer| self.stage.faults.offline.contains(&peer)) {
            ("offline", "online")
        } else {
            return None;
        };
        let verb = if group.len() == 1 { "is" } else { "are" };
        Some(format!("{} {verb} {state}; `{cure}` would end that.", self.spell(group)))
    }

    /// What stands on every route between them.
    fn obstacle(&self, one: &PeerSet, other: &PeerSet) -> Option<String> {
        let (stage, faults) = (&self.stage, &self.stage.faults);
        let running: PeerSet =
            stage.present().filter(|&peer| self.peers[peer].life() == Life::Running).collect();
        let barrier = |a, b| faults.barrier(a, b).or_else(|| faults.barrier(b, a));
        let start = one
            .iter()
            .copied()
            .find(|peer| running.contains(peer) && !faults.offline.contains(peer))?;
        let reached = reach(start, &running, |a, b| {
            stage.wiring.may_connect(a, b) && barrier(a, b).is_none()
        });
        if !reached.is_disjoint(other) {
            return None;
        }

        let beyond = stage.present().filter(|peer| !reached.contains(peer));
        let far_side =
            reach(*other.first()?, &beyond.collect(), |a, b| stage.wiring.may_connect(a, b));
        let (mut barriers, mut idle) = (BTreeSet::new(), PeerSet::new());
        // A few are enough to name the cause, and a thousand peers have too many pairs for a frame.
        let frontier = reached.iter().flat_map(|&a| far_side.iter().map(move |&b| (a, b)));
        for (near, far) in frontier.filter(|&(a, b)| stage.wiring.may_connect(a, b)).take(4096) {
            match barrier(near, far) {
                Some(Barrier::Offline(_)) | None => drop(idle.insert(far)),
                Some(found) => drop(barriers.insert(found)),
            }
        }
        Some(match (barriers.first(), idle.first()) {
            (Some(Barrier::Partition), _) => {
                "A partition keeps them apart; `heal` would end it.".into()
            }
            (Some(_), _) => "A cut is on every route between them; `heal` would end it.".into(),
            (None, Some(&peer)) => {
                let state = if running.contains(&peer) {
                    "offline"
                } else {
                    self.peers[peer].life().word()
                };
                format!(
                    "The route between them leads through {}, which is {state}.",
                    self.name(peer)
                )
            }
            (None, None) => "The topology has no route between them.".into(),
        })
    }

    fn sync_under_way(&self, clients: &PeerSet, servers: &PeerSet) -> Option<String> {
        let syncs = clients
            .iter()
            .flat_map(|&peer| self.peers[peer].syncing.iter().map(move |sync| (peer, sync)));
        let (client, (&server, sync)) =
            syncs.into_iter().find(|(_, (server, _))| servers.contains(server))?;
        let behind = self.peers[server].count().saturating_sub(self.peers[client].count());
        let to_go = if behind > 0 { format!(", at least {behind} to go") } else { String::new() };
        Some(format!(
            "{} is syncing from {}: {} in {}{to_go}.",
            self.name(client),
            self.name(server),
            counted(sync.messages, "message"),
            lapse(self.now.since(sync.since)),
        ))
    }

    fn passing_cause(&self, one: &PeerSet, other: &PeerSet) -> String {
        let links = one
            .iter()
            .flat_map(|&a| self.peers[a].connections.intersection(other).map(move |&b| (a, b)));
        let shapes = links.take(64).map(|(a, b)| self.stage.faults.shape(a, b).to_string());
        match shapes.min_by_key(String::len) {
            None => "Nothing blocks them, but they have no connection to each other yet.".into(),
            Some(settings) if settings.is_empty() => {
                "They are connected, and messages are on their way.".into()
            }
            Some(settings) => format!("Messages are on their way over links with {settings}."),
        }
    }
}
