//! Wall-clock time. The monotonic clock is no use here: instances must agree with each other,
//! and it may stand still while Lambda has an instance frozen.

use std::{
    fmt,
    ops::{Add, Sub},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use serde::{Deserialize, Serialize};
use toml::value::{Datetime, Offset};

use super::crypto;

/// A moment, in milliseconds since the Unix epoch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Time(u64);

impl Time {
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// An RFC 3339 date and time with its offset, to the second.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let Datetime { date, time, offset } = text.parse().ok()?;
        let (date, toml::value::Time { hour, minute, second, .. }) = (date?, time?);
        let local = format!("{date}T{hour:02}:{minute:02}:{:02}Z", second.unwrap_or_default());
        let local = Self::from(humantime::parse_rfc3339(&local).ok()?);
        let east = match offset? {
            Offset::Z => 0,
            Offset::Custom { minutes } => i64::from(minutes) * 60,
        };
        local.secs().checked_add_signed(-east).map(Self::from_secs)
    }

    pub(crate) const fn from_millis(millis: u64) -> Self {
        Self(millis)
    }

    pub(crate) const fn from_secs(secs: u64) -> Self {
        Self(secs.saturating_mul(1000))
    }

    pub(crate) const fn millis(self) -> u64 {
        self.0
    }

    pub const fn secs(self) -> u64 {
        self.0 / 1000
    }

    /// Zero if `earlier` is in fact later.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }

    pub(crate) fn elapsed(self) -> Duration {
        Self::now().since(self)
    }

    pub(crate) fn remaining(self) -> Duration {
        self.since(Self::now())
    }

    pub(crate) fn has_passed(self) -> bool {
        self <= Self::now()
    }
}

impl fmt::Display for Time {
    /// RFC 3339, to the second.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const END_OF_9999: u64 = 253_402_300_799;
        let time = UNIX_EPOCH + Duration::from_secs(self.secs().min(END_OF_9999));
        humantime::format_rfc3339_seconds(time).fmt(f)
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self(0) + time.duration_since(UNIX_EPOCH).unwrap_or_default()
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(millis(span)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis(span)))
    }
}

fn millis(span: Duration) -> u64 {
    u64::try_from(span.as_millis()).unwrap_or(u64::MAX)
}

/// Pauses that grow and are random, so that instances which collided do not collide again.
pub(crate) struct Backoff {
    ceiling_ms: u64,
    give_up_at: Time,
}

impl Backoff {
    const FIRST_MS: u64 = 20;
    const LONGEST_MS: u64 = 500;

    pub(crate) fn until(give_up_at: Time) -> Self {
        Self { ceiling_ms: Self::FIRST_MS, give_up_at }
    }

    /// Sleeps and says yes, or says no at once if the time is up.
    pub(crate) async fn wait(&mut self) -> bool {
        let pause = Duration::from_millis(u64::from_le_bytes(crypto::random()) % self.ceiling_ms);
        if pause >= self.give_up_at.remaining() {
            return false;
        }
        self.ceiling_ms = Self::LONGEST_MS.min(self.ceiling_ms * 2);
        tokio::time::sleep(pause).await;
        true
    }
}
