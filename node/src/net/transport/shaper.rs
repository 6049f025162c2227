//! Injects cuts, delay, jitter, loss and a rate limit into the bytes that a connection receives.
//!
//! The receiver does this, not the sender, so bytes under way still arrive when their sender is
//! killed or paused. They are never changed or reordered: over TCP, every fault shows as time.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use futures::stream::BoxStream;
use futures::{AsyncRead, AsyncWrite, FutureExt, StreamExt};
use tokio::time::{Instant, Sleep};

use crate::control::protocol::LinkFaults;

/// What TCP carries in one Ethernet frame.
const SEGMENT_BYTES: usize = 1460;
/// About 6 MiB, the most that Linux buffers for a socket. Beyond it, the sender is held up.
const MAX_SEGMENTS: usize = 4096;
/// Linux's least retransmission time-out, and how often it tries.
const MIN_RETRANSMISSION: Duration = Duration::from_millis(200);
const MAX_RETRANSMISSIONS: u32 = 15;

struct Segment {
    arrived: Instant,
    /// Empty for the end of the stream, which a cut hides like everything else.
    content: io::Result<Bytes>,
}

pub struct Shaper<S> {
    inner: S,
    faults: LinkFaults,
    changes: BoxStream<'static, LinkFaults>,
    queue: VecDeque<Segment>,
    ended: bool,
    /// When the first segment of the queue is due. Later ones are timed in their turn, so that a
    /// change of faults applies to them too.
    due: Option<Instant>,
    line_free_at: Instant,
    timer: Pin<Box<Sleep>>,
    rng: fastrand::Rng,
}

impl<S> Shaper<S> {
    pub fn new(inner: S, (faults, changes): (LinkFaults, BoxStream<'static, LinkFaults>)) -> Self {
        Self {
            inner,
            faults,
            changes,
            queue: VecDeque::new(),
            ended: false,
            due: None,
            line_free_at: Instant::now(),
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
            rng: fastrand::Rng::new(),
        }
    }

    fn follow_changes(&mut self, cx: &mut Context<'_>) {
        while let Poll::Ready(Some(faults)) = self.changes.poll_next_unpin(cx) {
            if self.faults.blocked && !faults.blocked {
                // What was held sets out now.
                let now = Instant::now();
                self.queue.iter_mut().for_each(|segment| segment.arrived = now);
            }
            if faults != self.faults {
                (self.faults, self.due) = (faults, None);
            }
        }
    }

    fn is_idle(&self) -> bool {
        self.faults == LinkFaults::default() && self.queue.is_empty()
    }

    fn schedule(&mut self, arrived: Instant, bytes: usize) -> Instant {
        let LinkFaults { delay_us, jitter_us, loss, bits_per_second, .. } = self.faults;
        let (delay, jitter) = (i64::from(delay_us), i64::from(jitter_us));
        let flight = self.rng.i64(delay - jitter..=delay + jitter).max(0).unsigned_abs();
        let losses = (0..MAX_RETRANSMISSIONS).take_while(|_| self.rng.f64() < loss).count();
        let time_out = MIN_RETRANSMISSION + 2 * Duration::from_micros(delay_us.into());
        let stall = time_out * ((1 << losses) - 1);
        let on_the_line = bits_per_second.map_or(Duration::ZERO, |rate| {
            Duration::from_secs_f64(8.0 * bytes as f64 / rate.get() as f64)
        });
        self.line_free_at.max(arrived + Duration::from_micros(flight) + stall) + on_the_line
    }

    /// A write fails when the far end has gone, which must be learnt through the faults, by reading.
    fn unless_shaped<T>(&self, outcome: io::Result<T>, instead: T) -> io::Result<T> {
        if self.is_idle() { outcome } else { Ok(outcome.unwrap_or(instead)) }
    }
}

impl<S: AsyncRead + Unpin> Shaper<S> {
    fn fill_queue(&mut self, cx: &mut Context<'_>) {
        let mut buffer = [0; SEGMENT_BYTES];
        while !self.ended && self.queue.len() < MAX_SEGMENTS {
            let Poll::Ready(read) = Pin::new(&mut self.inner).poll_read(cx, &mut buffer) else {
                break;
            };
            self.ended = !matches!(read, Ok(1..));
            let content = read.map(|count| Bytes::copy_from_slice(&buffer[..count]));
            self.queue.push_back(Segment { arrived: Instant::now(), content });
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Shaper<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        this.follow_changes(cx);
        if this.is_idle() || (this.ended && this.queue.is_empty()) {
            return Pin::new(&mut this.inner).poll_read(cx, out);
        }
        this.fill_queue(cx);
        let Some(next) = this.queue.front().filter(|_| !this.faults.blocked) else {
            return Poll::Pending;
        };
        let (arrived, bytes) = (next.arrived, next.content.as_ref().map_or(0, Bytes::len));
        let due = this.due.unwrap_or_else(|| this.schedule(arrived, bytes));
        this.due = Some(due);
        if due > Instant::now() {
            this.timer.as_mut().reset(due);
            ready!(this.timer.poll_unpin(cx));
        }

        let mut content = this.queue.pop_front().map_or(Ok(Bytes::new()), |next| next.content)?;
        let count = content.len().min(out.len());
        content.copy_to_slice(&mut out[..count]);
        if content.is_empty() {
            (this.line_free_at, this.due) = (due, None);
        } else {
            this.queue.push_front(Segment { arrived, content: Ok(content) });
        }
        Poll::Ready(Ok(count))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Shaper<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.follow_changes(cx);
        let written = ready!(Pin::new(&mut self.inner).poll_write(cx, bytes));
        Poll::Ready(self.unless_shaped(written, bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.follow_changes(cx);
        let flushed = ready!(Pin::new(&mut self.inner).poll_flush(cx));
        Poll::Ready(self.unless_shaped(flushed, ()))
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_close(cx)
    }
}

#[cfg(test)]
mod tests {
    use futures::channel::mpsc;
    use futures::{AsyncReadExt, TryStreamExt};
    use tokio::time::timeout;

    use super::*;

    /// A shaped pipe on tokio's paused clock.
    struct Pipe {
        shaper: Box<dyn AsyncRead + Unpin>,
        bytes: mpsc::UnboundedSender<io::Result<Vec<u8>>>,
        changes: mpsc::UnboundedSender<LinkFaults>,
    }

    impl Pipe {
        fn with(faults: LinkFaults) -> Self {
            let ((bytes, source), (changes, updates)) = (mpsc::unbounded(), mpsc::unbounded());
            let mut shaper = Shaper::new(source.into_async_read(), (faults, updates.boxed()));
            shaper.rng.seed(1);
            Self { shaper: Box::new(shaper), bytes, changes }
        }

        /// The milliseconds that `count` bytes take to come through, whole and in order.
        async fn transfer(&mut self, count: usize) -> u128 {
            let sent: Vec<_> = (0..count).map(|index| (index % 251) as u8).collect();
            let (start, mut received) = (Instant::now(), vec![0; count]);
            self.bytes.unbounded_send(Ok(sent.clone())).unwrap();
            self.shaper.read_exact(&mut received).await.unwrap();
            assert_eq!(received, sent);
            start.elapsed().as_millis()
        }

        async fn sample(&mut self) -> Vec<u128> {
            let mut times = Vec::new();
            for _ in 0..20_000 {
                times.push(self.transfer(100).await);
            }
            times
        }
    }

    #[tokio::test(start_paused = true)]
    async fn delay_holds_bytes_back_without_limiting_their_rate() {
        let mut pipe = Pipe::with(LinkFaults { delay_us: 100_000, ..LinkFaults::default() });
        assert_eq!((pipe.transfer(1).await, pipe.transfer(1_000_000).await), (100, 100));
    }

    #[tokio::test(start_paused = true)]
    async fn jitter_spreads_evenly_around_the_delay() {
        let faults = LinkFaults { delay_us: 100_000, jitter_us: 20_000, ..LinkFaults::default() };
        let mut times = Pipe::with(faults).sample().await;
        times.sort_unstable();
        assert!(matches!((times[0], times[10_000], times[19_999]), (80..=82, 98..=103, 119..=120)));
    }

    #[tokio::test(start_paused = true)]
    async fn loss_shows_as_stalls_that_double() {
        let times = Pipe::with(LinkFaults { loss: 0.2, ..LinkFaults::default() }).sample().await;
        let count = |millis| times.iter().filter(|&&time| time == millis).count();
        let counts = (count(0), count(200), count(600));
        assert!(matches!(counts, (15_750..=16_250, 2950..=3450, 540..=740)), "{counts:?}");
    }

    #[tokio::test(start_paused = true)]
    async fn the_rate_is_kept_and_can_be_lifted_from_queued_bytes() {
        let bits_per_second = Some(1_000_000.try_into().unwrap());
        let mut pipe = Pipe::with(LinkFaults { bits_per_second, ..LinkFaults::default() });
        assert!(matches!(pipe.transfer(250_000).await, 2000..=2001));

        let changes = pipe.changes.clone();
        let lift = async {
            tokio::time::sleep(Duration::from_millis(500)).await;
            changes.unbounded_send(LinkFaults::default()).unwrap();
        };
        assert_eq!(tokio::join!(pipe.transfer(250_000), lift).0, 500);
    }

    #[tokio::test(start_paused = true)]
    async fn a_cut_hides_bytes_and_the_end_of_the_stream_until_it_heals() {
        let mut pipe = Pipe::with(LinkFaults { blocked: true, ..LinkFaults::default() });
        pipe.bytes.unbounded_send(Ok(b"held".to_vec())).unwrap();
        pipe.bytes.close_channel();
        let mut received = Vec::new();
        let hour = Duration::from_secs(3600);
        assert!(timeout(hour, pipe.shaper.read_to_end(&mut received)).await.is_err());
        assert_eq!(received, b"");

        pipe.changes.unbounded_send(LinkFaults::default()).unwrap();
        pipe.shaper.read_to_end(&mut received).await.unwrap();
        assert_eq!(received, b"held");
    }
}
