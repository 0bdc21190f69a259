//! Takes webhooks: checks the raw bytes, stores the event once, and only then answers 2xx. The
//! worker then sees each event through to its receiver.

mod delivery;
mod forward;
mod history;
mod receive;
mod schemes;
mod settings;
mod work;

use std::sync::Arc;

pub use self::history::{EventSummary, Events, Status};
pub(crate) use self::{
    schemes::sign,
    settings::{OwnEvents, Settings, SourceSettings, Topics},
    work::{GRANTED, Rules},
};
use crate::platform::Platform;

pub(crate) struct Inbox {
    platform: Arc<Platform>,
    settings: Settings,
}

impl Inbox {
    pub(crate) fn new(platform: Arc<Platform>, settings: Settings) -> Self {
        Self { platform, settings }
    }
}
