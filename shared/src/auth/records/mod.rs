//! The area's items in the table.

mod credential;
mod flow;
mod handoff;
mod installation;
mod login;

pub(crate) use self::{
    credential::{Credential, Lease, Tokens},
    flow::{Flow, Goal},
    handoff::Handoff,
    installation::Installation,
    login::{Login, LoginToken, User},
};
