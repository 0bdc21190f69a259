//! HTTP in both directions: requests from the gateway, and calls to other services.

pub(crate) mod authorizer;
pub(crate) mod forward;
pub(crate) mod gateway;
pub(crate) mod origins;
mod outbound;
pub(crate) mod page;
mod reply;
mod request;

pub(crate) use self::{origins::Origins, outbound::Outbound, reply::Reply, request::Request};
