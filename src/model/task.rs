//! Scheduled tasks and their history.

use serde::{Deserialize, Serialize};

use super::{Invalid, Timestamp};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct Schedule {
    pub enabled: bool,
    pub interval_minutes: u32,
    /// How many runs are kept.
    pub history: u32,
    /// Otherwise once for the whole cluster.
    pub every_node: bool,
}

impl Schedule {
    pub fn validate(&self) -> Result<(), Invalid> {
        if !(5..=43_200).contains(&self.interval_minutes) {
            return Err(Invalid::new("interval_minutes", "must be from 5 to 43200"));
        }
        if !(1..=1000).contains(&self.history) {
            return Err(Invalid::new("history", "must be from 1 to 1000"));
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Default, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TaskPatch {
    pub name: String,
    pub enabled: Option<bool>,
    pub interval_minutes: Option<u32>,
    pub history: Option<u32>,
    pub every_node: Option<bool>,
}

impl TaskPatch {
    pub fn apply_to(&self, schedule: &mut Schedule) {
        schedule.enabled = self.enabled.unwrap_or(schedule.enabled);
        schedule.interval_minutes = self.interval_minutes.unwrap_or(schedule.interval_minutes);
        schedule.history = self.history.unwrap_or(schedule.history);
        schedule.every_node = self.every_node.unwrap_or(schedule.every_node);
    }
}

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct TaskRun {
    pub node: String,
    pub started_at: Timestamp,
    pub duration_ms: i64,
    pub succeeded: bool,
    pub summary: String,
}
