//! An instance's first request needs secrets and the provider's documents once it has read the table.
//! Fetching them during that read saves it the wait.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use super::Auth;
use crate::platform::error::Result;

/// In an outage, the request's time is better kept for the step that needs the thing.
const PATIENCE: Duration = Duration::from_secs(1);

/// What the token endpoint is about to be called for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Errand {
    SignIn,
    Renewal,
}

impl Auth {
    /// Gives the outcome of `read`, and a failure at once. The provider's documents are fetched only
    /// if it is `named`, or there is no other.
    pub(super) async fn warm_up_during<T>(
        &self,
        errand: Errand,
        named: &str,
        read: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        if self.warmed_up.swap(true, Relaxed) {
            return read.await;
        }
        let warm_up = Box::pin(tokio::time::timeout(PATIENCE, self.fill_caches(errand, named)));
        tokio::try_join!(read, async { Ok(warm_up.await) }).map(|(outcome, _)| outcome)
    }

    async fn fill_caches(&self, errand: Errand, named: &str) -> Result<()> {
        let (platform, providers) = (&self.platform, &self.settings.providers);
        let provider =
            providers.get(named).or(providers.values().next().filter(|_| providers.len() == 1));
        let sealer = platform.sealer();
        let Some(provider) = provider else { return sealer.key().await.map(drop) };
        let keys = async {
            match errand {
                Errand::SignIn => provider.prepare_to_identify(&platform.outbound).await,
                Errand::Renewal => Ok(()),
            }
        };
        tokio::try_join!(provider.token_client(platform), keys, sealer.key()).map(drop)
    }
}
