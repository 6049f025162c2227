use std::str::FromStr;
use std::time::Duration;

use gossiplab_node::internal::{MAX_MESSAGE_BYTES, Payload};
use serde_json::Value;

use super::{Action, LinkChange, Mistake, Selector, Verb, mistake, suggest, units};

const MAX_APPENDS: u32 = 10_000_000;
const MAX_LOAD_PER_SECOND: f64 = 100_000.0;

pub struct VerbHelp {
    pub word: &'static str,
    pub usage: &'static str,
}

const fn verb(word: &'static str, usage: &'static str) -> VerbHelp {
    VerbHelp { word, usage }
}

pub const VERBS: &[VerbHelp] = &[
    verb("append", "append PEERS [xN] [PAYLOAD]"),
    verb("load", "load PEERS N/s, or load off"),
    verb("offline", "offline PEERS"),
    verb("online", "online PEERS"),
    verb("partition", "partition PEERS | PEERS [| ...]"),
    verb("cut", "cut PEERS PEERS, or one way: cut PEERS > PEERS"),
    verb("heal", "heal"),
    verb("link", "link PEERS PEERS delay=100ms jitter=10ms loss=5% rate=1mbit, or link reset"),
    verb("kill", "kill PEERS"),
    verb("start", "start PEERS"),
    verb("pause", "pause PEERS"),
    verb("resume", "resume PEERS"),
    verb("wipe", "wipe PEERS"),
    verb("remove", "remove PEERS"),
    verb("add", "add N"),
    verb("chaos", "chaos DURATION [KINDS]"),
    verb("sleep", "sleep DURATION"),
    verb("await", "await converged [PEERS] TIMEOUT"),
    verb("expect", "expect roots N, or expect count PEERS N"),
];

/// The line up to a `#` outside double quotes, trimmed.
pub fn strip_comment(line: &str) -> &str {
    let (mut quoted, mut escaped) = (false, false);
    let starts_comment = |letter| {
        quoted ^= letter == '"' && !escaped;
        escaped = quoted && letter == '\\' && !escaped;
        letter == '#' && !quoted
    };
    line.split(starts_comment).next().unwrap_or_default().trim()
}

impl FromStr for Action {
    type Err = Mistake;

    fn from_str(line: &str) -> Result<Self, Mistake> {
        let mut words = Words { rest: strip_comment(line), usage: "" };
        let typed = words.next().unwrap_or_default();
        let Some(known) = VERBS.iter().find(|verb| verb.word.eq_ignore_ascii_case(typed)) else {
            let hint = suggest(typed, VERBS.iter().map(|verb| verb.word));
            return Err(mistake!("there is no action `{typed}`{hint}"));
        };
        words.usage = known.usage;
        let action = words.arguments_of(known.word)?;
        match words.next() {
            None => Ok(action),
            Some(extra) => Err(mistake!("unexpected `{extra}`; the form is: {}", known.usage)),
        }
    }
}

#[derive(Clone, Copy)]
struct Words<'a> {
    rest: &'a str,
    usage: &'static str,
}

impl<'a> Words<'a> {
    fn arguments_of(&mut self, verb: &str) -> Result<Action, Mistake> {
        if let Some(verb) = Verb::ALL.into_iter().find(|known| known.word() == verb) {
            return Ok(Action::Set(verb, self.peers()?));
        }
        Ok(match verb {
            "append" => self.append()?,
            "load" if self.skip("off") => Action::LoadOff,
            "load" => Action::Load { peers: self.peers()?, per_second: self.frequency()? },
            "partition" => {
                let mut groups = vec![self.peers()?];
                while self.skip("|") {
                    groups.push(self.peers()?);
                }
                Action::Partition(groups)
            }
            "cut" => {
                Action::Cut { from: self.peers()?, one_way: self.skip(">"), to: self.peers()? }
            }
            "heal" => Action::Heal,
            "link" if self.skip("reset") => Action::LinkReset,
            "link" => {
                Action::Link { ends: [self.peers()?, self.peers()?], change: self.link_change()? }
            }
            "add" => Action::Add(self.number()?),
            "chaos" => {
                let duration = self.duration()?;
                let kinds =
                    self.take_rest().split([',', ' ', '\t']).filter(|kind| !kind.is_empty());
                Action::Chaos { duration, kinds: kinds.map(str::parse).collect::<Result<_, _>>()? }
            }
            "sleep" => Action::Sleep(self.duration()?),
            "await" if self.skip("converged") => {
                let names_peers = self.rest.trim_start().starts_with(char::is_alphabetic);
                Action::Await {
                    peers: names_peers.then(|| self.peers()).transpose()?,
                    timeout: self.duration()?,
                }
            }
            "expect" if self.skip("roots") => Action::ExpectRoots(self.number()?),
            "expect" if self.skip("count") => {
                Action::ExpectCount { peers: self.peers()?, count: self.number()? }
            }
            _ => return Err(mistake!("the form is: {}", self.usage)),
        })
    }

    fn append(&mut self) -> Result<Action, Mistake> {
        let peers = self.peers()?;
        let is_count =
            |word: &&str| !word.is_empty() && word.bytes().all(|digit| digit.is_ascii_digit());
        let next_word = self.rest.split_whitespace().next().unwrap_or_default();
        let count = match next_word.strip_prefix(['x', 'X']).filter(is_count) {
            None => 1,
            Some(digits) => {
                self.next();
                let count = digits.parse().ok().filter(|count| (1..=MAX_APPENDS).contains(count));
                count.ok_or_else(|| {
                    mistake!("a peer appends from x1 to x{MAX_APPENDS} messages at once")
                })?
            }
        };
        let payload =
            Some(self.take_rest()).filter(|text| !text.is_empty()).map(payload).transpose()?;
        Ok(Action::Append { peers, count, payload })
    }

    fn link_change(&mut self) -> Result<LinkChange, Mistake> {
        let mut change = LinkChange::default();
        loop {
            let key = self.expect("a property")?;
            if !self.skip("=") {
                return Err(mistake!("`{key}` needs a value; the form is: {}", self.usage));
            }
            change.set(key, &self.quantity("a value")?)?;
            if self.rest.trim().is_empty() {
                return Ok(change);
            }
        }
    }

    fn peers(&mut self) -> Result<Selector, Mistake> {
        let mut text = self.expect("PEERS")?.to_owned();
        // A space may stand on either side of a comma or of two dots.
        while [",", ".."]
            .iter()
            .any(|joint| text.ends_with(joint) || self.rest.trim_start().starts_with(joint))
        {
            text.push_str(self.expect("a peer")?);
        }
        text.parse()
    }

    fn number<N: FromStr>(&mut self) -> Result<N, Mistake> {
        let word = self.expect("a number")?;
        word.parse().map_err(|_| {
            mistake!("`{word}` is not a number that fits; the form is: {}", self.usage)
        })
    }

    fn duration(&mut self) -> Result<Duration, Mistake> {
        units::duration(&self.quantity("a duration")?)
    }

    fn frequency(&mut self) -> Result<f64, Mistake> {
        let text = self.quantity("a rate")?.to_lowercase();
        let rate = text.strip_suffix("/s").and_then(|number| number.parse().ok());
        rate.filter(|rate| (0.001..=MAX_LOAD_PER_SECOND).contains(rate)).ok_or_else(|| {
            mistake!("`{text}` is not a rate from 0.001/s to {MAX_LOAD_PER_SECOND}/s")
        })
    }

    /// A number and its unit, with or without a space between them.
    fn quantity(&mut self, what: &str) -> Result<String, Mistake> {
        let number = self.expect(what)?;
        let mut ahead = *self;
        let is_bare = number.ends_with(|last: char| last.is_ascii_digit());
        match ahead.next() {
            Some(unit) if is_bare && !{ ahead }.skip("=") => {
                *self = ahead;
                Ok(format!("{number}{unit}"))
            }
            _ => Ok(number.into()),
        }
    }

    fn expect(&mut self, what: &str) -> Result<&'a str, Mistake> {
        self.next().ok_or_else(|| mistake!("{what} is missing; the form is: {}", self.usage))
    }

    fn skip(&mut self, word: &str) -> bool {
        let mut ahead = *self;
        let is_next = ahead.next().is_some_and(|next| next.eq_ignore_ascii_case(word));
        if is_next {
            *self = ahead;
        }
        is_next
    }

    fn next(&mut self) -> Option<&'a str> {
        let text = self.rest.trim_start();
        let end = text.find(|letter: char| letter.is_whitespace() || "|>=".contains(letter));
        let word;
        (word, self.rest) = text.split_at(end.map_or(text.len(), |end| end.max(1)));
        Some(word).filter(|word| !word.is_empty())
    }

    fn take_rest(&mut self) -> &'a str {
        std::mem::take(&mut self.rest).trim()
    }
}

fn payload(text: &str) -> Result<Value, Mistake> {
    if text.len() > MAX_MESSAGE_BYTES {
        return Err(mistake!(
            "the payload has {} bytes; a message holds {MAX_MESSAGE_BYTES}",
            text.len()
        ));
    }
    let value = serde_json::from_str(text).unwrap_or_else(|_| Value::from(text));
    Payload::from_json(value.clone()).map_err(|invalid| mistake!("{invalid}"))?;
    Ok(value)
}
