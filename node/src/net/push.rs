//! The push stream of one connection: our heads go out, and the other peer's come in.

use std::convert::Infallible;
use std::sync::Arc;

use futures::AsyncReadExt;
use libp2p::swarm::ConnectionId;
use libp2p::{PeerId, Stream};
use tokio::sync::watch;

use super::Services;
use super::frames::{FrameError, Reader, Writer};
use super::intake::Intake;
use super::mailbox::Mail;
use crate::log::MessageId;
use crate::replication::Event;
use crate::wire::Notice;

/// A third of a frame. With more heads than this, the latest are sent.
const MAX_HEADS: usize = 1 << 16;

/// Only the newest heads wait to be sent, so a slow peer costs no memory.
pub struct PushStream(watch::Sender<Arc<[MessageId]>>);

impl PushStream {
    /// The task ends with this handle. If the stream ends first, it takes the connection with it.
    pub fn spawn(
        stream: Stream,
        (peer, connection): (PeerId, ConnectionId),
        intake: Intake,
        services: Services,
    ) -> Self {
        let (heads, mut outgoing) = watch::channel::<Arc<[MessageId]>>(Arc::new([]));
        tokio::spawn(async move {
            let (reader, writer) = stream.split();
            let send = async {
                let mut writer = Writer::new(writer);
                while outgoing.changed().await.is_ok() {
                    let all = outgoing.borrow_and_update().clone();
                    let heads = all[all.len().saturating_sub(MAX_HEADS)..].to_vec();
                    writer.send(&[Notice::Update { heads }]).await?;
                }
                Ok(())
            };
            let ended: Result<(), FrameError> = tokio::select! {
                sent = send => sent,
                Err(error) = receive(Reader::new(reader), peer, &intake, &services) => Err(error),
            };
            if let Err(error) = ended {
                if error.is_the_senders_fault() {
                    services.telemetry.refused(peer, error).await;
                }
                services.mailbox.post(Mail::Close(connection)).await;
            }
        });
        Self(heads)
    }

    pub fn push(&self, heads: Arc<[MessageId]>) {
        self.0.send_replace(heads);
    }
}

async fn receive(
    mut reader: Reader<impl futures::AsyncRead + Unpin, Notice>,
    peer: PeerId,
    intake: &Intake,
    services: &Services,
) -> Result<Infallible, FrameError> {
    loop {
        for notice in reader.batch().await? {
            match notice {
                Notice::Update { heads } => {
                    services.mailbox.tell(Event::Heads { peer, heads }).await
                }
                Notice::Insert { id, value } => intake.push(peer, id, value).await,
            }
        }
    }
}
