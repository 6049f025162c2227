//! What every peer of a network is started with.

use gossiplab_node::internal::Tuning;
use gossiplab_node::internal::apps::AppKind;

use crate::action::{Action, ChaosKind, Fact, Mistake, PeerSet, Step, mistake};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Settings {
    pub app: Option<AppKind>,
    /// Of `kv`.
    pub voters: PeerSet,
    pub tuning: Tuning,
}

impl Settings {
    /// Whether peers that are started so can take the step.
    pub fn allow(&self, step: &Step) -> Result<(), Mistake> {
        match step {
            Action::Write { write, .. } => self.require_app(Some(write.app())),
            Action::Expect { fact: Fact::Connections(_), .. } => Ok(()),
            Action::Expect { fact, .. } => self.require_app(fact.app()),
            Action::Generate { .. } | Action::Skew { .. } => self.require_app(None),
            Action::Chaos { kinds, .. } if kinds.contains(&ChaosKind::Skew) => {
                self.require_app(None)
            }
            _ => Ok(()),
        }
    }

    fn require_app(&self, needed: Option<AppKind>) -> Result<(), Mistake> {
        match (self.app, needed) {
            (None, None) => Err(mistake!("that needs an `app` in the topology")),
            (app, Some(needed)) if app != Some(needed) => {
                Err(mistake!("that needs app = \"{needed}\" in the topology"))
            }
            _ => Ok(()),
        }
    }
}
