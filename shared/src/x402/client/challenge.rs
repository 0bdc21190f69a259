//! A seller's 402, and the headers that answer it.

use alloy_signer::Signer;
use reqwest::Response;
use serde_json::{Value, json};

use super::{Authorization, Error, ErrorCode, Offer, decode_header, encode_header};
use crate::platform::json::{self, Object, Reader, extended};

const BODY_LIMIT: usize = 1024 * 1024;

/// What a 402 asks for.
#[derive(Debug)]
#[non_exhaustive]
pub struct Challenge {
    /// The offers that could be read as EVM payments by EIP-3009.
    pub offers: Vec<Offer>,
    /// Why the seller asks, or asks again.
    pub error: Option<String>,
    /// Each offer as it was written, which version 2 must echo.
    written: Vec<Value>,
    document: Object,
    from_body: bool,
}

impl Challenge {
    pub(super) async fn read(mut response: Response) -> Result<Self, Error> {
        let invalid = || ErrorCode::Invalid402Response.with("the 402 holds no x402 challenge");
        let header = response.headers().get("payment-required");
        let from_body = header.is_none();
        let document = match header {
            Some(header) => decode_header(header.to_str().unwrap_or_default()),
            None => {
                let mut body = Vec::new();
                while let Some(chunk) = response.chunk().await?.filter(|_| body.len() < BODY_LIMIT)
                {
                    body.extend(chunk);
                }
                json::parse_object(&body)
            }
        };
        let document = document.map_err(|error| invalid().because(error))?;
        let known = document.get("x402Version").is_some_and(|version| version == 1 || version == 2);
        let accepts = document
            .get("accepts")
            .and_then(Value::as_array)
            .filter(|_| known)
            .ok_or_else(invalid)?;
        let readable = accepts.iter().filter_map(|written| {
            let by_eip3009 =
                written.pointer("/extra/assetTransferMethod").is_none_or(|it| it == "eip3009");
            let offer =
                Offer::read(&Reader::new(written.as_object()?)).ok().filter(|_| by_eip3009)?;
            Some((offer, written.clone()))
        });
        let (offers, written) = readable.unzip();
        let error = document.get("error").and_then(Value::as_str).map(str::to_owned);
        Ok(Self { offers, error, written, document, from_body })
    }

    /// The headers that pay the offer at this position.
    pub(super) async fn pay(
        &self,
        at: usize,
        signer: &(impl Signer + Sync),
    ) -> Result<Vec<(&'static str, String)>, Error> {
        let offer = self
            .offers
            .get(at)
            .ok_or_else(|| ErrorCode::NoAcceptablePayment.with("there is no such offer"))?;
        let payload = Authorization::new(signer.address(), offer).sign(offer, signer).await?;
        if self.document.get("x402Version").is_some_and(|version| version == 1) {
            let payment = json!({ "x402Version": 1, "scheme": offer.scheme, "network": offer.network, "payload": payload });
            return Ok(vec![("x-payment", encode_header(&payment))]);
        }
        let payment =
            json!({ "x402Version": 2, "accepted": self.written.get(at), "payload": payload });
        let echoed =
            ["resource", "extensions"].map(|name| (name, self.document.get(name).cloned()));
        let header = encode_header(&extended(payment, echoed));
        // A seller that puts version 2 in the body may also read it from version 1's header.
        let older = self.from_body.then(|| ("x-payment", header.clone()));
        Ok(older.into_iter().chain([("payment-signature", header)]).collect())
    }
}
