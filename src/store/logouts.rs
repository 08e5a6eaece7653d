//! Logouts under way, the apps that are to be told, and the requests that were taken.

use diesel::prelude::*;

use super::schema::{logout_notices as notices, logouts, seen_messages as seen};
use super::{Db, Result, could_be_stored, from_json, from_word, to_json, to_word};
use crate::crypto::HashedToken;
use crate::model::Timestamp;
use crate::model::logout::{Logout, LogoutNotice, Progress};

type Row = (String, String, String, String, i32, Option<i64>, i64, String);

fn notice((id, reference, app_id, progress, attempts, _, _, subject): Row) -> Result<LogoutNotice> {
    Ok(LogoutNotice {
        id,
        reference,
        app_id,
        progress: from_word(progress)?,
        attempts,
        subject: from_json(&subject)?,
    })
}

impl Db {
    pub fn add_logout(
        &mut self,
        token: &HashedToken,
        logout: &Logout,
        expires_at: Timestamp,
    ) -> Result<()> {
        diesel::insert_into(logouts::table)
            .values((
                logouts::token_hash.eq(token.as_str()),
                logouts::expires_at.eq(expires_at.millis()),
                logouts::state.eq(to_json(logout)?),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    pub fn logout(&mut self, token: &HashedToken, now: Timestamp) -> Result<Option<Logout>> {
        let live = logouts::table.find(token.as_str()).filter(logouts::expires_at.gt(now.millis()));
        live.select(logouts::state)
            .first::<String>(&mut self.conn)
            .optional()?
            .map(|text| from_json(&text))
            .transpose()
    }

    pub fn add_notice(
        &mut self,
        notice: &LogoutNotice,
        due_at: Option<Timestamp>,
        expires_at: Timestamp,
    ) -> Result<()> {
        diesel::insert_into(notices::table)
            .values((
                notices::id.eq(&notice.id),
                notices::reference.eq(&notice.reference),
                notices::app_id.eq(&notice.app_id),
                notices::progress.eq(to_word(&notice.progress)?),
                notices::attempts.eq(0),
                notices::due_at.eq(due_at.map(Timestamp::millis)),
                notices::expires_at.eq(expires_at.millis()),
                notices::subject.eq(to_json(&notice.subject)?),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    pub fn notice(&mut self, id: &str, now: Timestamp) -> Result<Option<LogoutNotice>> {
        if !could_be_stored(id) {
            return Ok(None);
        }
        notices::table
            .find(id)
            .filter(notices::expires_at.gt(now.millis()))
            .first(&mut self.conn)
            .optional()?
            .map(notice)
            .transpose()
    }

    pub fn notices_of(&mut self, reference: &str) -> Result<Vec<LogoutNotice>> {
        notices::table
            .filter(notices::reference.eq(reference))
            .order((notices::app_id, notices::id))
            .load(&mut self.conn)?
            .into_iter()
            .map(notice)
            .collect()
    }

    /// Those of one logout whose SOAP call has not been tried, or of any whose call is due.
    pub fn notices_due(
        &mut self,
        reference: Option<&str>,
        now: Timestamp,
        limit: u32,
    ) -> Result<Vec<LogoutNotice>> {
        let query = notices::table.filter(notices::due_at.is_not_null()).into_boxed();
        let query = match reference {
            Some(reference) => {
                query.filter(notices::reference.eq(reference)).filter(notices::attempts.eq(0))
            }
            None => query.filter(notices::due_at.le(now.millis())),
        };
        let query = query.order(notices::due_at).limit(limit.into());
        query.load(&mut self.conn)?.into_iter().map(notice).collect()
    }

    /// Counts a try, and sets when the next is due should this one fail. One caller gets `true`.
    pub fn claim_notice(
        &mut self,
        notice: &LogoutNotice,
        next_at: Option<Timestamp>,
    ) -> Result<bool> {
        let unclaimed = notices::table
            .find(&notice.id)
            .filter(notices::attempts.eq(notice.attempts))
            .filter(notices::due_at.is_not_null());
        let claim = (
            notices::attempts.eq(notice.attempts + 1),
            notices::due_at.eq(next_at.map(Timestamp::millis)),
        );
        Ok(diesel::update(unclaimed).set(claim).execute(&mut self.conn)? == 1)
    }

    /// A confirmation is final. Returns whether anything changed.
    pub fn settle_notice(&mut self, id: &str, progress: Progress) -> Result<bool> {
        let word = to_word(&progress)?;
        let open = notices::table
            .find(id)
            .filter(notices::progress.ne("confirmed"))
            .filter(notices::progress.ne(&word));
        Ok(diesel::update(open)
            .set((notices::progress.eq(&word), notices::due_at.eq(None::<i64>)))
            .execute(&mut self.conn)?
            == 1)
    }

    /// Of several callers with one message, one gets `true`.
    pub fn is_first_sight(&mut self, message: &HashedToken, expires_at: Timestamp) -> Result<bool> {
        let insert = diesel::insert_into(seen::table)
            .values((
                seen::token_hash.eq(message.as_str()),
                seen::expires_at.eq(expires_at.millis()),
            ))
            .on_conflict_do_nothing();
        Ok(on_backend!(self, |conn| insert.execute(conn))? == 1)
    }
}
