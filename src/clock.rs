//! The one place that reads the time of day.

use std::sync::Arc;

use crate::model::Timestamp;

#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> Timestamp + Send + Sync>);

impl Clock {
    pub fn new(read: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        Self(Arc::new(read))
    }

    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    pub fn system() -> Self {
        Self::new(|| Timestamp::from_millis(chrono::Utc::now().timestamp_millis()))
    }

    pub fn now(&self) -> Timestamp {
        (self.0)()
    }
}
