//! HTTP in both directions: requests from the gateway, and calls to other services.

pub(crate) mod gateway;
mod outbound;
mod reply;
mod request;

pub(crate) use self::{outbound::Outbound, reply::Reply, request::Request};
