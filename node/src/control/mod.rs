//! The control protocol: commands on stdin; replies and events on stdout.

mod browse;
mod lines;
pub mod metrics;
pub mod protocol;
mod session;
mod telemetry;

pub use session::Session;
pub use telemetry::{Detail, Telemetry};
