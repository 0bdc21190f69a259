//! An instance's first request needs secrets and the provider's documents once it has read the table.
//! Fetching them during that read saves it the wait.

use std::sync::atomic::Ordering::Relaxed;

use super::Auth;

/// What the token endpoint is about to be called for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Errand {
    SignIn,
    Renewal,
}

impl Auth {
    /// Only fills the caches, and the provider's only if it is `named` or there is no other. A failure
    /// is left to the step that needs the thing.
    pub(super) async fn warm_up(&self, errand: Errand, named: &str) {
        if self.warmed_up.swap(true, Relaxed) {
            return;
        }
        let (platform, sealer) = (&self.platform, self.platform.sealer());
        let providers = &self.settings.providers;
        let provider =
            providers.get(named).or(providers.values().next().filter(|_| providers.len() == 1));
        let client = async { provider?.token_client(platform).await.ok().map(drop) };
        let keys = async {
            let provider = provider.filter(|_| errand == Errand::SignIn)?;
            provider.prepare_to_identify(&platform.outbound).await.ok()
        };
        let _ = tokio::join!(client, keys, sealer.key());
    }
}
