//! Single-use links.

use diesel::prelude::*;
use uuid::Uuid;

use super::schema::links;
use super::{Db, Result};
use crate::crypto::HashedToken;
use crate::model::Timestamp;

impl Db {
    pub fn add_link(
        &mut self,
        token: &HashedToken,
        purpose: &str,
        user: Option<Uuid>,
        expires_at: Timestamp,
    ) -> Result<()> {
        diesel::insert_into(links::table)
            .values((
                links::token_hash.eq(token.as_str()),
                links::purpose.eq(purpose),
                links::user_id.eq(user.map(|id| id.to_string())),
                links::expires_at.eq(expires_at.millis()),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    /// For a link that is still good, the user that it is for, if any.
    pub fn link(
        &mut self,
        token: &HashedToken,
        purpose: &str,
        now: Timestamp,
    ) -> Result<Option<Option<Uuid>>> {
        let live = links::table
            .find(token.as_str())
            .filter(links::purpose.eq(purpose))
            .filter(links::expires_at.gt(now.millis()));
        let user: Option<Option<String>> =
            live.select(links::user_id).first(&mut self.conn).optional()?;
        Ok(user.map(|id| id.and_then(|id| id.parse().ok())))
    }

    /// Those of one user, or those of none.
    pub fn delete_links(&mut self, user: Option<Uuid>) -> Result<()> {
        match user {
            Some(id) => diesel::delete(links::table.filter(links::user_id.eq(id.to_string())))
                .execute(&mut self.conn)?,
            None => diesel::delete(links::table.filter(links::user_id.is_null()))
                .execute(&mut self.conn)?,
        };
        Ok(())
    }
}
