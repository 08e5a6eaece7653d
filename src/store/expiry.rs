//! Removing what has expired.

use diesel::prelude::*;

use super::{Db, Result};
use crate::model::Timestamp;

#[derive(Debug, Clone, Copy)]
pub enum Expiring {
    PendingSignIns,
    Artifacts,
    Sessions,
    Throttles,
    Links,
    Uploads,
    Logouts,
    LogoutNotices,
    SeenMessages,
    Challenges,
    Letters,
    /// These go by their age instead: pass the time before which they are old.
    Events,
}

impl Db {
    /// Removes at most `limit` rows, and returns how many.
    pub fn remove_expired(
        &mut self,
        what: Expiring,
        now: Timestamp,
        limit: usize,
    ) -> Result<usize> {
        let (table, key) = match what {
            Expiring::PendingSignIns => ("pending_sign_ins", "token_hash"),
            Expiring::Artifacts => ("artifacts", "token_hash"),
            Expiring::Sessions => ("sessions", "id"),
            Expiring::Throttles => ("throttles", "key"),
            Expiring::Links => ("links", "token_hash"),
            Expiring::Uploads => ("uploads", "id"),
            Expiring::Logouts => ("logouts", "token_hash"),
            Expiring::LogoutNotices => ("logout_notices", "id"),
            Expiring::SeenMessages => ("seen_messages", "token_hash"),
            Expiring::Challenges => ("challenges", "token_hash"),
            Expiring::Letters => ("letters", "user_id"),
            Expiring::Events => ("events", "id"),
        };
        // The condition is repeated for a row that is renewed between the two steps.
        let column = match what {
            Expiring::Events => "at",
            // An idle one still knows which apps to tell of a logout.
            Expiring::Sessions => "ends_at",
            _ => "expires_at",
        };
        let expired = format!("{column} <= {}", now.millis());
        let batch = format!("SELECT {key} FROM {table} WHERE {expired} LIMIT {limit}");
        let delete = format!("DELETE FROM {table} WHERE {key} IN ({batch}) AND {expired}");
        Ok(diesel::sql_query(delete).execute(&mut self.conn)?)
    }
}
