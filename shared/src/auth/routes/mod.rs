//! The area's routes.

mod authorize;
mod callback;
mod session;
