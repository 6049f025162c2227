//! The controller's end of the control protocol, for one run of one peer.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use gossiplab_node::internal::Status;
use gossiplab_node::internal::apps::Written;
use gossiplab_node::internal::protocol::{
    Capability, Command, Event, PROTOCOL_VERSION, Ready, RemoteId, Stamped, Stored, Timestamp,
};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout, timeout_at};

use super::journal::Journal;
use super::lines::{Line, Lines, record_stderr};
use crate::action::PeerIx;
use crate::backend::Process;
use crate::recording::{Call, Change, Ending, Entry, Failure, Rule};
use crate::text::shorten;

const READY_LIMIT: Duration = Duration::from_secs(30);
const REPLY_LIMIT: Duration = Duration::from_secs(30);
const QUEUE_LENGTH: usize = 64;
/// A commit of thousands of messages is one line.
const MAX_LINE_BYTES: usize = 64 << 20;

struct Request {
    command: Command,
    reply: oneshot::Sender<Result<Value, String>>,
}

#[derive(Clone)]
pub struct Connection {
    name: Arc<str>,
    pub id: RemoteId,
    requests: mpsc::Sender<Request>,
    capabilities: Arc<[Capability]>,
    /// Whether its ending would be the controller's doing.
    doomed: Arc<AtomicBool>,
    /// It has left a command unanswered for too long, and is asked nothing more.
    is_deaf: Arc<AtomicBool>,
    journal: Journal,
}

impl Connection {
    /// Returns once the peer is ready. From then on, all that it says goes into the journal.
    pub async fn open(
        peer: PeerIx,
        name: &str,
        process: Process,
        journal: Journal,
    ) -> Result<Self> {
        let (requests, queue) = mpsc::channel(QUEUE_LENGTH);
        let (ready, is_ready) = oneshot::channel();
        let doomed = Arc::new(AtomicBool::new(true));
        let listener = Listener {
            peer,
            name: name.into(),
            journal: journal.clone(),
            ready: Some(ready),
            open: Arc::default(),
            last_status: None,
            has_complained: false,
        };
        tokio::spawn(supervise(process, queue, listener, doomed.clone()));

        let trouble = match timeout(READY_LIMIT, is_ready).await {
            Ok(Ok(Ready { protocol, peer: id, capabilities, .. })) => {
                ensure!(
                    protocol == PROTOCOL_VERSION,
                    "it speaks control protocol {protocol}, not {PROTOCOL_VERSION}"
                );
                doomed.store(false, Ordering::SeqCst);
                return Ok(Self {
                    name: name.into(),
                    id,
                    requests,
                    capabilities: capabilities.into(),
                    doomed,
                    is_deaf: Arc::default(),
                    journal,
                });
            }
            Ok(Err(_)) => "it ended without saying `ready`".to_owned(),
            Err(_) => format!("it has not said `ready` after {READY_LIMIT:?}"),
        };
        journal.catch_up().await;
        bail!("{trouble}{}", journal.model().borrow().peers[peer].last_words())
    }

    pub fn can(&self, capability: Capability) -> bool {
        self.capabilities.contains(&capability)
    }

    /// Returns once the command has its place in line, with the answer still to come.
    pub async fn send<T: DeserializeOwned>(
        &self,
        command: Command,
    ) -> impl Future<Output = Result<T>> {
        let (reply, answer) = oneshot::channel();
        let (name, deadline) = (&self.name, Instant::now() + REPLY_LIMIT);
        let is_stuck = self.is_deaf.load(Ordering::SeqCst)
            || timeout_at(deadline, self.requests.send(Request { command, reply })).await.is_err();
        async move {
            let answer = if is_stuck { None } else { timeout_at(deadline, answer).await.ok() };
            let Some(answer) = answer else {
                if !self.is_deaf.swap(true, Ordering::SeqCst) {
                    let deed = format!("has not answered a command in {REPLY_LIMIT:?}");
                    self.journal.record(Entry::Failure(breach(name, &deed))).await;
                }
                bail!("{name} does not answer");
            };
            let value = answer
                .map_err(|_| anyhow!("{name} has ended"))?
                .map_err(|why| anyhow!("{name} says: {why}"))?;
            T::deserialize(value)
                .with_context(|| format!("{name} gave an answer that makes no sense"))
        }
    }

    pub async fn ask<T: DeserializeOwned>(&self, command: Command) -> Result<T> {
        self.send(command).await.await
    }

    pub async fn tell(&self, command: Command) -> Result<()> {
        self.ask(command).await.map(|_: IgnoredAny| ())
    }

    /// Declares that the controller is about to end the peer.
    pub fn doom(&self) {
        self.doomed.store(true, Ordering::SeqCst);
    }

    /// Returns once its ending is in the journal.
    pub async fn ended(&self) {
        self.requests.closed().await;
    }

    pub fn has_ended(&self) -> bool {
        self.requests.is_closed()
    }
}

/// What a reply is to, as far as the journal cares.
#[derive(PartialEq)]
enum Subject {
    Append,
    Write(Call),
    Status,
    Other,
}

type OpenRequests = Mutex<HashMap<u64, (Subject, oneshot::Sender<Result<Value, String>>)>>;

async fn supervise(
    process: Process,
    mut queue: mpsc::Receiver<Request>,
    mut listener: Listener,
    doomed: Arc<AtomicBool>,
) {
    let Process { mut stdin, stdout, stderr, ended } = process;
    let (peer, journal, open) = (listener.peer, listener.journal.clone(), listener.open.clone());
    let logging = tokio::spawn(record_stderr(stderr, peer, journal.clone()));
    let write = async {
        // If the peer stops reading, what it does next shows on stdout.
        let _ = write_requests(&mut stdin, &mut queue, &open).await;
        std::future::pending().await
    };
    tokio::select! {
        () = write => {}
        () = listener.listen(stdout) => {}
    }
    let asked = doomed.load(Ordering::SeqCst);
    drop(stdin);
    let status = ended.await;
    let _ = timeout(Duration::from_secs(1), logging).await;
    let (mut appends, unanswered) = (0, std::mem::take(&mut *lock(&open)));
    for (subject, _) in unanswered.into_values() {
        match subject {
            Subject::Append => appends += 1,
            Subject::Write(call) => journal.note(peer, Change::Wrote(call)).await,
            Subject::Status | Subject::Other => {}
        }
    }
    journal.note(peer, Change::Ended(Ending { asked, status, unanswered_appends: appends })).await;
}

fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

async fn write_requests(
    stdin: &mut (impl AsyncWrite + Unpin),
    queue: &mut mpsc::Receiver<Request>,
    open: &OpenRequests,
) -> Result<()> {
    #[derive(Serialize)]
    struct Numbered {
        id: u64,
        #[serde(flatten)]
        command: Command,
    }
    let (mut id, mut batch) = (0, Vec::new());
    while queue.recv_many(&mut batch, QUEUE_LENGTH).await > 0 {
        let mut lines = Vec::new();
        for Request { command, reply } in batch.drain(..) {
            id += 1;
            let write = |transaction| {
                Subject::Write(Call { began: Timestamp::now(), transaction, written: None })
            };
            let subject = match &command {
                Command::Append { .. } => Subject::Append,
                Command::Transact(transaction) => write(Some(transaction.clone())),
                Command::Put(_) | Command::Edit(_) => write(None),
                Command::Status => Subject::Status,
                _ => Subject::Other,
            };
            lock(open).insert(id, (subject, reply));
            serde_json::to_writer(&mut lines, &Numbered { id, command })?;
            lines.push(b'\n');
        }
        stdin.write_all(&lines).await?;
        stdin.flush().await?;
    }
    Ok(())
}

#[derive(Deserialize)]
struct Reply {
    reply: u64,
    #[serde(default)]
    ok: Value,
    error: Option<String>,
}

/// Reads a peer's stdout.
struct Listener {
    peer: PeerIx,
    name: String,
    journal: Journal,
    ready: Option<oneshot::Sender<Ready>>,
    open: Arc<OpenRequests>,
    last_status: Option<Status>,
    has_complained: bool,
}

impl Listener {
    async fn listen(&mut self, stdout: impl AsyncRead + Unpin) {
        let mut lines = Lines::new(stdout, MAX_LINE_BYTES);
        while let Some(line) = lines.next().await {
            match line {
                Line::Whole(line) => self.hear(line).await,
                Line::TooLong(_) => {
                    self.complain(format!("a line of more than {MAX_LINE_BYTES} bytes")).await
                }
                // Its last breath, cut short by a kill.
                Line::Unfinished(_) => {}
            }
        }
    }

    async fn hear(&mut self, line: &[u8]) {
        let as_event = match serde_json::from_slice(line) {
            Ok(event) => return self.on_event(event).await,
            Err(error) => error,
        };
        match serde_json::from_slice(line) {
            Ok(reply) => self.on_reply(reply).await,
            Err(_) if line.trim_ascii().is_empty() => {}
            Err(_) => {
                self.complain(format!(
                    "{} ({as_event})",
                    shorten(&String::from_utf8_lossy(line), 200)
                ))
                .await
            }
        }
    }

    async fn on_event(&mut self, stamped: Stamped) {
        let mut ready = None;
        match &stamped.event {
            Event::Unknown => return,
            Event::Commit(commit) => self.last_status = Some(commit.status.clone()),
            Event::Ready(_) if self.ready.is_none() => {
                return self.complain("a second `ready`".into()).await;
            }
            Event::Ready(event) => {
                (self.last_status, ready) = (Some(event.status.clone()), Some(event.clone()))
            }
            _ => {}
        }
        self.journal.note(self.peer, Change::Event(stamped)).await;
        if let Some((event, waiting)) = ready.and_then(|event| Some((event, self.ready.take()?))) {
            let _ = waiting.send(event);
        }
    }

    async fn on_reply(&mut self, Reply { reply: id, ok, error }: Reply) {
        let Some((subject, waiting)) = lock(&self.open).remove(&id) else { return };
        let change = match subject {
            Subject::Append => {
                Stored::deserialize(&ok).ok().map(|stored| Change::Stored(stored.id))
            }
            Subject::Write(call) => Written::deserialize(&ok)
                .ok()
                .map(|written| Change::Wrote(Call { written: Some(written), ..call })),
            Subject::Status => Status::deserialize(&ok)
                .ok()
                .filter(|status| self.last_status.replace(status.clone()).as_ref() != Some(status))
                .map(Change::Status),
            Subject::Other => None,
        };
        if let Some(change) = change {
            self.journal.note(self.peer, change).await;
        }
        let _ = waiting.send(error.map_or(Ok(ok), Err));
    }

    /// A verdict cannot rest on telemetry with holes in it, so the run fails.
    async fn complain(&mut self, what: String) {
        if !std::mem::replace(&mut self.has_complained, true) {
            let deed = format!("wrote what is not the control protocol: {what}");
            self.journal.record(Entry::Failure(breach(&self.name, &deed))).await;
        }
    }
}

fn breach(name: &str, deed: &str) -> Failure {
    Failure {
        peers: vec![name.into()],
        ..Failure::of_the_run(Rule::Protocol, format!("{name} {deed}"))
    }
}
