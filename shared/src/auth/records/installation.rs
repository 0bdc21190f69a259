//! The mark that an organization has signed in before. It outlives the organization's tokens.

use serde::{Deserialize, Serialize};

use crate::platform::{
    clock::Time,
    table::{Key, record},
};

#[derive(Serialize, Deserialize)]
pub(crate) struct Installation {
    pub(crate) provider: String,
    pub(crate) organization: String,
    pub(crate) installed_at: Time,
}

record!(Installation, stored_installation);

impl Installation {
    pub(crate) fn key(credential_id: &str) -> Key {
        Key::new("installation", credential_id)
    }
}
