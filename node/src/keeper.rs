//! The thread that owns the log. Writes that queue up while one commit waits for the disk share
//! the next, so a busy peer pays for durability by the batch and an idle one waits for nobody.

use libp2p::PeerId;
use tokio::sync::{mpsc, oneshot, watch};

use crate::Error;
use crate::folder::Folder;
use crate::log::{
    Batch, Identity, Insertion, Log, Message, MessageId, Payload, Status, StoreError,
};
use crate::replication::{Delivery, Holdback, Source};

/// Senders limit the bytes that they queue; this only limits the count.
const QUEUE_LENGTH: usize = 2048;
/// Some tens of milliseconds of work, which is how long a reader may have to wait.
const MESSAGES_PER_COMMIT: usize = 8192;

type Reply<T> = oneshot::Sender<Result<T, Error>>;
/// Hears of each commit before those who wrote it do. Returns whether it wants the next.
type Observer = Box<dyn FnMut(&Status, &[Delivery<PeerId>]) -> bool + Send>;

/// The outcome of a job that has its place in the queue.
pub struct Ticket<T>(oneshot::Receiver<Result<T, Error>>);

impl<T> Ticket<T> {
    pub async fn outcome(self) -> Result<T, Error> {
        self.0.await.unwrap_or(Err(Error::Closed))
    }
}

impl Insertion {
    pub fn into_result(self) -> Result<(), Error> {
        match self {
            Self::Applied | Self::Known => Ok(()),
            Self::Orphan { missing } => Err(Error::MissingParent(missing)),
            Self::Refused(reason) => Err(Error::Refused(reason)),
        }
    }
}

enum Job {
    Write(Write),
    Read(Box<dyn FnOnce(&Log) + Send>),
    Observe(Observer, Reply<Status>),
    Stop,
}

enum Write {
    Append(Payload, Reply<MessageId>),
    Admit(Vec<(Message, Source<PeerId>)>, Reply<Vec<Insertion>>),
}

/// Jobs take effect in the order in which they were queued.
#[derive(Clone)]
pub struct Keeper(mpsc::Sender<Job>);

impl Keeper {
    /// The thread ends when it is stopped or its last handle is dropped. The receiver follows the
    /// count of messages, and closes when the log and its folder are free.
    pub fn spawn(
        log: Log,
        identity: Identity,
        folder: Option<Folder>,
    ) -> std::io::Result<(Self, watch::Receiver<u64>)> {
        let ((sender, jobs), (count, counts)) =
            (mpsc::channel(QUEUE_LENGTH), watch::channel(log.status().count));
        let mut worker =
            Worker { jobs, identity, holdback: Holdback::default(), observers: Vec::new(), count };
        std::thread::Builder::new().name("log".into()).spawn(move || {
            worker.run(log);
            drop((folder, worker));
        })?;
        Ok((Self(sender), counts))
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
            Job::Read(Box::new(|log| drop(reply.send(log.in_one_go(read).map_err(Error::from)))))
        })
        .await
    }

    /// Returns the status from which the observer goes on.
    pub async fn observe(
        &self,
        observer: impl FnMut(&Status, &[Delivery<PeerId>]) -> bool + Send + 'static,
    ) -> Result<Status, Error> {
        self.queue(|reply| Job::Observe(Box::new(observer), reply)).await.outcome().await
    }

    pub async fn stop(&self) {
        let _ = self.0.send(Job::Stop).await;
    }

    async fn queue<T>(&self, job: impl FnOnce(Reply<T>) -> Job) -> Ticket<T> {
        let (reply, outcome) = oneshot::channel();
        // A refused job drops its reply, which the ticket reports.
        let _ = self.0.send(job(reply)).await;
        Ticket(outcome)
    }
}

/// An answer that is held until the commit shows whether it is true.
enum Receipt {
    Append(Reply<MessageId>, Result<MessageId, Error>),
    Admit(Reply<Vec<Insertion>>, Vec<Insertion>),
}

impl Receipt {
    fn send(self, committed: Result<(), Error>) {
        match self {
            Self::Append(reply, id) => drop(reply.send(committed.and(id))),
            Self::Admit(reply, insertions) => drop(reply.send(committed.and(Ok(insertions)))),
        }
    }
}

/// The writes that share one commit.
struct Group<'a> {
    /// Once the store has failed, the whole group has.
    batch: Result<Batch<'a>, StoreError>,
    delivered: Vec<Delivery<PeerId>>,
    receipts: Vec<Receipt>,
}

struct Worker {
    jobs: mpsc::Receiver<Job>,
    identity: Identity,
    holdback: Holdback<PeerId>,
    observers: Vec<Observer>,
    count: watch::Sender<u64>,
}

impl Worker {
    fn run(&mut self, mut log: Log) {
        let mut next = None;
        while let Some(job) = next.take().or_else(|| self.jobs.blocking_recv()) {
            match job {
                Job::Write(first) => next = self.commit_group(&mut log, first),
                Job::Read(read) => read(&log),
                Job::Observe(observer, reply) => {
                    self.observers.push(observer);
                    let _ = reply.send(Ok(log.status()));
                }
                Job::Stop => return,
            }
        }
    }

    /// Returns the job that closed the group.
    fn commit_group(&mut self, log: &mut Log, first: Write) -> Option<Job> {
        let (committed, delivered, receipts, next) = {
            let mut group =
                Group { batch: log.begin(), delivered: Vec::new(), receipts: Vec::new() };
            let next = self.fill(&mut group, first);
            (
                group.batch.and_then(Batch::commit).map_err(Error::from),
                group.delivered,
                group.receipts,
                next,
            )
        };
        match &committed {
            Err(error) => tracing::error!("{error}"),
            Ok(()) if delivered.is_empty() => {}
            Ok(()) => {
                let status = log.status();
                self.observers.retain_mut(|observer| observer(&status, &delivered));
                self.count.send_replace(status.count);
            }
        }
        receipts.into_iter().for_each(|receipt| receipt.send(committed.clone()));
        next
    }

    fn fill(&mut self, group: &mut Group<'_>, first: Write) -> Option<Job> {
        let mut next = Some(Job::Write(first));
        while let Some(Job::Write(write)) = next {
            let receipt = self.write(write, group);
            group.receipts.push(receipt);
            let has_room = group.delivered.len().max(group.receipts.len()) < MESSAGES_PER_COMMIT;
            next = (has_room && group.batch.is_ok()).then(|| self.jobs.try_recv().ok()).flatten();
        }
        next
    }

    fn write(&mut self, write: Write, group: &mut Group<'_>) -> Receipt {
        match write {
            Write::Append(payload, reply) => {
                let signed = group
                    .batch
                    .as_ref()
                    .map_err(|_| Error::Closed)
                    .and_then(|batch| Ok(batch.sign(&self.identity, payload)?));
                let stored = signed.and_then(|message| {
                    let id = message.id();
                    self.admit(message, Source::Append, group)
                        .map_or(Ok(()), Insertion::into_result)
                        .and(Ok(id))
                });
                Receipt::Append(reply, stored)
            }
            Write::Admit(messages, reply) => Receipt::Admit(
                reply,
                messages
                    .into_iter()
                    .map_while(|(message, source)| self.admit(message, source, group))
                    .collect(),
            ),
        }
    }

    fn admit(
        &mut self,
        message: Message,
        source: Source<PeerId>,
        group: &mut Group<'_>,
    ) -> Option<Insertion> {
        let admitted =
            self.holdback.admit(group.batch.as_mut().ok()?, message, source, &mut group.delivered);
        admitted.map_err(|error| group.batch = Err(error)).ok()
    }
}
