//! The lines of the control protocol, as both of its ends read and write them.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use libp2p::PeerId;
use serde::{Deserialize, Serialize};

use crate::apps::protocol::{Decision, Edit, Key, Put, State, Transaction, Write};
use crate::log::{Author, Identity, MessageId, Node, Order, Position, Status};

pub const PROTOCOL_VERSION: u32 = 1;
/// Fits the largest message even when JSON spells each of its bytes as an escape.
pub const MAX_LINE_BYTES: usize = 8 << 20;

/// Microseconds since the Unix epoch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Timestamp(pub u64);

impl Timestamp {
    pub fn now() -> Self {
        Self(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64)
    }

    /// Zero if `earlier` is later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }

    pub fn after(self, time: Duration) -> Self {
        Self(self.0.saturating_add(time.as_micros().try_into().unwrap_or(u64::MAX)))
    }
}

/// How telemetry names a peer: its libp2p peer id.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RemoteId(Arc<str>);

impl RemoteId {
    pub fn of(identity: &Identity) -> Self {
        crate::net::keypair(identity).public().to_peer_id().into()
    }

    pub(crate) fn parse(&self) -> anyhow::Result<PeerId> {
        self.0.parse().map_err(|_| anyhow::anyhow!("{self} is no peer id"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<PeerId> for RemoteId {
    fn from(peer: PeerId) -> Self {
        Self(peer.to_base58().into())
    }
}

impl fmt::Display for RemoteId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "cmd", rename_all = "snake_case")]
pub enum Command {
    Append {
        payload: serde_json::Value,
    },
    Insert {
        value: String,
    },
    Get {
        message: MessageId,
    },
    Status,
    Dial {
        address: String,
    },
    Release,
    Hold,
    Faults(Faults),
    Usage,
    List(PageRequest),
    /// The children of a node of the merkle tree or, with none named, its root.
    Tree {
        parent: Option<Position>,
    },
    Transact(Transaction),
    Found,
    Put(Put),
    Edit(Edit),
    State {
        #[serde(default)]
        keys: Vec<Key>,
    },
    /// What to add to the system's clock to get the app's.
    Clock {
        offset_ms: i64,
    },
    Fetch {
        peer: RemoteId,
    },
    Push {
        peer: RemoteId,
    },
    Deliver,
    Holdings,
}

impl From<Write> for Command {
    fn from(write: Write) -> Self {
        match write {
            Write::Transact(transaction) => Self::Transact(transaction),
            Write::Found => Self::Found,
            Write::Put(put) => Self::Put(put),
            Write::Edit(edit) => Self::Edit(edit),
        }
    }
}

/// An optional command.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Capability {
    Faults,
    Hold,
    Usage,
    List,
    Tree,
    /// `state`, `clock` and the writes of its app.
    App,
    /// `fetch`, `push`, `deliver` and `holdings`.
    Manual,
    #[serde(other)]
    Unknown,
}

impl Capability {
    pub(crate) const OURS: [Self; 5] =
        [Self::Faults, Self::Hold, Self::Usage, Self::List, Self::Tree];
}

/// A peer's whole table of link faults.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Faults {
    /// For traffic from every peer that no rule names.
    pub default: LinkFaults,
    pub links: Vec<LinkRule>,
    /// Addresses to and from which the kernel drops every packet. Needs `CAP_NET_ADMIN`. Even an
    /// empty list replaces the rules that an earlier process has left in the network namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub firewall: Option<Vec<Ipv4Addr>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LinkRule {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub from: Vec<RemoteId>,
    /// For peers that cannot put the faults on what they receive themselves.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub to: Vec<RemoteId>,
    #[serde(flatten)]
    pub faults: LinkFaults,
}

/// What happens to the bytes that go one way over a link.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LinkFaults {
    pub blocked: bool,
    pub delay_us: u32,
    pub jitter_us: u32,
    /// The share of segments lost, from 0 to 1.
    pub loss: f64,
    pub bits_per_second: Option<NonZeroU64>,
}

/// The answer to `append` and `insert`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stored {
    pub id: MessageId,
}

/// The answer to `usage`. Bytes are those inside the encryption, since the process started.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Usage {
    pub sent_bytes: u64,
    pub received_bytes: u64,
    pub memory_bytes: Option<u64>,
    /// Its clock, by which a controller on another host can correct the times of its events.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub now: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct PageRequest {
    /// The page starts beyond this message. Without it, at one end of the log.
    pub from: Option<MessageId>,
    #[serde(default)]
    pub order: Order,
    pub limit: u16,
}

/// The answer to `list`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Page {
    pub messages: Vec<Listed>,
    pub more: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    pub id: MessageId,
    pub author: Author,
    pub parents: Vec<MessageId>,
    /// The start of the payload's DAG-JSON text.
    pub preview: String,
}

/// The answer to `holdings`. The lists stop at 1,000 messages.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Holdings {
    pub held: u64,
    pub delivered: u64,
    /// In the order applied, and then those not merged yet. So the delivered ones come first.
    pub messages: Vec<Listed>,
}

/// Messages that have arrived, and wait for a parent or for `deliver`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Held {
    pub messages: u64,
    /// Since the process started.
    pub peak: u64,
}

/// The answer to `tree`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Nodes {
    pub nodes: Vec<Node>,
}

/// An event with its time, as one line holds it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Stamped {
    #[serde(flatten)]
    pub event: Event,
    pub at: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Event {
    Ready(Ready),
    Commit(Commit),
    Connected {
        peer: RemoteId,
    },
    Disconnected {
        peer: RemoteId,
    },
    Mesh {
        peers: Vec<RemoteId>,
    },
    Sync(SyncReport),
    Refused {
        from: Option<RemoteId>,
        reason: String,
    },
    State(State),
    Decision(Decision),
    Holdback(Held),
    #[serde(other)]
    Unknown,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Ready {
    pub protocol: u32,
    pub peer: RemoteId,
    pub author: Author,
    pub listen: Vec<String>,
    /// Where `--serve-ws` and `--metrics` have come to listen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serve_ws: Option<SocketAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metrics: Option<SocketAddr>,
    #[serde(default)]
    pub capabilities: Vec<Capability>,
    #[serde(flatten)]
    pub status: Status,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Commit {
    #[serde(flatten)]
    pub status: Status,
    /// In the order applied. Absent with `--telemetry summary`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub messages: Option<Vec<Applied>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Applied {
    pub id: MessageId,
    pub author: Author,
    pub parents: Vec<MessageId>,
    pub via: Via,
    /// The last hop.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<RemoteId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Via {
    Append,
    Insert,
    Gossip,
    Push,
    Sync,
}

impl Via {
    pub(crate) const ALL: [Self; 5] =
        [Self::Append, Self::Insert, Self::Gossip, Self::Push, Self::Sync];

    pub(crate) fn word(self) -> &'static str {
        ["append", "insert", "gossip", "push", "sync"][self as usize]
    }
}

/// Sent by the peer that starts a sync, with its totals, and by the other if that has got messages.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SyncReport {
    pub peer: RemoteId,
    pub phase: SyncPhase,
    #[serde(default)]
    pub messages: u64,
    #[serde(default)]
    pub requests: u64,
    #[serde(default)]
    pub bytes: u64,
    /// How often it had to wait for an answer before it could go on.
    #[serde(default)]
    pub round_trips: u64,
    /// Why it failed or was cut short.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SyncPhase {
    Start,
    Done,
    Failed,
}
