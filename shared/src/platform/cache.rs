//! A value fetched from outside and remembered for a while.

use std::{sync::Arc, time::Duration};

use tokio::sync::Mutex;

use super::{clock::Time, error::Result};

/// How soon a caller who doubts the value (an unknown key id, say) may have it fetched again.
const REFETCH_GAP: Duration = Duration::from_secs(10);

/// How long past its life a value may stand in while its source is down.
const OUTAGE_GRACE: Duration = Duration::from_secs(3600);

/// No promise rests on this: it only saves round trips.
pub(crate) struct Cached<T> {
    life: Duration,
    entry: Mutex<Option<Entry<T>>>,
}

struct Entry<T> {
    value: Arc<T>,
    fetched_at: Time,
    /// Later than `fetched_at` if the last fetch failed.
    tried_at: Time,
}

/// The answer to a caller who doubted the value.
pub(crate) enum Recheck<T> {
    Recent(Arc<T>),
    /// The source failed moments ago, so nothing can be concluded from the value we hold.
    SourceDown,
}

impl<T> Cached<T> {
    pub(crate) fn living(life: Duration) -> Self {
        Self { life, entry: Mutex::new(None) }
    }

    /// The value, fetched first if it is missing or past its life.
    pub(crate) async fn get(&self, fetch: impl Future<Output = Result<T>>) -> Result<Arc<T>> {
        self.get_at(Time::now(), fetch).await
    }

    /// The value as of the last few seconds. Strangers can trigger this, hence the rate limit.
    pub(crate) async fn recheck(
        &self,
        fetch: impl Future<Output = Result<T>>,
    ) -> Result<Recheck<T>> {
        self.recheck_at(Time::now(), fetch).await
    }

    /// Lets the next [`Cached::recheck`] through, however recent the last.
    pub(crate) async fn distrust(&self) {
        if let Some(entry) = self.entry.lock().await.as_mut() {
            entry.tried_at = Time::default();
        }
    }

    async fn get_at(&self, now: Time, fetch: impl Future<Output = Result<T>>) -> Result<Arc<T>> {
        let mut slot = self.entry.lock().await;
        let usable = slot.as_ref().filter(|it| now.since(it.fetched_at) < self.life + OUTAGE_GRACE);
        let Some(entry) = usable else { return refill(&mut slot, now, fetch).await };
        let held = Arc::clone(&entry.value);
        if now.since(entry.fetched_at) < self.life || now.since(entry.tried_at) < REFETCH_GAP {
            return Ok(held);
        }
        refill(&mut slot, now, fetch).await.or_else(|error| {
            error.log();
            Ok(held)
        })
    }

    async fn recheck_at(
        &self,
        now: Time,
        fetch: impl Future<Output = Result<T>>,
    ) -> Result<Recheck<T>> {
        let mut slot = self.entry.lock().await;
        match slot.as_ref().filter(|entry| now.since(entry.tried_at) < REFETCH_GAP) {
            Some(entry) if entry.tried_at > entry.fetched_at => Ok(Recheck::SourceDown),
            Some(entry) => Ok(Recheck::Recent(Arc::clone(&entry.value))),
            None => refill(&mut slot, now, fetch).await.map(Recheck::Recent),
        }
    }
}

async fn refill<T>(
    slot: &mut Option<Entry<T>>,
    now: Time,
    fetch: impl Future<Output = Result<T>>,
) -> Result<Arc<T>> {
    if let Some(entry) = slot {
        entry.tried_at = now;
    }
    let value = Arc::new(fetch.await?);
    *slot = Some(Entry { value: Arc::clone(&value), fetched_at: now, tried_at: now });
    Ok(value)
}

#[cfg(test)]
mod tests {
    use std::future::ready;

    use super::*;
    use crate::platform::error::Code;

    async fn filled() -> Cached<u8> {
        let cached = Cached::living(Duration::from_secs(60));
        cached.get_at(Time::from_secs(0), ready(Ok(1))).await.unwrap();
        cached
    }

    async fn outage() -> Result<u8> {
        Err(Code::ProviderUnavailable.with("down"))
    }

    #[tokio::test]
    async fn a_value_is_fetched_again_after_its_life() {
        let cached = filled().await;
        assert_eq!(*cached.get_at(Time::from_secs(59), ready(Ok(2))).await.unwrap(), 1);
        assert_eq!(*cached.get_at(Time::from_secs(60), ready(Ok(2))).await.unwrap(), 2);
    }

    #[tokio::test]
    async fn an_old_value_bridges_an_outage_but_not_forever() {
        let cached = filled().await;
        assert_eq!(*cached.get_at(Time::from_secs(600), outage()).await.unwrap(), 1);
        assert!(cached.get_at(Time::from_secs(4000), outage()).await.is_err());
    }

    #[tokio::test]
    async fn doubt_refetches_at_a_limited_rate() {
        let cached = filled().await;
        let recheck = |secs| cached.recheck_at(Time::from_secs(secs), ready(Ok(2)));
        assert!(matches!(recheck(9).await, Ok(Recheck::Recent(value)) if *value == 1));
        assert!(matches!(recheck(10).await, Ok(Recheck::Recent(value)) if *value == 2));
    }

    #[tokio::test]
    async fn a_failed_refetch_is_remembered_as_an_outage() {
        let cached = filled().await;
        assert!(cached.recheck_at(Time::from_secs(20), outage()).await.is_err());
        let next = cached.recheck_at(Time::from_secs(21), ready(Ok(2))).await;
        assert!(matches!(next, Ok(Recheck::SourceDown)));
    }
}
