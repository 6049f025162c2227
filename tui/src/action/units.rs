//! Quantities as people write them, and back.

use std::num::NonZeroU64;
use std::time::Duration;

use super::{LinkChange, Mistake, Rate, mistake, suggest};

const MAX_DURATION: Duration = Duration::from_secs(7 * 24 * 3600);
const MAX_LINK_DELAY: Duration = Duration::from_secs(60);
const RATE_UNITS: [(&str, u64); 4] =
    [("gbit", 1_000_000_000), ("mbit", 1_000_000), ("kbit", 1000), ("bit", 1)];

pub fn duration(text: &str) -> Result<Duration, Mistake> {
    match humantime::parse_duration(&text.trim().to_lowercase()) {
        Ok(duration) if duration <= MAX_DURATION => Ok(duration),
        Ok(_) => Err(mistake!("`{text}` is longer than a week")),
        Err(_) => Err(mistake!("`{text}` is not a duration such as 100ms, 1.5s or 2m")),
    }
}

/// Milliseconds forwards or back.
pub fn shift(text: &str) -> Result<i64, Mistake> {
    let (sign, size) = text
        .strip_prefix('-')
        .map_or((1, text.strip_prefix('+').unwrap_or(text)), |size| (-1, size));
    let millis = humantime::parse_duration(&size.to_lowercase())
        .ok()
        .and_then(|size| i64::try_from(size.as_millis()).ok());
    millis
        .map(|millis| sign * millis)
        .ok_or_else(|| mistake!("`{text}` is not a time such as +30s, -1.5s or 10years"))
}

pub fn spell_shift(millis: i64) -> String {
    let units = [("years", 31_557_600_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000)];
    let (unit, size) =
        units.into_iter().find(|(_, size)| millis % size == 0 && millis != 0).unwrap_or(("ms", 1));
    format!("{}{unit}", millis / size)
}

/// Exact, in one word.
pub fn spell_duration(duration: Duration) -> String {
    let units = [("s", 1_000_000_000), ("ms", 1_000_000), ("us", 1000)];
    let nanos = duration.as_nanos();
    let (unit, size) =
        units.into_iter().find(|(_, size)| nanos.is_multiple_of(*size)).unwrap_or(("ns", 1));
    format!("{}{unit}", nanos / size)
}

fn link_delay(text: &str) -> Result<Duration, Mistake> {
    let delay = Some(duration(text)?).filter(|delay| *delay <= MAX_LINK_DELAY);
    delay.ok_or_else(|| mistake!("`{text}` is longer than a link can take, which is 60s"))
}

fn loss(text: &str) -> Result<f64, Mistake> {
    let percent = if text.trim() == "0" { Some("0") } else { text.trim().strip_suffix('%') };
    let percent = percent.and_then(|number| number.trim().parse::<f64>().ok());
    let share =
        percent.filter(|percent| (0.0..=100.0).contains(percent)).map(|percent| percent / 100.0);
    share.ok_or_else(|| mistake!("`{text}` is not a loss from 0% to 100%"))
}

fn rate(text: &str) -> Result<Rate, Mistake> {
    let lower = text.trim().to_lowercase();
    if lower == "off" {
        return Ok(Rate::Unlimited);
    }
    let in_unit = |(unit, size): (&str, u64)| {
        let number: f64 = lower.trim_end_matches("/s").strip_suffix(unit)?.trim().parse().ok()?;
        NonZeroU64::new((number * size as f64).round() as u64).filter(|_| number.is_finite())
    };
    let bits = RATE_UNITS.into_iter().find_map(in_unit).map(Rate::BitsPerSecond);
    bits.ok_or_else(|| mistake!("`{text}` is not a rate such as 500kbit or 1mbit, or off"))
}

impl LinkChange {
    pub const KEYS: [&str; 4] = ["delay", "jitter", "loss", "rate"];

    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Mistake> {
        match key.to_lowercase().as_str() {
            "delay" => self.delay = Some(link_delay(value)?),
            "jitter" => self.jitter = Some(link_delay(value)?),
            "loss" => self.loss = Some(loss(value)?),
            "rate" => self.rate = Some(rate(value)?),
            _ => return Err(mistake!("a link has no `{key}`{}", suggest(key, Self::KEYS))),
        }
        Ok(())
    }

    /// The named properties as keys and values that [`LinkChange::set`] reads.
    pub fn settings(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        let spell_rate = |rate| match rate {
            Rate::Unlimited => "off".to_owned(),
            Rate::BitsPerSecond(bits) => {
                let fitting =
                    RATE_UNITS.into_iter().find(|(_, size)| bits.get().is_multiple_of(*size));
                let (unit, size) = fitting.unwrap_or(("bit", 1));
                format!("{}{unit}", bits.get() / size)
            }
        };
        let values = [
            self.delay.map(spell_duration),
            self.jitter.map(spell_duration),
            self.loss.map(|share| format!("{}%", (share * 1e11).round() / 1e9)),
            self.rate.map(spell_rate),
        ];
        Self::KEYS.into_iter().zip(values).filter_map(|(key, value)| Some((key, value?)))
    }
}
