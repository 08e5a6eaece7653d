//! The console's first page: how sign-ins are going, and what needs attention.

use std::time::Duration;

use super::{Error, Idp, Result, metadata, tasks};
use crate::model::event::Counts;
use crate::model::{Timestamp, days};

pub const CHART_DAYS: u32 = 30;
pub const EXPIRY_WARNING: Duration = days(60);

pub struct Overview {
    pub app_count: usize,
    pub user_count: i64,
    /// Each day's start, oldest first.
    pub days: Vec<(Timestamp, Counts)>,
    pub concerns: Vec<Concern>,
}

pub struct Concern {
    pub about: Subject,
    pub text: String,
}

pub enum Subject {
    App(String),
    Task(&'static str),
    Keys,
}

pub fn overview(idp: &Idp, now: Timestamp) -> Result<Overview> {
    let first_day = now.start_of_day() - days(CHART_DAYS - 1);
    let (apps, user_count, counts, expiring) = idp.store.read(|db| {
        Ok::<_, Error>((
            db.apps()?,
            db.count_users()?,
            db.daily_counts(first_day)?,
            db.apps_expiring(now + EXPIRY_WARNING)?,
        ))
    })?;
    let runs_out = |end: Timestamp| {
        format!("{} on {}", if end < now { "expired" } else { "expires" }, end.format("%-d %B %Y"))
    };

    let mut concerns = Vec::new();
    let own_end = metadata::describe(idp, None)?.certificate.summary().not_after;
    concerns.extend(own_end.filter(|&end| end < now + EXPIRY_WARNING).map(|end| Concern {
        about: Subject::Keys,
        text: format!("Our signing certificate {}.", runs_out(end)),
    }));
    for task in tasks::list(idp)? {
        concerns.extend(task.runs.first().filter(|run| !run.succeeded).map(|run| Concern {
            about: Subject::Task(task.name),
            text: format!("The task \"{}\" failed: {}", task.title, run.summary),
        }));
    }
    for app in apps.iter().filter(|app| app.enabled) {
        let expiry = expiring
            .iter()
            .find(|(id, _)| *id == app.id)
            .map(|(_, end)| format!("The certificate of {} {}.", app.title, runs_out(*end)));
        let sha1 =
            app.sha1_seen_at.map(|_| format!("{} signs its requests with SHA-1.", app.title));
        concerns.extend(
            expiry
                .into_iter()
                .chain(sha1)
                .map(|text| Concern { about: Subject::App(app.id.clone()), text }),
        );
    }
    let day = |offset| first_day + days(offset);
    let days = (0..CHART_DAYS)
        .map(day)
        .map(|day| (day, counts.get(&day).copied().unwrap_or_default()))
        .collect();
    Ok(Overview { app_count: apps.len(), user_count, days, concerns })
}
