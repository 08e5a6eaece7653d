//! Figures for Prometheus. Counts are this node's own; the gauges are read at each scrape.

use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::{Core, Error, Result, keys, tasks};
use crate::model::Timestamp;
use crate::model::event::Kind;
use crate::store::EventSort;

/// Every value is a word of ours or the id of an app or a key, so none needs escaping and strangers add none.
type Labels = Vec<(&'static str, String)>;

pub struct Metrics {
    latency: Family<Labels, Histogram>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            latency: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.001, 2.0, 14))
            }),
        }
    }
}

impl Metrics {
    pub fn time(&self, area: &'static str, took: Duration) {
        self.latency.get_or_create(&vec![("area", area.to_owned())]).observe(took.as_secs_f64());
    }
}

fn counter(registry: &mut Registry, name: &str, help: &str, core: &Core, of: Kind) {
    let family = Family::<Labels, Counter>::default();
    for (EventSort { kind, app_id, outcome, code }, count) in core.store.event_tally() {
        if kind == of.name() && outcome != "waiting" {
            let app = app_id.unwrap_or_default();
            family
                .get_or_create(&vec![("app", app), ("outcome", outcome), ("code", code)])
                .inc_by(count);
        }
    }
    registry.register(name, help, family);
}

fn gauge(
    registry: &mut Registry,
    name: &str,
    help: &str,
    label: &'static str,
    values: impl IntoIterator<Item = (impl ToString, i64)>,
) {
    let family = Family::<Labels, Gauge>::default();
    for (name, value) in values {
        family.get_or_create(&vec![(label, name.to_string())]).set(value);
    }
    registry.register(name, help, family);
}

/// `hashes` is how many are being worked on, and how many wait. With the database away, its gauges are left out.
pub fn scrape(core: &Core, hashes: (usize, usize), now: Timestamp) -> Result<String> {
    let mut registry = Registry::with_prefix("sealgate");
    counter(&mut registry, "sign_ins", "Sign-ins to apps", core, Kind::SignIn);
    counter(&mut registry, "logins", "Logins by password or second factor", core, Kind::Login);
    registry.register(
        "request_duration_seconds",
        "Time to answer a request",
        core.metrics.latency.clone(),
    );
    gauge(
        &mut registry,
        "password_hashes",
        "Password hashes in hand",
        "state",
        [("running", hashes.0 as i64), ("waiting", hashes.1 as i64)],
    );
    let (open, idle) = core.store.pool_use();
    gauge(
        &mut registry,
        "database_connections",
        "Connections in the pool",
        "state",
        [("busy", i64::from(open - idle)), ("idle", idle.into())],
    );
    let is_up = Gauge::<i64>::default();
    is_up.set(from_database(&mut registry, core, now).is_ok().into());
    registry.register("database_up", "Whether the database answers", is_up);
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry)
        .map_err(|error| Error::Setup(error.to_string()))?;
    Ok(text)
}

fn from_database(registry: &mut Registry, core: &Core, now: Timestamp) -> Result<()> {
    let tasks = tasks::list(core)?;
    let last_runs = || tasks.iter().filter_map(|task| Some((task.name, task.runs.first()?)));
    gauge(
        registry,
        "task_last_run_succeeded",
        "Whether a task's last run succeeded",
        "task",
        last_runs().map(|(name, run)| (name, run.succeeded.into())),
    );
    gauge(
        registry,
        "task_last_run_age_seconds",
        "Time since a task last ran",
        "task",
        last_runs().map(|(name, run)| (name, now.seconds_since(run.started_at))),
    );
    gauge(
        registry,
        "outbox",
        "Messages that are still to be sent",
        "kind",
        core.store.read(|db| db.outbox_sizes(now))?,
    );
    let days_to = |end: Timestamp| end.seconds_since(now).div_euclid(86_400);
    let ours =
        keys::list(core, now)?.into_iter().filter(|key| key.is_default || !key.apps.is_empty());
    gauge(
        registry,
        "certificate_expiry_days",
        "Days until a signing key's certificate expires",
        "key",
        ours.filter_map(|key| Some((key.info.name, days_to(key.summary.not_after?)))),
    );
    let theirs = core.store.read(|db| db.apps_expiring(Timestamp::from_millis(i64::MAX)))?;
    gauge(
        registry,
        "app_certificate_expiry_days",
        "Days until an app's last certificate expires",
        "app",
        theirs.into_iter().map(|(id, end)| (id, days_to(end))),
    );
    Ok(())
}
