//! Verdicts and the report, from the model alone.

mod holdings;
mod html;
mod latency;
mod linearizability;
mod properties;
mod report;
mod state;
#[cfg(test)]
mod tests;

pub use holdings::holdings;
pub use html::{document, page};
pub use report::{Report, Verdict};
