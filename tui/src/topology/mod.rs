//! A topology file, checked, becomes a [`Plan`].

mod editing;
mod file;
mod plan;
mod program;
mod settings;
pub mod shipped;
mod source;
#[cfg(test)]
mod tests;
mod wiring;
mod writing;

pub use plan::{Overrides, Plan};
pub use program::{Home, Program};
pub use settings::Settings;
pub use source::Source;
pub use wiring::{Shape, Transport, Wiring};
