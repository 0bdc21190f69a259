//! Takes webhooks: checks the raw bytes, stores the event once, and only then answers 2xx.

mod receive;
mod schemes;
mod settings;

use std::sync::Arc;

pub(crate) use self::settings::Source;
use crate::platform::{Platform, settings::Named};

pub(crate) struct Inbox {
    platform: Arc<Platform>,
    sources: Named<Source>,
}

impl Inbox {
    pub(crate) fn new(platform: Arc<Platform>, sources: Named<Source>) -> Self {
        Self { platform, sources }
    }
}
