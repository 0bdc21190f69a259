//! A small OpenID provider that signs everyone in as the same person, without asking.
//!
//! Its codes and tokens are JWTs under a key kept in the data folder, so logins outlive a restart.

use std::{collections::HashMap, sync::Arc};

use alloy_primitives::hex;
use anyhow::Result;
use aws_lc_rs::{
    digest::{SHA256, digest},
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair},
};
use axum::{
    Form, Json, Router,
    extract::{Query, State},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Redirect, Response},
    routing::{get, post},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use countersign::operator::{Time, random_token};
use jsonwebtoken::{Algorithm::ES256, DecodingKey, EncodingKey, Header, Validation, jwk::Jwk};
use serde_json::{Value, json};
use url::Url;

use crate::dev::DataFolder;

pub(super) const CLIENT_SECRET: &str = "the demo's client secret";

type Params = HashMap<String, String>;

pub(super) struct Provider {
    issuer: String,
    callback: Url,
    private_key: EncodingKey,
    public_key: Jwk,
}

pub(super) fn router(provider: Arc<Provider>) -> Router {
    let routes = Router::new()
        .route("/.well-known/openid-configuration", get(discovery))
        .route("/jwks", get(jwks))
        .route("/authorize", get(authorize))
        .route("/token", post(token))
        .route("/me", get(me));
    Router::new().nest("/demo/provider", routes).with_state(provider)
}

impl Provider {
    pub(super) fn new(url: &str, data: &DataFolder) -> Result<Self> {
        let key = data.keep("demo-provider-key", || {
            let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
            Ok(hex::encode(pair.to_pkcs8v1()?))
        })?;
        let private_key = EncodingKey::from_ec_der(&hex::decode(key)?);
        Ok(Self {
            issuer: format!("{url}/demo/provider"),
            callback: format!("{url}/oauth/callback").parse()?,
            public_key: Jwk::from_encoding_key(&private_key, ES256)?,
            private_key,
        })
    }

    /// `audience` tells codes, refresh tokens and ID tokens apart.
    fn sign(&self, audience: &str, life_secs: u64, mut claims: Value) -> Option<String> {
        let now = Time::now().secs();
        let common = json!({
            "iss": self.issuer, "aud": audience, "sub": "demo-user",
            "iat": now, "exp": now + life_secs, "jti": random_token(),
        });
        claims.as_object_mut()?.extend(common.as_object()?.clone());
        jsonwebtoken::encode(&Header::new(ES256), &claims, &self.private_key).ok()
    }

    fn open(&self, audience: &str, token: &str) -> Option<Value> {
        let mut rules = Validation::new(ES256);
        rules.set_audience(&[audience]);
        let key = DecodingKey::from_jwk(&self.public_key).ok()?;
        jsonwebtoken::decode(token, &key, &rules).ok().map(|token| token.claims)
    }

    fn grant(&self, form: &Params) -> Option<Value> {
        let presented = match form.get("code") {
            Some(code) => {
                let hash = digest(&SHA256, form.get("code_verifier")?.as_bytes());
                let challenge = json!(BASE64_URL_SAFE_NO_PAD.encode(hash));
                self.open("code", code).filter(|code| code.get("challenge") == Some(&challenge))?
            }
            None => self.open("refresh", form.get("refresh_token")?)?,
        };
        let person = json!({
            "nonce": presented.get("nonce"),
            "name": "Demo User", "email": "demo@example.org", "email_verified": true,
        });
        Some(json!({
            "token_type": "Bearer",
            "expires_in": 3600,
            "access_token": self.sign("api", 3600, json!({}))?,
            "refresh_token": self.sign("refresh", 30 * 86_400, json!({}))?,
            "id_token": self.sign("demo", 3600, person)?,
        }))
    }
}

async fn discovery(State(provider): State<Arc<Provider>>) -> Json<Value> {
    let issuer = &provider.issuer;
    Json(json!({
        "issuer": issuer,
        "authorization_endpoint": format!("{issuer}/authorize"),
        "token_endpoint": format!("{issuer}/token"),
        "jwks_uri": format!("{issuer}/jwks"),
        "token_endpoint_auth_methods_supported": ["client_secret_post"],
        "authorization_response_iss_parameter_supported": true,
    }))
}

async fn jwks(State(provider): State<Arc<Provider>>) -> Json<Value> {
    Json(json!({ "keys": [provider.public_key] }))
}

async fn authorize(State(provider): State<Arc<Provider>>, Query(query): Query<Params>) -> Response {
    let claims = json!({ "nonce": query.get("nonce"), "challenge": query.get("code_challenge") });
    let Some((code, state)) = provider.sign("code", 60, claims).zip(query.get("state")) else {
        return (StatusCode::BAD_REQUEST, "begin at /oauth/authorize").into_response();
    };
    let mut back = provider.callback.clone();
    back.query_pairs_mut().extend_pairs([
        ("code", &code),
        ("state", state),
        ("iss", &provider.issuer),
    ]);
    Redirect::to(back.as_str()).into_response()
}

async fn token(State(provider): State<Arc<Provider>>, Form(form): Form<Params>) -> Response {
    let refuse = |error| (StatusCode::BAD_REQUEST, Json(json!({ "error": error }))).into_response();
    if form.get("client_secret").is_none_or(|secret| secret != CLIENT_SECRET) {
        return refuse("invalid_client");
    }
    provider
        .grant(&form)
        .map_or_else(|| refuse("invalid_grant"), |grant| Json(grant).into_response())
}

/// An API for the proxy to call.
async fn me(
    State(provider): State<Arc<Provider>>,
    headers: HeaderMap,
) -> Result<Json<Value>, StatusCode> {
    let token =
        headers.get(header::AUTHORIZATION).and_then(|it| it.to_str().ok()?.strip_prefix("Bearer "));
    let claims =
        token.and_then(|token| provider.open("api", token)).ok_or(StatusCode::UNAUTHORIZED)?;
    Ok(Json(json!({ "hello": claims.get("sub") })))
}
