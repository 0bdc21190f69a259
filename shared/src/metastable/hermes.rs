//! Prices from Pyth's Hermes, with the signed update that puts them on the chain.

use alloy_primitives::{Bytes, U256, hex};
use http::{Method, StatusCode};
use serde::Deserialize;

use super::{
    ids::Id,
    quote::ratio,
    settings::{Feed, Pyth},
};
use crate::platform::{
    Platform,
    clock::Time,
    error::{Code, Error, Result},
    secrets::Purpose,
    settings::Span,
};

pub(super) struct Prices {
    /// In dollars, times 10^18, in the order asked for.
    pub(super) usd: Vec<U256>,
    pub(super) update: Bytes,
}

#[derive(Deserialize)]
struct Answer {
    binary: Binary,
    parsed: Vec<Parsed>,
}

#[derive(Deserialize)]
struct Binary {
    data: [Bytes; 1],
}

#[derive(Deserialize)]
struct Parsed {
    id: alloy_primitives::B256,
    price: Price,
}

#[derive(Deserialize)]
struct Price {
    price: String,
    expo: i8,
    publish_time: u64,
}

impl Pyth {
    pub(super) async fn prices(&self, platform: &Platform, feeds: &[Feed]) -> Result<Prices> {
        let secret = platform.secrets.named(Purpose::Pyth, &self.key);
        let (key, mut url) =
            (secret.current().await?, self.hermes_url.with_path("/v2/updates/price/latest"));
        url.query_pairs_mut()
            .extend_pairs(feeds.iter().map(|feed| ("ids[]", hex::encode(feed.id.0))));
        let down = || Code::PriceUnavailable.with("Hermes did not answer; try again shortly");
        let call =
            platform.outbound.call(Method::GET, url, 256 * 1024, |it| it.bearer_auth(key.expose()));
        let answer = call.await.map_err(|error| down().because(error))?;
        let Answer { binary: Binary { data: [update] }, parsed } = match answer.status() {
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                return Err(secret.unusable("is refused by Hermes"));
            }
            status if status.is_success() => {
                serde_json::from_slice(answer.body()).map_err(|_| malformed())?
            }
            status => return Err(down().because(format!("it answered {status}"))),
        };
        let usd = feeds.iter().map(|&Feed { id: Id(id), .. }| {
            let found = parsed.iter().find(|it| it.id == id);
            self.in_dollars(
                &found
                    .ok_or_else(|| Code::EmptyReply.with(format!("Hermes has no price for {id}")))?
                    .price,
            )
        });
        Ok(Prices { usd: usd.collect::<Result<_>>()?, update })
    }

    fn in_dollars(&self, Price { price, expo, publish_time }: &Price) -> Result<U256> {
        let age = Time::from_secs(*publish_time).elapsed();
        if age > self.max_age.unwrap_or(Span::secs(30)).0 {
            return Err(
                Code::StalePrice.with(format!("the latest price is {} seconds old", age.as_secs()))
            );
        }
        let power = |exponent: i16| {
            U256::from(10).saturating_pow(U256::from(exponent.max(0).unsigned_abs()))
        };
        let (price, shift) =
            (price.parse::<u64>().map_err(|_| malformed())?, i16::from(*expo) + 18);
        let scaled = ratio(U256::from(price), power(shift), power(-shift));
        Some(scaled).filter(|it| !it.is_zero() && it.bit_len() <= 128).ok_or_else(malformed)
    }
}

/// The Wormhole message inside an accumulator update.
pub(super) fn vaa_in(update: &[u8]) -> Result<&[u8]> {
    let vaa = || {
        let [_major, _minor, trailing, rest @ ..] = update.strip_prefix(b"PNAU")? else {
            return None;
        };
        let [_proof_type, high, low, rest @ ..] = rest.get(usize::from(*trailing)..)? else {
            return None;
        };
        rest.get(..usize::from(u16::from_be_bytes([*high, *low])))
    };
    vaa().ok_or_else(malformed)
}

fn malformed() -> Error {
    Code::UpstreamFailed.with("Hermes's answer is malformed")
}
