//! HTTP in both directions: requests from the gateway, and calls to other services.

pub(crate) mod authorizer;
mod aws;
mod endpoint;
pub(crate) mod forward;
pub(crate) mod gateway;
mod graphql;
pub(crate) mod origins;
mod outbound;
pub(crate) mod page;
mod reply;
mod request;
pub(crate) mod tls;

pub(crate) use self::{
    endpoint::Endpoint, origins::Origins, outbound::Outbound, reply::Reply, request::Request,
};
