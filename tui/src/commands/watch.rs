//! The commands that open the dashboard: `up` and `replay`.

use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures::FutureExt;

use super::{Exit, Setup, say};
use crate::recording::Recording;
use crate::session::{self, Departure, Screen};
use crate::topology::{Overrides, Plan, Source};
use crate::view::Theme;

/// Long enough for gossip under way, and short enough for someone who has pressed `q`.
const TIME_TO_AGREE: Duration = Duration::from_millis(500);
const TIME_TO_CONCLUDE: Duration = Duration::from_secs(3);

pub async fn up(topology: &Path, setup: &Setup, theme: Theme) -> Result<Exit> {
    let (mut source, mut overrides) = (Source::find(topology)?, setup.overrides);
    let plan = Plan::new(&source, overrides)?;
    Screen::require_terminal(
        "the dashboard needs a terminal; use `gossiplab run TOPOLOGY` to play a script without one",
    )?;
    setup.get_consent(&source, &plan)?;
    let mut testbed = Arc::new(setup.open(plan, setup.out.as_deref()).await?);
    let mut screen = Some(Screen::enter(theme)?);

    while let Some(open_screen) = &mut screen {
        // After a panic, too, the peers must go.
        let departure =
            AssertUnwindSafe(session::operate(open_screen, &testbed)).catch_unwind().await;
        if !matches!(departure, Ok(Ok(Departure::Restart | Departure::Open(_)))) {
            screen = None;
            say("cleaning up");
        }
        if testbed.model().borrow().launched.is_some() {
            let _ = tokio::time::timeout(TIME_TO_CONCLUDE, testbed.conclude(TIME_TO_AGREE)).await;
        }
        let (report, cleaned_up) = testbed.shut_down().await;
        let departure = departure.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        cleaned_up?;
        match departure {
            Departure::Restart => {}
            Departure::Open(other) => (source, overrides) = (other, Overrides::default()),
            Departure::Quit | Departure::Interrupted(_) => {
                say(format_args!("{report}\nrecorded in {}", testbed.folder().display()));
                return Ok(if let Departure::Interrupted(signal) = departure {
                    Exit::Interrupted(signal)
                } else {
                    Exit::Pass
                });
            }
        }
        // `--out` has the first run in it.
        testbed = Arc::new(setup.open(Plan::new(&source, overrides)?, None).await?);
    }
    Ok(Exit::Pass)
}

pub async fn replay(folder: &Path, theme: Theme) -> Result<Exit> {
    let mut player = session::Player::load(Recording::open(folder)?)?;
    Screen::require_terminal(
        "a replay needs a terminal; `gossiplab report DIR` works without one",
    )?;
    Ok(match session::review(&mut Screen::enter(theme)?, &mut player).await? {
        Departure::Interrupted(signal) => Exit::Interrupted(signal),
        _ => Exit::Pass,
    })
}
