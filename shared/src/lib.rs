//! Sign-in, webhooks, on-chain vouchers and x402 payments for AWS Lambda, in which nothing happens
//! twice and nothing is lost, however many instances run.
//!
//! Each Lambda binary is one call:
//!
//! ```no_run
//! fn main() -> std::process::ExitCode {
//!     countersign::functions::WEBHOOK.run()
//! }
//! ```

mod app;
mod auth;
mod config;
mod contract;
pub mod functions;
mod journey;
mod metastable;
#[doc(hidden)]
pub mod operator;
mod platform;
#[cfg(test)]
mod testing;
mod voucher;
mod webhook;
mod x402;

pub use crate::{
    app::App,
    auth::{Principal, TokenVerifier},
    config::{Config, ConfigError},
    platform::{
        deployment::{Deployment, MissingVariable},
        error::Error,
    },
    x402::client,
};
