use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

use chrono::{DateTime, NaiveDateTime, SecondsFormat};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// An instant, in milliseconds since 1970: a precision that both databases keep exactly.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(i64);

/// The years 1 and 9999 bound what can be written and read back.
const FIRST: i64 = -62_135_596_800_000;
const LAST: i64 = 253_402_300_799_000;

pub const fn minutes(count: u32) -> Duration {
    Duration::from_secs(count as u64 * 60)
}

pub const fn days(count: u32) -> Duration {
    minutes(count * 24 * 60)
}

impl Timestamp {
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis)
    }

    pub const fn millis(self) -> i64 {
        self.0
    }

    /// Reads an `xs:dateTime`. One with no zone is in UTC (Core 1.3.3).
    pub fn parse(text: &str) -> Option<Self> {
        DateTime::parse_from_rfc3339(text)
            .map(|time| time.to_utc())
            .or_else(|_| {
                NaiveDateTime::parse_from_str(text, "%Y-%m-%dT%H:%M:%S%.f").map(|t| t.and_utc())
            })
            .ok()
            .map(|time| Self(time.timestamp_millis().clamp(FIRST, LAST)))
    }

    /// A date, with or without a time, as a person gives it. It is in UTC unless it says otherwise.
    pub fn parse_loosely(text: &str) -> Option<Self> {
        let text = text.trim().replace(' ', "T");
        ["", ":00", "T00:00:00"].iter().find_map(|rest| Self::parse(&format!("{text}{rest}")))
    }

    pub const fn start_of_day(self) -> Self {
        Self(self.0 - self.0.rem_euclid(86_400_000))
    }

    /// With a `strftime` pattern, in UTC.
    pub fn format(self, pattern: &str) -> String {
        DateTime::from_timestamp_millis(self.0).unwrap_or_default().format(pattern).to_string()
    }

    /// Negative if `earlier` is in fact later.
    pub const fn seconds_since(self, earlier: Self) -> i64 {
        (self.0 - earlier.0) / 1000
    }
}

/// Whole seconds and `Z`: some SPs cannot read long fractions.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = DateTime::from_timestamp_millis(self.0).unwrap_or_default();
        f.pad(&time.to_rfc3339_opts(SecondsFormat::Secs, true))
    }
}

fn span(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(span(duration)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(span(duration)))
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input)?;
        Self::parse(&text).ok_or_else(|| de::Error::custom("expected a date and time"))
    }
}
