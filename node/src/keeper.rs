//! The thread that owns the log. Writes that queue up while one commit waits for the disk share
//! the next, so a busy peer pays for durability by the batch and an idle one waits for nobody.

use std::sync::Arc;
use std::thread::JoinHandle;

use libp2p::PeerId;
use tokio::sync::{mpsc, oneshot};

use crate::control::Telemetry;
use crate::log::{
    Batch, Identity, Insertion, Invalid, Log, Message, MessageId, Payload, StoreError,
};
use crate::net::Mailbox;
use crate::replication::{Delivery, Holdback, Source};

/// Senders limit the bytes that they queue; this only limits the count.
const QUEUE_LENGTH: usize = 2048;
/// Some tens of milliseconds of work, which is how long a reader may have to wait.
const MESSAGES_PER_COMMIT: usize = 2048;

#[derive(Debug, Clone, thiserror::Error)]
pub enum KeeperError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("the store failed: {0}")]
    Store(Arc<StoreError>),
    #[error("the peer is shutting down")]
    Stopped,
}

impl From<StoreError> for KeeperError {
    fn from(error: StoreError) -> Self {
        Self::Store(Arc::new(error))
    }
}

type Reply<T> = oneshot::Sender<Result<T, KeeperError>>;

/// The outcome of a job that has its place in the queue.
pub struct Ticket<T>(oneshot::Receiver<Result<T, KeeperError>>);

impl<T> Ticket<T> {
    pub async fn outcome(self) -> Result<T, KeeperError> {
        self.0.await.unwrap_or(Err(KeeperError::Stopped))
    }
}

enum Job {
    Write(Write),
    Read(Box<dyn FnOnce(&Log) + Send>),
}

enum Write {
    Append(Payload, Reply<MessageId>),
    Admit(Vec<(Message, Source<PeerId>)>, Reply<Vec<Insertion>>),
}

/// Jobs take effect in the order in which they were queued.
#[derive(Clone)]
pub struct Keeper(mpsc::Sender<Job>);

impl Keeper {
    /// The thread ends when the last handle is dropped.
    pub fn spawn(
        log: Log,
        identity: Identity,
        telemetry: Telemetry,
        network: Mailbox,
    ) -> std::io::Result<(Self, JoinHandle<()>)> {
        let (sender, jobs) = mpsc::channel(QUEUE_LENGTH);
        let worker = Worker { jobs, identity, holdback: Holdback::default(), telemetry, network };
        let thread = std::thread::Builder::new().name("log".into()).spawn(|| worker.run(log))?;
        Ok((Self(sender), thread))
    }

    pub async fn append(&self, payload: Payload) -> Ticket<MessageId> {
        self.queue(|reply| Job::Write(Write::Append(payload, reply))).await
    }

    pub async fn admit(&self, messages: Vec<(Message, Source<PeerId>)>) -> Ticket<Vec<Insertion>> {
        self.queue(|reply| Job::Write(Write::Admit(messages, reply))).await
    }

    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Log) -> Result<T, StoreError> + Send + 'static,
    ) -> Ticket<T> {
        self.queue(|reply| {
            Job::Read(Box::new(|log| drop(reply.send(read(log).map_err(KeeperError::from)))))
        })
        .await
    }

    async fn queue<T>(&self, job: impl FnOnce(Reply<T>) -> Job) -> Ticket<T> {
        let (reply, outcome) = oneshot::channel();
        // A refused job drops its reply, which the ticket reports.
        let _ = self.0.send(job(reply)).await;
        Ticket(outcome)
    }
}

/// An answer that is held until the commit shows whether it is true.
type Receipt = Box<dyn FnOnce(Result<(), KeeperError>)>;

fn receipt<T: 'static>(reply: Reply<T>, answer: Result<T, KeeperError>) -> Receipt {
    Box::new(|committed| drop(reply.send(committed.and(answer))))
}

/// The writes that share one commit.
#[derive(Default)]
struct Group {
    delivered: Vec<Delivery<PeerId>>,
    receipts: Vec<Receipt>,
    /// The job that closed the group.
    next: Option<Job>,
}

struct Worker {
    jobs: mpsc::Receiver<Job>,
    identity: Identity,
    holdback: Holdback<PeerId>,
    telemetry: Telemetry,
    network: Mailbox,
}

impl Worker {
    fn run(mut self, mut log: Log) {
        let mut next = None;
        while let Some(job) = next.take().or_else(|| self.jobs.blocking_recv()) {
            match job {
                Job::Read(read) => read(&log),
                Job::Write(first) => next = self.commit_group(&mut log, first),
            }
        }
    }

    fn commit_group(&mut self, log: &mut Log, first: Write) -> Option<Job> {
        let mut group = Group::default();
        let committed = self.write_group(log, first, &mut group);
        match &committed {
            Err(error) => tracing::error!("{error}"),
            Ok(()) if group.delivered.is_empty() => {}
            Ok(()) => {
                let status = log.status();
                self.telemetry.commit(&status, &group.delivered);
                self.network.committed(status.heads, &group.delivered);
            }
        }
        group.receipts.into_iter().for_each(|receipt| receipt(committed.clone()));
        group.next
    }

    fn write_group(
        &mut self,
        log: &mut Log,
        first: Write,
        group: &mut Group,
    ) -> Result<(), KeeperError> {
        let mut batch = match log.begin() {
            Ok(batch) => batch,
            Err(error) => {
                group.receipts.push(match first {
                    Write::Append(_, reply) => receipt(reply, Err(KeeperError::Stopped)),
                    Write::Admit(_, reply) => receipt(reply, Err(KeeperError::Stopped)),
                });
                return Err(error.into());
            }
        };
        self.write(&mut batch, first, group)?;
        while group.delivered.len().max(group.receipts.len()) < MESSAGES_PER_COMMIT {
            match self.jobs.try_recv().ok() {
                Some(Job::Write(write)) => self.write(&mut batch, write, group)?,
                other => {
                    group.next = other;
                    break;
                }
            }
        }
        Ok(batch.commit()?)
    }

    /// Fails only if the store does, which spoils the whole group.
    fn write(
        &mut self,
        batch: &mut Batch<'_>,
        write: Write,
        group: &mut Group,
    ) -> Result<(), KeeperError> {
        let Group { delivered, receipts, .. } = group;
        let mut admit = |batch: &mut Batch<'_>, message, source| {
            self.holdback.admit(batch, message, source, delivered).map_err(KeeperError::from)
        };
        let (receipt, failure) = match write {
            Write::Append(payload, reply) => match batch.sign(&self.identity, payload) {
                Err(invalid) => (receipt(reply, Err(invalid.into())), None),
                Ok(message) => {
                    let id = message.id();
                    (receipt(reply, Ok(id)), admit(batch, message, Source::Append).err())
                }
            },
            Write::Admit(messages, reply) => {
                let insertions: Result<Vec<_>, _> = messages
                    .into_iter()
                    .map(|(message, source)| admit(batch, message, source))
                    .collect();
                let failure = insertions.as_ref().err().cloned();
                (receipt(reply, insertions), failure)
            }
        };
        receipts.push(receipt);
        failure.map_or(Ok(()), Err)
    }
}
