//! Connects the dashboard to a terminal on one side, and a testbed or a recording on the other.

mod interrupts;
mod live;
mod player;
mod profile;
mod replay;
mod saving;
mod screen;

pub use self::interrupts::Interrupts;
pub use self::live::operate;
pub use self::player::Player;
pub use self::profile::frame_times;
pub use self::replay::review;
pub use self::screen::Screen;
use crate::topology::Source;

/// Why the dashboard has left a run.
pub enum Departure {
    Quit,
    Interrupted(u8),
    Restart,
    Open(Source),
}
