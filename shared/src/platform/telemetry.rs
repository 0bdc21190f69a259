//! One JSON object per log line.

use std::io::Write;

use serde_json::json;
use tracing::Level;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

use super::clock::Time;

/// Sends this process's log to standard error, which Lambda passes to CloudWatch.
pub fn init_logging() {
    // Libraries log whole requests at their finer levels, so those cannot be turned on.
    let targets = Targets::new().with_target("countersign", Level::INFO).with_default(Level::ERROR);
    let format = fmt::layer().json().flatten_event(true).with_span_list(false).with_target(false);
    let subscriber = tracing_subscriber::registry().with(format.with_writer(std::io::stderr));
    // A program that embeds the library may have chosen its own logger already.
    let _ = subscriber.with(targets).try_init();
}

/// A CloudWatch metric, as a log line in its embedded format. `about` is for whoever reads the log.
pub(crate) fn metric(name: &str, value: u64, about: &str) {
    // Set in Lambda only, by the template: elsewhere nothing would read these lines.
    let Ok(stack) = std::env::var("COUNTERSIGN_METRICS") else { return };
    let metrics = json!([{ "Namespace": "Countersign", "Dimensions": [["Stack"]], "Metrics": [{ "Name": name }] }]);
    let line = json!({
        "_aws": { "Timestamp": Time::now(), "CloudWatchMetrics": metrics },
        "Stack": stack,
        name: value,
        "about": about,
    });
    let _ = writeln!(std::io::stdout(), "{line}");
}
