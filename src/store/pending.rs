//! Sign-ins that wait for a login.

use diesel::prelude::*;

use super::schema::pending_sign_ins as pending;
use super::{Db, Result, from_json, to_json};
use crate::crypto::HashedToken;
use crate::model::Timestamp;
use crate::model::sign_in::PendingSignIn;

impl Db {
    pub fn add_pending(
        &mut self,
        token: &HashedToken,
        network: &str,
        sign_in: &PendingSignIn,
    ) -> Result<()> {
        diesel::insert_into(pending::table)
            .values((
                pending::token_hash.eq(token.as_str()),
                pending::app_id.eq(&sign_in.app_id),
                pending::network.eq(network),
                pending::expires_at.eq(sign_in.expires_at.millis()),
                pending::request.eq(to_json(&sign_in.request)?),
                pending::attempt.eq(to_json(&sign_in.attempt)?),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    /// Finds expired ones too, so that the event can say when they expired.
    pub fn pending(&mut self, token: &HashedToken) -> Result<Option<PendingSignIn>> {
        let row: Option<(String, String, String, i64, Option<String>)> = (pending::table
            .find(token.as_str()))
        .select((
            pending::app_id,
            pending::request,
            pending::attempt,
            pending::expires_at,
            pending::answered_session_id,
        ))
        .first(&mut self.conn)
        .optional()?;
        let Some((app_id, request, attempt, expires_at, answered_session_id)) = row else {
            return Ok(None);
        };
        Ok(Some(PendingSignIn {
            app_id,
            request: from_json(&request)?,
            attempt: from_json(&attempt)?,
            expires_at: Timestamp::from_millis(expires_at),
            answered_session_id,
        }))
    }

    /// Only one that has not expired yet.
    pub fn extend_pending(
        &mut self,
        token: &HashedToken,
        now: Timestamp,
        until: Timestamp,
    ) -> Result<()> {
        let live = pending::expires_at.between(now.millis() + 1, until.millis());
        diesel::update(pending::table.find(token.as_str()).filter(live))
            .set(pending::expires_at.eq(until.millis()))
            .execute(&mut self.conn)?;
        Ok(())
    }

    /// Of several callers with one token, one gets `true`.
    pub fn consume_pending(&mut self, token: &HashedToken) -> Result<bool> {
        Ok(diesel::delete(pending::table.find(token.as_str())).execute(&mut self.conn)? == 1)
    }

    /// Ties it to one session for good, and stops it counting as unfinished. No other session gets `true`.
    pub fn answer_pending(&mut self, token: &HashedToken, session_id: &str) -> Result<bool> {
        let answered = pending::answered_session_id;
        let open = pending::table
            .find(token.as_str())
            .filter(answered.is_null().or(answered.eq(session_id)));
        Ok(diesel::update(open)
            .set((answered.eq(session_id), pending::network.eq("")))
            .execute(&mut self.conn)?
            == 1)
    }

    /// Whether the network has fewer than `limit`. Its expired ones are dropped to make room.
    pub fn make_room_for_pending(
        &mut self,
        network: &str,
        limit: u32,
        now: Timestamp,
    ) -> Result<bool> {
        let theirs = pending::table.filter(pending::network.eq(network));
        let count: i64 = theirs.count().get_result(&mut self.conn)?;
        if count < i64::from(limit) {
            return Ok(true);
        }
        let expired = theirs.filter(pending::expires_at.le(now.millis()));
        Ok(count - (diesel::delete(expired).execute(&mut self.conn)? as i64) < i64::from(limit))
    }
}
