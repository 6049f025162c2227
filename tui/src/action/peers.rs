//! Ways to name peers.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::{Index, IndexMut};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Mistake, VERBS, mistake};

pub const MAX_PEERS: usize = 2048;
const MAX_NAME_LENGTH: usize = 24;
const KEYWORDS: [&str; 11] = [
    "all",
    "last",
    "random",
    "first-half",
    "second-half",
    "off",
    "reset",
    "converged",
    "settled",
    "roots",
    "count",
];

/// A peer's place in the order declared. It is never given to another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PeerIx(pub u16);

impl PeerIx {
    /// The hub or bootstrap peer.
    pub const FIRST: Self = Self(0);

    pub fn below(count: usize) -> impl DoubleEndedIterator<Item = Self> + Clone {
        (0..count as u16).map(Self)
    }

    pub fn index(self) -> usize {
        self.0.into()
    }
}

impl<T> Index<PeerIx> for Vec<T> {
    type Output = T;

    fn index(&self, peer: PeerIx) -> &T {
        &self[peer.index()]
    }
}

impl<T> IndexMut<PeerIx> for Vec<T> {
    fn index_mut(&mut self, peer: PeerIx) -> &mut T {
        &mut self[peer.index()]
    }
}

pub type PeerSet = BTreeSet<PeerIx>;

/// Those of `among` to which a path leads from `start`.
pub fn reach(start: PeerIx, among: &PeerSet, leads: impl Fn(PeerIx, PeerIx) -> bool) -> PeerSet {
    let (mut unreached, mut frontier) = (among.clone(), vec![start]);
    unreached.remove(&start);
    while let Some(from) = frontier.pop() {
        unreached.retain(|&to| {
            let is_next = leads(from, to);
            frontier.extend(is_next.then_some(to));
            !is_next
        });
    }
    among - &unreached
}

pub fn check_name(name: &str) -> Result<(), Mistake> {
    let is_word = name.starts_with(char::is_alphabetic)
        && name.chars().all(|letter| letter.is_alphanumeric() || "-_".contains(letter));
    let mut reserved = KEYWORDS.into_iter().chain(VERBS.iter().map(|verb| verb.word));
    if !is_word || name.chars().count() > MAX_NAME_LENGTH {
        Err(mistake!(
            "{name:?} is not a peer's name: a letter, then letters, digits, - and _, {MAX_NAME_LENGTH} at most"
        ))
    } else if reserved.any(|word| word.eq_ignore_ascii_case(name)) {
        Err(mistake!("a peer cannot be named `{name}`, which is a word of the action language"))
    } else {
        Ok(())
    }
}

/// `PEERS` as written: a comma list of terms.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Selector(pub Vec<Term>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Term {
    One(Name),
    Range(Name, Name),
    All,
    FirstHalf,
    SecondHalf,
    Random(u16),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Name {
    Given(String),
    Last,
}

impl FromStr for Selector {
    type Err = Mistake;

    fn from_str(text: &str) -> Result<Self, Mistake> {
        text.split(',').map(|term| term.trim().parse()).collect::<Result<_, _>>().map(Self)
    }
}

impl FromStr for Term {
    type Err = Mistake;

    fn from_str(text: &str) -> Result<Self, Mistake> {
        let name = |word: &str| match word.trim() {
            word if word.eq_ignore_ascii_case("last") => Ok(Name::Last),
            word if check_name(word).is_ok() => Ok(Name::Given(word.into())),
            _ => Err(mistake!(
                "`{text}` names no peers; try p3, last, p0..p7, p1,p4, all or random:2"
            )),
        };
        let lower = text.to_lowercase();
        Ok(match (lower.as_str(), lower.strip_prefix("random:"), text.split_once("..")) {
            ("all", ..) => Self::All,
            ("first-half", ..) => Self::FirstHalf,
            ("second-half", ..) => Self::SecondHalf,
            (_, Some(count), _) => {
                let count = count.parse().ok().filter(|&count| count > 0);
                Self::Random(
                    count.ok_or_else(|| {
                        mistake!("`{text}` needs a number of peers, as in random:2")
                    })?,
                )
            }
            (.., Some((first, last))) => Self::Range(name(first)?, name(last)?),
            _ => Self::One(name(text)?),
        })
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if let Self::Given(name) = self { name } else { "last" })
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, term) in self.0.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { "," })?;
            match term {
                Term::One(name) => write!(f, "{name}"),
                Term::Range(first, last) => write!(f, "{first}..{last}"),
                Term::All => f.write_str("all"),
                Term::FirstHalf => f.write_str("first-half"),
                Term::SecondHalf => f.write_str("second-half"),
                Term::Random(count) => write!(f, "random:{count}"),
            }?;
        }
        Ok(())
    }
}
