//! Spends a refresh token once, however many instances want a new access token.
//!
//! One caller takes a lease in the table, calls the provider and saves. The others reread until
//! the revision changes, and share the outcome.

use std::time::Duration;

use super::{
    Auth,
    provider::{Keeper, TokenError, provider_unavailable},
    records::{Credential, Lease, Tokens},
    session::not_signed_in,
};
use crate::platform::{
    AWS_CALL_LIMIT,
    clock::{Backoff, Time},
    error::{Code, Error, Result},
    sealing::SealingKey,
    table::{Refusals, Written},
};

/// How long the lease outlasts the token call: time for the save, and for clocks that differ.
const LEASE_MARGIN: Duration = AWS_CALL_LIMIT.saturating_add(Duration::from_secs(2));

/// A call cut shorter than this is likely to lose the rotated token, so it is not begun.
const SHORTEST_CALL: Duration = Duration::from_millis(500);

/// Everything a renewal needs, gathered before the lease: once the provider has answered, only
/// the save is left to fail.
struct Prepared<'a> {
    keeper: Keeper<'a>,
    key: SealingKey,
    refresh_token: String,
    old_tokens: Tokens,
}

impl Auth {
    /// A credential newer than `seen`, renewed by this call or by one that overlaps it.
    pub(super) async fn renew(&self, seen: &Credential, deadline: Time) -> Result<Credential> {
        let (table, key) = (&self.platform.table, Credential::key(&seen.id));
        let provider = self.provider(&seen.provider)?;
        let mut backoff = Backoff::until(deadline - Duration::from_secs(1));
        let mut current = seen.clone();
        loop {
            if current.leased_until.has_passed() {
                let prepared = self.prepare(&current).await?;
                let call_ends = (Time::now() + provider.timeout).min(deadline - AWS_CALL_LIMIT);
                if call_ends.remaining() < SHORTEST_CALL {
                    return Err(busy());
                }
                let (lease, write) = current.lease(call_ends + LEASE_MARGIN);
                match table.commit([write]).await? {
                    Written::Done => {
                        return self.spend(&current, &lease, prepared, call_ends, deadline).await;
                    }
                    Written::Refused(mut refusals) => {
                        current = refusals.blocker(&key)?.ok_or_else(not_signed_in)?;
                    }
                }
            } else if backoff.wait().await {
                current = table.get(&key).await?.ok_or_else(not_signed_in)?;
            } else {
                return Err(busy());
            }
            if current.revision != seen.revision {
                return Ok(current);
            }
            // Each waiter trying in turn would hammer a provider that is already failing.
            if current.failed_at != seen.failed_at {
                return Err(provider_unavailable("the renewal that this call waited for failed"));
            }
        }
    }

    async fn prepare(&self, credential: &Credential) -> Result<Prepared<'_>> {
        let (provider, sealer) = (self.provider(&credential.provider)?, self.platform.sealer());
        let mut old_tokens = credential.tokens(&sealer).await?;
        let refresh_token = old_tokens.refresh.take().ok_or_else(|| {
            Code::NotRenewable
                .with("the login has no refresh token: none was given, or it was discarded")
        })?;
        let (keeper, key) =
            tokio::try_join!(provider.keeper(&self.platform, &old_tokens), sealer.key())?;
        Ok(Prepared { keeper, key, refresh_token, old_tokens })
    }

    async fn spend(
        &self,
        old: &Credential,
        lease: &Lease,
        prepared: Prepared<'_>,
        call_ends: Time,
        deadline: Time,
    ) -> Result<Credential> {
        let Prepared { keeper, key, refresh_token, old_tokens } = prepared;
        let table = &self.platform.table;
        let outcome = match call_ends.remaining() {
            short if short < SHORTEST_CALL => Err(TokenError::Other(busy())),
            timeout => keeper.refresh(&refresh_token, timeout).await,
        };
        match outcome {
            Ok(mut grant) => {
                // Providers that do not rotate send none. The ID token stays the one we verified.
                let refresh = grant.tokens.refresh.or(Some(refresh_token));
                grant.tokens = Tokens { access: grant.tokens.access, refresh, ..old_tokens };
                let renewed = Credential::new(old.id.clone(), &old.provider, &grant, &key)?;
                let saved = self.save(old, lease, renewed, deadline).await;
                // A logout came in between, and could only revoke the token that we spent.
                if saved.as_ref().is_err_and(|error| error.is(Code::NotSignedIn)) {
                    keeper.revoke(&grant.tokens).await;
                }
                saved
            }
            Err(TokenError::InvalidGrant) => match table.commit([lease.delete()]).await? {
                Written::Done => Err(not_signed_in()),
                Written::Refused(refusals) => successor(old, refusals),
            },
            Err(TokenError::Other(error)) => {
                table.apply([lease.fail()]).await?;
                Err(error)
            }
        }
    }

    /// The new refresh token exists nowhere else, so this keeps trying to the deadline.
    async fn save(
        &self,
        old: &Credential,
        lease: &Lease,
        renewed: Credential,
        deadline: Time,
    ) -> Result<Credential> {
        let mut backoff = Backoff::until(deadline);
        loop {
            match self.platform.table.commit([lease.save(&renewed)]).await {
                Ok(Written::Done) => return Ok(renewed),
                Ok(Written::Refused(refusals)) => return successor(old, refusals),
                Err(error) if !backoff.wait().await => return Err(error),
                Err(error) => error.log(),
            }
        }
    }
}

/// What to go on with when our lease is gone: newer tokens if there are any.
fn successor(old: &Credential, mut refusals: Refusals) -> Result<Credential> {
    match refusals.blocker::<Credential>(&Credential::key(&old.id))? {
        Some(newer) if newer.revision != old.revision => Ok(newer),
        Some(_) => Err(busy()),
        None => Err(not_signed_in()),
    }
}

fn busy() -> Error {
    Code::Busy.with("the login could not be renewed in time; try again shortly")
}
