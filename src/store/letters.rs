//! Links that are waiting to be mailed.

use diesel::prelude::*;
use uuid::Uuid;

use super::schema::letters;
use super::{Db, Result, damaged, from_word, to_word};
use crate::model::Timestamp;
use crate::model::mail::Purpose;

impl Db {
    /// It takes the place of one that the user has waiting.
    pub fn add_letter(
        &mut self,
        user: Uuid,
        purpose: Purpose,
        now: Timestamp,
        expires_at: Timestamp,
    ) -> Result<()> {
        let fields = (
            letters::purpose.eq(to_word(&purpose)?),
            letters::due_at.eq(now.millis()),
            letters::expires_at.eq(expires_at.millis()),
        );
        let upsert = diesel::insert_into(letters::table)
            .values((letters::user_id.eq(user.to_string()), fields.clone()))
            .on_conflict(letters::user_id)
            .do_update()
            .set(fields);
        on_backend!(self, |conn| upsert.execute(conn))?;
        Ok(())
    }

    pub fn due_letters(&mut self, now: Timestamp) -> Result<Vec<(Uuid, Purpose)>> {
        let due = letters::table
            .filter(letters::due_at.le(now.millis()))
            .filter(letters::expires_at.gt(now.millis()));
        let rows: Vec<(String, String)> = due
            .select((letters::user_id, letters::purpose))
            .order(letters::due_at)
            .limit(20)
            .load(&mut self.conn)?;
        rows.into_iter()
            .map(|(id, purpose)| Ok((id.parse().map_err(damaged)?, from_word(purpose)?)))
            .collect()
    }

    /// Of several callers, one gets `true`. The letter is due again at `retry_at` unless it is deleted.
    pub fn claim_letter(
        &mut self,
        user: Uuid,
        now: Timestamp,
        retry_at: Timestamp,
    ) -> Result<bool> {
        let due = letters::table.find(user.to_string()).filter(letters::due_at.le(now.millis()));
        Ok(diesel::update(due)
            .set(letters::due_at.eq(retry_at.millis()))
            .execute(&mut self.conn)?
            == 1)
    }

    pub fn delete_letter(&mut self, user: Uuid) -> Result<()> {
        diesel::delete(letters::table.find(user.to_string())).execute(&mut self.conn)?;
        Ok(())
    }
}
