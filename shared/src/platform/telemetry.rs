//! One JSON object per log line.

use tracing::Level;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

/// Sends this process's log to standard error, which Lambda passes to CloudWatch.
pub fn init_logging() {
    // Libraries log whole requests at their finer levels, so those cannot be turned on.
    let targets = Targets::new().with_target("countersign", Level::INFO).with_default(Level::ERROR);
    let format = fmt::layer().json().flatten_event(true).with_span_list(false).with_target(false);
    let subscriber = tracing_subscriber::registry().with(format.with_writer(std::io::stderr));
    // A program that embeds the library may have chosen its own logger already.
    let _ = subscriber.with(targets).try_init();
}
