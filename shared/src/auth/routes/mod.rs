//! The area's routes.

mod authorize;
mod authorizer;
mod callback;
mod cognito_refusals;
mod cognito_sign_in;
mod cognito_sign_up;
mod metabase;
mod proxy;
mod session;

pub(crate) use self::{authorizer::AuthorizerSettings, metabase::Metabase};
