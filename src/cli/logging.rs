//! The log, on standard error. A line about one request has that request's reference.

use std::io::Write;

use serde_json::json;

use crate::settings::LogFormat;

pub fn start(format: Option<LogFormat>) {
    let filter = env_logger::Env::default().default_filter_or("warn,sealgate=info");
    let mut logger = env_logger::Builder::from_env(filter);
    logger.format(move |out, record| {
        let (level, message) = (record.level(), record.args());
        let reference = record.key_values().get("reference".into()).map(|it| it.to_string());
        if format == Some(LogFormat::Json) {
            let line = json!({
                "time": out.timestamp_millis().to_string(),
                "level": level.as_str().to_lowercase(),
                "reference": reference,
                "message": message.to_string(),
            });
            return writeln!(out, "{line}");
        }
        let ending = reference.map(|it| format!(" (reference {it})")).unwrap_or_default();
        writeln!(out, "[{} {level:<5}] {message}{ending}", out.timestamp())
    });
    logger.init();
}
