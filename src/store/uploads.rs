//! Files that wait between two steps in the console.

use diesel::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use uuid::Uuid;

use super::schema::uploads;
use super::{Db, Result, could_be_stored, from_json, to_json};
use crate::model::Timestamp;

impl Db {
    pub fn add_upload(
        &mut self,
        id: &str,
        owner: Uuid,
        sealed: &[u8],
        expires_at: Timestamp,
    ) -> Result<()> {
        let owner = uploads::user_id.eq(owner.to_string());
        diesel::insert_into(uploads::table)
            .values((
                uploads::id.eq(id),
                owner,
                uploads::expires_at.eq(expires_at.millis()),
                uploads::sealed.eq(sealed),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    /// The content, unless work on it has begun.
    pub fn upload(&mut self, id: &str, owner: Uuid, now: Timestamp) -> Result<Option<Vec<u8>>> {
        if !could_be_stored(id) {
            return Ok(None);
        }
        let own = uploads::table.find(id).filter(uploads::user_id.eq(owner.to_string()));
        let waiting =
            own.filter(uploads::expires_at.gt(now.millis())).filter(uploads::progress.is_null());
        Ok(waiting.select(uploads::sealed).first(&mut self.conn).optional()?)
    }

    /// Drops the content: whoever reports progress has it.
    pub fn set_progress(
        &mut self,
        id: &str,
        progress: &impl Serialize,
        expires_at: Timestamp,
    ) -> Result<()> {
        diesel::update(uploads::table.find(id))
            .set((
                uploads::progress.eq(to_json(progress)?),
                uploads::sealed.eq(Vec::<u8>::new()),
                uploads::expires_at.eq(expires_at.millis()),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    pub fn progress<T: DeserializeOwned>(&mut self, id: &str) -> Result<Option<T>> {
        if !could_be_stored(id) {
            return Ok(None);
        }
        let text: Option<Option<String>> =
            uploads::table.find(id).select(uploads::progress).first(&mut self.conn).optional()?;
        text.flatten().map(|text| from_json(&text)).transpose()
    }
}
