//! The routes, and their JSON. Amounts are decimal strings in base units.

use std::str::FromStr;

use alloy_primitives::U256;
use serde_json::{Value, json};

use super::{
    Live, Metastable,
    ids::CoinType,
    quote::{Collateral, Market, Quote, SCALE, Side, Vault},
    rates::Rates,
    settings::{Pricing, VaultSettings},
    state::State,
    transaction::Trade,
};
use crate::platform::{
    api_keys::Presented,
    error::{Code, Result},
    evm::value,
    http::{Reply, Request},
    json::{Object, Reader, extended},
    settings::find,
};

/// How far below the quote a trade may come out, in hundredths of a percent.
const SLIPPAGE: u16 = 50;

const ASKED: [&str; 3] = ["side", "amount_in", "amount_out"];

impl Metastable {
    /// `GET /metastable/vaults/{vault}`
    pub(crate) async fn vault(&self, request: &Request) -> Result<Reply> {
        let (live, settings) = self.named_vault(request).await?;
        let State { vault, coins } = live.state(settings).await?;
        let coins = coins.iter().map(|(name, (coin, _))| {
            let amounts = [
                ("balance", coin.balance),
                ("deposit_cap", coin.deposit_cap),
                ("max_deposit", coin.max_deposit()),
                ("priority", coin.priority),
                ("min_fee", coin.min_fee),
                ("max_fee", coin.max_fee),
            ];
            let amounts = amounts.map(|(name, amount)| (name, Some(amount.to_string().into())));
            (name.to_string(), extended(json!({ "decimals": coin.decimals }), amounts))
        });
        Ok(Reply::json(&json!({
            "meta_coin": settings.meta_coin,
            "supply": vault.supply.to_string(),
            "meta_decimals": vault.meta_decimals,
            "total_priorities": vault.total_priorities.to_string(),
            "yield_bearing": vault.yield_bearing,
            "coins": coins.collect::<Object>(),
        })))
    }

    /// `GET /metastable/vaults/{vault}/prices`
    pub(crate) async fn prices(&self, request: &Request) -> Result<Reply> {
        let (live, settings) = self.named_vault(request).await?;
        let state = live.state(settings).await?;
        let rates = live.rates(settings, &state, None).await?;
        let coins = rates.by_coin.iter().filter_map(|(name, rate)| {
            let market =
                Market { vault: state.vault, coin: state.coin(name).ok()?.0, rate: rate.rate };
            let priced = json!({
                "price": rate.price.to_string(),
                "rate": rate.rate.to_string(),
                "max_deposit": market.coin.max_deposit().to_string(),
                "max_withdrawal": market.max_withdrawal().to_string(),
            });
            Some((name.to_string(), priced))
        });
        let unit = if settings.pricing == Pricing::Pyth { "USD" } else { "SUI" };
        Ok(Reply::json(
            &json!({ "prices_in": unit, "meta_price": rates.meta_price.to_string(), "coins": coins.collect::<Object>() }),
        ))
    }

    /// `POST /metastable/quote`
    pub(crate) async fn quote(&self, request: &Request) -> Result<Reply> {
        let body = request.json()?;
        let body = Reader::new(&body);
        let ask = Ask::read(&body)?;
        if body.get("meta_coin").is_none() {
            body.only(&[&ASKED[..], &["rate", "vault"]].concat())?;
            let quote = ask.put_to(&inline_market(&body)?)?;
            return Ok(Reply::json(&quote_json(&quote, ask.by_amount_out, None)));
        }
        body.only(&[&ASKED[..], &["meta_coin", "coin"]].concat())?;
        let Priced { market, .. } = self.live(request).await?.price(&body).await?;
        Ok(Reply::json(&quote_json(&ask.put_to(&market)?, true, Some(market.rate))))
    }

    /// `POST /metastable/transaction`
    pub(crate) async fn transaction(&self, request: &Request) -> Result<Reply> {
        let (live, body) = (self.live(request).await?, request.json()?);
        let body = Reader::new(&body);
        body.only(
            &[&ASKED[..], &["meta_coin", "coin", "sender", "min_amount_out", "slippage_bps"]]
                .concat(),
        )?;
        let (ask, sender) = (Ask::read(&body)?, body.read("sender", parsed)?);
        let least = body.optional("min_amount_out", integer::<u64>)?;
        let kept =
            10_000_u16.checked_sub(body.optional("slippage_bps", integer)?.unwrap_or(SLIPPAGE));
        let kept = kept.ok_or_else(|| body.fault("slippage_bps", "must be at most 10000"))?;
        let Priced { vault, coin, state, rates, market } = live.price(&body).await?;
        let quote = ask.put_to(&market)?;
        let by_slippage =
            (U256::from(quote.amount_out) * U256::from(kept) / U256::from(10_000)).to();
        let min_amount_out =
            least.unwrap_or(if ask.by_amount_out { ask.amount } else { by_slippage });
        if min_amount_out > quote.amount_out {
            return Err(
                body.fault("min_amount_out", format!("is above the quote of {}", quote.amount_out))
            );
        }
        let (side, amount_in, vouched_by) = (ask.side, quote.amount_in, state.coin(&coin)?.1);
        let trade = Trade {
            vault,
            coin,
            vouched_by,
            side,
            sender,
            amount_in,
            min_amount_out,
            update: rates.update,
        };
        let built = [
            ("min_amount_out", min_amount_out.to_string()),
            ("transaction", live.build(&trade).await?),
        ];
        let built = built.map(|(name, text)| (name, Some(text.into())));
        Ok(Reply::json(&extended(quote_json(&quote, true, Some(market.rate)), built)))
    }

    async fn live(&self, request: &Request) -> Result<Live<'_>> {
        let settings = self.settings.as_ref();
        let settings =
            settings.ok_or_else(|| Code::NotFound.with("`[metastable]` is not configured"))?;
        if settings.require_api_key {
            Presented::by(request)?.check(&self.platform.table, "contract", "metastable").await?;
        }
        Ok(Live { platform: &self.platform, settings })
    }

    async fn named_vault(&self, request: &Request) -> Result<(Live<'_>, &VaultSettings)> {
        let (live, name) = (self.live(request).await?, request.param("vault"));
        Ok((live, find(&live.settings.vaults, name, "vault", Code::NotFound)?))
    }
}

struct Priced<'a> {
    vault: &'a VaultSettings,
    coin: CoinType,
    state: State,
    rates: Rates,
    market: Market,
}

impl<'a> Live<'a> {
    async fn price(self, body: &Reader<'_>) -> Result<Priced<'a>> {
        let (meta_coin, coin): (CoinType, _) =
            (body.read("meta_coin", parsed)?, body.read("coin", parsed)?);
        let vault = self.settings.vaults.values().find(|vault| vault.meta_coin == meta_coin);
        let vault =
            vault.ok_or_else(|| body.fault("meta_coin", "is that of no configured vault"))?;
        let state = self.state(vault).await?;
        let (collateral, _) = state.coin(&coin)?;
        let rates = self.rates(vault, &state, Some(&coin)).await?;
        let market = Market { vault: state.vault, coin: collateral, rate: rates.of(&coin)?.rate };
        Ok(Priced { vault, coin, state, rates, market })
    }
}

struct Ask {
    side: Side,
    amount: u64,
    by_amount_out: bool,
}

impl Ask {
    fn read(body: &Reader<'_>) -> Result<Self> {
        let side = match body.text("side")? {
            "mint" => Side::Mint,
            "burn" => Side::Burn,
            _ => return Err(body.fault("side", "must be `mint` or `burn`")),
        };
        match (body.optional("amount_in", integer)?, body.optional("amount_out", integer)?) {
            (Some(amount), None) => Ok(Self { side, amount, by_amount_out: false }),
            (None, Some(amount)) => Ok(Self { side, amount, by_amount_out: true }),
            _ => Err(body.fault("amount_in", "or else `amount_out` must be given")),
        }
    }

    fn put_to(&self, market: &Market) -> Result<Quote> {
        let quote = if self.by_amount_out { Market::by_amount_out } else { Market::by_amount_in };
        quote(market, self.side, self.amount)
    }
}

fn inline_market(body: &Reader<'_>) -> Result<Market> {
    let given = body.object("vault")?;
    let held = given.object("coin")?;
    let vault = Vault {
        supply: given.read("supply", integer)?,
        meta_decimals: given.read("meta_decimals", integer)?,
        total_priorities: given.read("total_priorities", integer)?,
        yield_bearing: given.optional("yield_bearing", value::boolean)?.unwrap_or_default(),
    };
    let coin = Collateral {
        balance: held.read("balance", integer)?,
        deposit_cap: held.read("deposit_cap", integer)?,
        priority: held.read("priority", integer)?,
        min_fee: held.read("min_fee", integer)?,
        max_fee: held.read("max_fee", integer)?,
        decimals: held.read("decimals", integer)?,
    };
    let rate = body.read("rate", integer)?;
    let rules = [
        (rate > 0, body, "rate", "must be above 0"),
        (vault.total_priorities > 0, &given, "total_priorities", "must be above 0"),
        (
            coin.priority <= vault.total_priorities,
            &held,
            "priority",
            "must be at most `total_priorities`",
        ),
        (coin.min_fee <= coin.max_fee, &held, "min_fee", "must be at most `max_fee`"),
        (coin.max_fee <= SCALE, &held, "max_fee", "must be at most 10^18, which is 100%"),
    ];
    match rules.into_iter().find(|(holds, ..)| !holds) {
        Some((_, within, field, fault)) => Err(within.fault(field, fault)),
        None => Ok(Market { vault, coin, rate }),
    }
}

fn quote_json(quote: &Quote, with_amount_in: bool, rate: Option<u128>) -> Value {
    let members = [
        ("amount_in", with_amount_in.then_some(quote.amount_in.into())),
        ("amount_out", Some(quote.amount_out.into())),
        ("fee", Some(quote.fee.into())),
        ("fee_rate", Some(quote.fee_rate.into())),
        ("rate", rate),
    ];
    extended(
        json!({}),
        members.map(|(name, number)| (name, number.map(|it: u128| it.to_string().into()))),
    )
}

fn integer<T: TryFrom<U256>>(json: &Value) -> Result<T, &'static str> {
    T::try_from(value::uint(json)?).map_err(|_| "is too large")
}

fn parsed<T: FromStr<Err = &'static str>>(json: &Value) -> Result<T, &'static str> {
    json.as_str().ok_or("must be a string")?.parse()
}
