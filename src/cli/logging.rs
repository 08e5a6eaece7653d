//! The log, on standard error.

use std::io::Write;

use serde_json::json;

use crate::settings::LogFormat;

pub fn start(format: Option<LogFormat>) {
    let mut logger = env_logger::Builder::from_env(
        env_logger::Env::default().default_filter_or("warn,sealgate=info"),
    );
    logger.format_target(false);
    if format == Some(LogFormat::Json) {
        logger.format(|out, record| {
            let message = record.args().to_string();
            let reference = message.split_once(": reference ").and_then(|(_, rest)| rest.split(',').next());
            let line = json!({ "time": out.timestamp_millis().to_string(), "level": record.level().as_str().to_lowercase(), "reference": reference, "message": message });
            writeln!(out, "{line}")
        });
    }
    logger.init();
}
