//! The scheduled tasks. Nothing's expiry depends on them: they only free space.

use std::time::Instant;

use serde::Serialize;

use super::changes::Changes;
use super::{Core, Result};
use crate::model::task::{Schedule, TaskPatch, TaskRun};
use crate::model::{Invalid, Timestamp, minutes};
use crate::store::Expiring;

/// Small enough that a sign-in which waits behind one batch does not notice.
const BATCH: usize = 500;

pub struct Task {
    pub name: &'static str,
    pub title: &'static str,
    work: fn(&Core, Timestamp) -> Result<String>,
}

const TASKS: &[Task] =
    &[Task { name: "cleanup-tokens", title: "Remove expired SAML tokens", work: remove_expired }];

#[derive(Debug, Serialize)]
pub struct TaskStatus {
    pub name: &'static str,
    pub title: &'static str,
    #[serde(flatten)]
    pub schedule: Schedule,
    /// Newest first.
    pub runs: Vec<TaskRun>,
}

pub fn named(name: &str) -> Result<&'static Task> {
    TASKS.iter().find(|task| task.name == name).ok_or_else(|| {
        let known: Vec<&str> = TASKS.iter().map(|task| task.name).collect();
        Invalid::new("task", format!("{name:?} is not one of: {}", known.join(", "))).into()
    })
}

pub fn list(core: &Core) -> Result<Vec<TaskStatus>> {
    core.store.read(|db| {
        let status = |&Task { name, title, .. }| {
            Ok(TaskStatus { name, title, schedule: db.schedule(name)?, runs: db.task_runs(name)? })
        };
        TASKS.iter().map(status).collect()
    })
}

/// Runs each task whose interval has passed since any node last started it.
pub fn run_due(core: &Core, now: Timestamp) -> Result<()> {
    for task in TASKS {
        let claimed = core.store.record(|db| {
            let Schedule { enabled, interval_minutes, .. } = db.schedule(task.name)?;
            if enabled {
                db.claim_task(task.name, now - minutes(interval_minutes), now)
            } else {
                Ok(false)
            }
        })?;
        if claimed {
            task.run(core, now)?;
        }
    }
    Ok(())
}

impl Task {
    /// A failure of the work itself is part of the history, not an error.
    pub fn run(&self, core: &Core, now: Timestamp) -> Result<TaskRun> {
        let started = Instant::now();
        let outcome = (self.work)(core, now);
        let run = TaskRun {
            started_at: now,
            duration_ms: started.elapsed().as_millis() as i64,
            succeeded: outcome.is_ok(),
            summary: outcome.unwrap_or_else(|error| error.to_string()),
        };
        if !run.succeeded {
            log::error!("the task {} failed: {}", self.name, run.summary);
        }
        core.store.record(|db| {
            let keep = db.schedule(self.name)?.history;
            db.add_task_run(self.name, &run, keep)
        })?;
        Ok(run)
    }
}

fn remove_expired(core: &Core, now: Timestamp) -> Result<String> {
    let mut counts = Vec::new();
    for (what, noun) in [
        (Expiring::PendingSignIns, "tokens"),
        (Expiring::Artifacts, "artifacts"),
        (Expiring::Sessions, "sessions"),
        (Expiring::Throttles, "throttles"),
    ] {
        let total =
            in_batches(|| Ok(core.store.record(|db| db.remove_expired(what, now, BATCH))?))?;
        counts.push(format!("{total} {noun}"));
    }
    Ok(format!("Removed {}.", counts.join(", ")))
}

fn in_batches(mut batch: impl FnMut() -> Result<usize>) -> Result<usize> {
    let mut total = 0;
    loop {
        let started = Instant::now();
        let count = batch()?;
        total += count;
        if count < BATCH {
            return Ok(total);
        }
        // Neither SQLite's lock nor ours is fair, so the writers who wait get as long as we took.
        std::thread::sleep(started.elapsed());
    }
}

impl Changes<'_> {
    pub(super) fn patch_task(&mut self, patch: &TaskPatch) -> Result<()> {
        let name = named(&patch.name)?.name;
        let before = self.db.schedule(name)?;
        let mut schedule = before.clone();
        patch.apply_to(&mut schedule);
        schedule.validate()?;
        if schedule != before {
            self.db.save_schedule(name, &schedule)?;
            self.note("task", name, Some(&before), &schedule);
        }
        Ok(())
    }
}
