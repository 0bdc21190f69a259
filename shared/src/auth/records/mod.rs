//! The area's items in the table.

mod credential;
mod flow;
mod login;

pub(crate) use self::{
    credential::{Credential, Lease, Tokens},
    flow::Flow,
    login::{Login, LoginToken, User},
};
