//! The topologies that are built into the program.

use super::{Overrides, Plan, Source};

/// What `gossiplab` shows when it is given nothing.
pub const DEFAULT: &str = "welcome";

macro_rules! ship {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../topologies/", $name, ".toml")))),*] };
}

const ALL: &[(&str, &str)] = ship!(
    "welcome",
    "hub-and-spoke",
    "dht-mesh",
    "mesh-sync",
    "split-brain",
    "lossy-wan",
    "chaos",
    "mixed",
    "thousand",
    "bank",
    "clock-skew",
    "offline-rebase",
    "causal-broadcast",
    "fresh-joiner",
    "short-outage",
    "long-branches",
    "many-authors"
);

pub fn names() -> impl Iterator<Item = &'static str> {
    ALL.iter().map(|&(name, _)| name)
}

pub fn all() -> impl Iterator<Item = Source> {
    ALL.iter().map(|&(name, text)| Source { name: name.into(), text: text.into() })
}

pub fn find(name: &str) -> Option<Source> {
    all().find(|source| source.name == name)
}

pub fn plans() -> Vec<Plan> {
    let plan = |source| {
        Plan::new(&source, Overrides::default()).expect("a test checks each shipped topology")
    };
    all().map(plan).collect()
}
