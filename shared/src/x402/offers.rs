//! What something costs: the offers, the 402 that states them, and the payment that answers it.

use http::{HeaderName, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use super::{
    networks,
    reason::Reason,
    record::Settlement,
    settings::{Asset, Settings},
    wire::{self, Offer, Payment, decode_header, encode_header},
};
use crate::platform::{
    error::{Code, Error, Result},
    evm::value::{Checked, smallest_units},
    http::{Reply, Request},
    json::{Reader, extended},
    settings::{Invalid, SafeUrl, ensure, required},
};

const MAX_TIMEOUT_SECONDS: u64 = 300;

/// The keys that state a price. They stand in `[paid.NAME]`, and in a campaign's `payment`.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PriceSettings {
    pub(super) price: Option<String>,
    pub(super) chain: Option<String>,
    pub(super) pay_to: Option<Checked>,
    pub(super) asset: Option<Checked>,
    /// Further ways to pay. Each takes what it leaves out from the keys above.
    pub(super) offers: Vec<OfferSettings>,
    pub(super) description: String,
    pub(super) mime_type: String,
    pub(super) body_version: Option<u8>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct OfferSettings {
    price: Option<String>,
    chain: Option<String>,
    pay_to: Option<Checked>,
    asset: Option<Checked>,
}

pub(crate) struct Offers {
    offers: Vec<Offer>,
    public_url: SafeUrl,
    description: String,
    mime_type: String,
    /// No one body suits both version 1 clients and those that read version 2 from the body.
    v1_body: bool,
}

/// What came with a request.
pub(crate) enum Tendered<'a> {
    Payment(Box<Payment>, &'a Offer),
    /// Nothing, or nothing of use. This is the 402 to answer with.
    Unpaid(Reply),
}

impl Offers {
    pub(crate) fn new(
        price: PriceSettings,
        x402: &Settings,
        public_url: Option<&SafeUrl>,
    ) -> Result<Self, Invalid> {
        let public_url = public_url
            .ok_or_else(|| Invalid::at("price", "needs `public_url` at the top of the file"))?;
        ensure(matches!(price.body_version, None | Some(1 | 2)), "body_version", "must be 1 or 2")?;
        let own = (price.offers.is_empty() || price.chain.is_some()).then(OfferSettings::default);
        let mut offers: Vec<_> =
            own.iter().map(|it| offer(it, &price, x402)).collect::<Result<_, _>>()?;
        for listed in &price.offers {
            offers.push(offer(listed, &price, x402).map_err(|invalid| invalid.within("offers"))?);
        }
        let PriceSettings { description, mime_type, body_version, .. } = price;
        Ok(Self {
            offers,
            public_url: public_url.clone(),
            description,
            mime_type,
            v1_body: body_version != Some(2),
        })
    }

    /// Either header may carry either version.
    pub(crate) fn tendered(&self, request: &Request) -> Tendered<'_> {
        let unpaid = |error: &str| Tendered::Unpaid(self.challenge(request, error));
        let Some(header) = request.header("payment-signature").or(request.header("x-payment"))
        else {
            return unpaid("Payment required");
        };
        let payment =
            match decode_header(header).and_then(|json| Payment::read(&Reader::new(&json))) {
                Ok(payment) => payment,
                Err(error) => return unpaid(&format!("invalid_payload: {error}")),
            };
        // The terms are always our own: the buyer's echo of them only says which were meant.
        let on_chain = |offer: &&Offer| {
            offer.chain_id() == networks::chain_id(&payment.network)
                && payment.asset.is_none_or(|it| it == offer.asset)
        };
        let signed =
            payment.signed.as_ref().ok().map(|it| (it.authorization.to, it.authorization.value));
        let mut fitting = self.offers.iter().filter(on_chain);
        match fitting.clone().find(|it| signed == Some((it.pay_to, it.amount))).or(fitting.next()) {
            Some(offer) => Tendered::Payment(Box::new(payment), offer),
            None => unpaid("No matching payment requirements"),
        }
    }

    pub(crate) fn refusal(&self, request: &Request, reason: Reason) -> Reply {
        self.challenge(request, reason.code())
    }

    /// The answer for a payment that is not settled. Only a known failure invites another payment.
    pub(crate) fn unsettled(
        &self,
        request: &Request,
        payment: &Payment,
        settlement: &Settlement,
    ) -> Reply {
        let reply = match settlement.fault().filter(|_| !settlement.is_open()) {
            Some(reason) => self.refusal(request, reason),
            None => pending().member("payment", settlement.id.as_str()).into(),
        };
        with_receipt(reply, payment, settlement)
    }

    pub(super) fn url_of(&self, path: &str) -> Url {
        self.public_url.with_path(path)
    }

    fn challenge(&self, request: &Request, error: &str) -> Reply {
        let mut url = self.url_of(&request.path);
        url.set_query(Some(request.query.as_str()).filter(|query| !query.is_empty()));
        let Self { offers, description, mime_type, .. } = self;
        let v2 = json!({
            "x402Version": 2,
            "error": error,
            "resource": { "url": url, "description": description, "mimeType": mime_type },
            "accepts": offers.iter().map(|offer| offer.to_json(&offer.network, "amount")).collect::<Value>(),
        });
        let v1_offers = offers.iter().filter(|_| self.v1_body).filter_map(|offer| {
            let terms = offer.to_json(networks::v1_name(offer.chain_id()?)?, "maxAmountRequired");
            let about =
                [("resource", url.as_str()), ("description", description), ("mimeType", mime_type)];
            Some(extended(terms, about.map(|(name, text)| (name, Some(text.into())))))
        });
        let body = match v1_offers.collect::<Vec<_>>() {
            none if none.is_empty() => v2.clone(),
            accepts => json!({ "x402Version": 1, "error": error, "accepts": accepts }),
        };
        let reply = Reply::json(&body).status(StatusCode::PAYMENT_REQUIRED);
        reply.header(HeaderName::from_static("payment-required"), &encode_header(&v2))
    }
}

pub(crate) fn with_receipt(reply: Reply, payment: &Payment, settlement: &Settlement) -> Reply {
    let receipt =
        encode_header(&wire::receipt(payment, settlement.transaction(), settlement.fault()));
    let names = ["payment-response", "x-payment-response"].map(HeaderName::from_static);
    names.into_iter().fold(reply, |reply, name| reply.header(name, &receipt))
}

pub(crate) fn pending() -> Error {
    Code::SettlementPending
        .with("the payment has no outcome yet; send the same request again, and do not pay anew")
}

fn offer(own: &OfferSettings, shared: &PriceSettings, x402: &Settings) -> Result<Offer, Invalid> {
    let chain = required(own.chain.as_ref().or(shared.chain.as_ref()), "chain")?;
    let network = x402.networks.iter().find(|network| network.name == *chain);
    let network = network.ok_or_else(|| Invalid::at("chain", "must be one of `x402.chains`"))?;
    ensure(
        !network.chain.relaying.keys.is_empty(),
        "chain",
        "needs `x402.relayer` to settle on it",
    )?;
    let pay_to = required(own.pay_to.or(shared.pay_to), "pay_to")?.0;
    ensure(x402.pay_to.contains(&pay_to), "pay_to", "must be one of `x402.pay_to`")?;

    let usdc = networks::usdc(network.chain.id).map(|usdc| usdc.address);
    let address =
        own.asset.or(shared.asset.filter(|_| own.chain.is_none())).map(|it| it.0).or(usdc);
    let asset = network.assets.iter().find(|asset| Some(asset.address) == address);
    let Some(Asset { address, domain: Some(domain), decimals: Some(decimals), min_amount, .. }) =
        asset
    else {
        return Err(Invalid::at(
            "asset",
            "must be in `x402.assets`, with its name, version and decimals",
        ));
    };
    let price = required(own.price.as_ref().or(shared.price.as_ref()), "price")?;
    ensure(
        !price.starts_with('$') || Some(*address) == usdc,
        "price",
        "may have a `$` only for USDC",
    )?;
    let amount = smallest_units(price.strip_prefix('$').unwrap_or(price), *decimals)
        .filter(|it| !it.is_zero());
    let fault = format!("must be like \"$0.01\", above zero, with at most {decimals} decimals");
    let amount = amount.ok_or_else(|| Invalid::at("price", fault))?;
    ensure(amount >= *min_amount, "price", "is below `x402.min_amount`")?;
    Ok(Offer {
        scheme: "exact".to_owned(),
        network: networks::caip2(network.chain.id),
        amount,
        asset: *address,
        pay_to,
        max_timeout_seconds: MAX_TIMEOUT_SECONDS,
        domain: Some(domain.clone()),
    })
}
