use diesel::prelude::*;
use uuid::Uuid;

use super::schema::consents;
use super::{Db, Result, could_be_stored};
use crate::model::Timestamp;

impl Db {
    /// The terms that the user has accepted for good.
    pub fn consent(&mut self, user: Uuid, app_id: &str) -> Result<Option<String>> {
        Ok(consents::table
            .find((user.to_string(), app_id))
            .select(consents::terms)
            .first(&mut self.conn)
            .optional()?)
    }

    /// Each app's id, and when.
    pub fn consents_of(&mut self, user: Uuid) -> Result<Vec<(String, Timestamp)>> {
        let query = consents::table
            .filter(consents::user_id.eq(user.to_string()))
            .select((consents::app_id, consents::given_at));
        Ok(query
            .order(consents::app_id)
            .load(&mut self.conn)?
            .into_iter()
            .map(|(app, at)| (app, Timestamp::from_millis(at)))
            .collect())
    }

    pub fn save_consent(
        &mut self,
        user: Uuid,
        app_id: &str,
        terms: &str,
        now: Timestamp,
    ) -> Result<()> {
        let fields = (consents::terms.eq(terms), consents::given_at.eq(now.millis()));
        let upsert = diesel::insert_into(consents::table)
            .values((consents::user_id.eq(user.to_string()), consents::app_id.eq(app_id), fields))
            .on_conflict((consents::user_id, consents::app_id))
            .do_update()
            .set(fields);
        on_backend!(self, |conn| upsert.execute(conn))?;
        Ok(())
    }

    /// Returns whether there was one.
    pub fn delete_consent(&mut self, user: Uuid, app_id: &str) -> Result<bool> {
        Ok(could_be_stored(app_id)
            && diesel::delete(consents::table.find((user.to_string(), app_id)))
                .execute(&mut self.conn)?
                == 1)
    }
}
