//! The scheduler.
//!
//! It only ticks: each minute for the tasks, and more often for the outboxes. The database says what
//! is due, so that intervals carry on across restarts, can change at any time, and hold for all nodes.

use std::sync::{Arc, Mutex, TryLockError};

use tokio_cron_scheduler::{Job, JobScheduler, JobSchedulerError};

use crate::clock::Clock;
use crate::service::{self, Idp, logout, mail, provisioning, tasks};

const EVERY_MINUTE: &str = "0 * * * * *";
const EVERY_TWO_SECONDS: &str = "*/2 * * * * *";

pub async fn start(idp: Arc<Idp>, clock: Clock) -> Result<JobScheduler, JobSchedulerError> {
    start_ticking(EVERY_MINUTE, idp, clock).await
}

pub async fn start_ticking(
    cron: &str,
    idp: Arc<Idp>,
    clock: Clock,
) -> Result<JobScheduler, JobSchedulerError> {
    let (scheduler, runner) = (JobScheduler::new().await?, tasks::Runner::default());
    scheduler
        .add(job(cron, "run the scheduled tasks", &idp, &clock, move |idp, clock| {
            runner.tick(idp, clock.now())
        })?)
        .await?;
    let drain = |idp: &Arc<Idp>, clock: &Clock| {
        while logout::tell_by_soap(idp, None, clock.now())? > 0 {}
        Ok(())
    };
    scheduler.add(job(EVERY_TWO_SECONDS, "tell apps of logouts", &idp, &clock, drain)?).await?;
    scheduler
        .add(job(EVERY_TWO_SECONDS, "send mail", &idp, &clock, |idp, clock| {
            mail::deliver(idp, clock.now())
        })?)
        .await?;
    scheduler.add(job(EVERY_TWO_SECONDS, "provision accounts", &idp, &clock, provision)?).await?;
    scheduler.start().await?;
    Ok(scheduler)
}

/// Each app gets a thread, so that a slow one holds up no other.
fn provision(idp: &Arc<Idp>, clock: &Clock) -> service::Result<()> {
    for id in provisioning::apps_behind(idp, clock.now())? {
        let (idp, now) = (Arc::clone(idp), clock.now());
        tokio::task::spawn_blocking(move || {
            if let Err(error) = provisioning::work_on(&idp, &id, now) {
                log::error!("cannot provision accounts at the app {id}: {error}");
            }
        });
    }
    Ok(())
}

/// A tick that finds the last one still at work does nothing. A failure is logged when it begins, not at every tick.
fn job(
    cron: &str,
    purpose: &'static str,
    idp: &Arc<Idp>,
    clock: &Clock,
    work: impl Fn(&Arc<Idp>, &Clock) -> service::Result<()> + Send + Sync + 'static,
) -> Result<Job, JobSchedulerError> {
    let shared = Arc::new((Arc::clone(idp), clock.clone(), work, Mutex::new(false)));
    Job::new(cron, move |_, _| {
        let shared = Arc::clone(&shared);
        tokio::task::spawn_blocking(move || {
            let (idp, clock, work, is_failing) = &*shared;
            let mut is_failing = match is_failing.try_lock() {
                Ok(guard) => guard,
                Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
                Err(TryLockError::WouldBlock) => return,
            };
            let outcome = work(idp, clock);
            if let (Err(error), false) = (&outcome, *is_failing) {
                log::error!("cannot {purpose}: {error}");
            }
            *is_failing = outcome.is_err();
        });
    })
}
