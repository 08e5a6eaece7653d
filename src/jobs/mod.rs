//! The scheduler.
//!
//! It ticks each minute and the database says what is due, so that intervals carry on across
//! restarts, can change while the server runs, and are shared by all nodes.

use std::sync::Arc;

use tokio_cron_scheduler::{Job, JobScheduler, JobSchedulerError};

use crate::clock::Clock;
use crate::service::{Idp, tasks};

const EVERY_MINUTE: &str = "0 * * * * *";

pub async fn start(idp: Arc<Idp>, clock: Clock) -> Result<JobScheduler, JobSchedulerError> {
    start_ticking(EVERY_MINUTE, idp, clock).await
}

pub async fn start_ticking(
    cron: &str,
    idp: Arc<Idp>,
    clock: Clock,
) -> Result<JobScheduler, JobSchedulerError> {
    let runner = Arc::new(tasks::Runner::default());
    let tick = Job::new_async(cron, move |_, _| {
        let (idp, runner, now) = (Arc::clone(&idp), Arc::clone(&runner), clock.now());
        Box::pin(async move {
            match tokio::task::spawn_blocking(move || runner.tick(&idp, now)).await {
                Ok(Ok(())) => {}
                Ok(Err(error)) => log::error!("cannot run the scheduled tasks: {error}"),
                Err(error) => log::error!("a scheduled task stopped: {error}"),
            }
        })
    })?;
    let scheduler = JobScheduler::new().await?;
    scheduler.add(tick).await?;
    scheduler.start().await?;
    Ok(scheduler)
}
