//! Writes an action as the line that parses to it.

use std::fmt;

use super::units::spell_duration;
use super::{Action, LinkChange};

impl fmt::Display for LinkChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let settings: Vec<_> =
            self.settings().map(|(key, value)| format!("{key}={value}")).collect();
        f.write_str(&settings.join(" "))
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Append { peers, count, payload } => {
                write!(f, "append {peers}")?;
                if *count != 1 {
                    write!(f, " x{count}")?;
                }
                payload.iter().try_for_each(|payload| write!(f, " {payload}"))
            }
            Self::Load { peers, per_second } => write!(f, "load {peers} {per_second}/s"),
            Self::LoadOff => f.write_str("load off"),
            Self::Set(verb, peers) => write!(f, "{} {peers}", verb.word()),
            Self::Add(count) => write!(f, "add {count}"),
            Self::Partition(groups) => {
                let groups: Vec<_> = groups.iter().map(ToString::to_string).collect();
                write!(f, "partition {}", groups.join(" | "))
            }
            Self::Cut { from, to, one_way: true } => write!(f, "cut {from} > {to}"),
            Self::Cut { from, to, one_way: false } => write!(f, "cut {from} {to}"),
            Self::Heal => f.write_str("heal"),
            Self::Link { ends: [a, b], change } => write!(f, "link {a} {b} {change}"),
            Self::LinkReset => f.write_str("link reset"),
            Self::Chaos { duration, kinds } => {
                write!(f, "chaos {}", spell_duration(*duration))?;
                kinds.iter().try_for_each(|kind| write!(f, " {}", kind.word()))
            }
            Self::Sleep(duration) => write!(f, "sleep {}", spell_duration(*duration)),
            Self::Await { peers, timeout } => {
                f.write_str("await converged")?;
                peers.iter().try_for_each(|peers| write!(f, " {peers}"))?;
                write!(f, " {}", spell_duration(*timeout))
            }
            Self::ExpectRoots(count) => write!(f, "expect roots {count}"),
            Self::ExpectCount { peers, count } => write!(f, "expect count {peers} {count}"),
        }
    }
}
