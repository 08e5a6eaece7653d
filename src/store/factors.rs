//! Second factors, and the logins that wait for one.

use diesel::prelude::*;
use uuid::Uuid;

use super::schema::{challenges, factors};
use super::{Db, Result, from_word, to_word};
use crate::crypto::HashedToken;
use crate::model::Timestamp;
use crate::model::factor::Factor;

type Row = (String, String, String, String, i64, i64, Option<i64>);

impl Db {
    /// Oldest first.
    pub fn factors(&mut self, user: Uuid) -> Result<Vec<Factor>> {
        let query = factors::table
            .filter(factors::user_id.eq(user.to_string()))
            .order((factors::created_at, factors::id));
        let rows: Vec<Row> = query.load(&mut self.conn)?;
        let factor = |(id, _, kind, secret, step, created_at, used_at): Row| {
            Ok(Factor {
                id,
                kind: from_word(kind)?,
                secret,
                step,
                created_at: Timestamp::from_millis(created_at),
                used_at: used_at.map(Timestamp::from_millis),
            })
        };
        rows.into_iter().map(factor).collect()
    }

    /// `false` if anyone has one with its id already.
    pub fn add_factor(&mut self, user: Uuid, factor: &Factor) -> Result<bool> {
        let insert = diesel::insert_into(factors::table)
            .values((
                factors::id.eq(&factor.id),
                factors::user_id.eq(user.to_string()),
                factors::kind.eq(to_word(&factor.kind)?),
                factors::secret.eq(&factor.secret),
                factors::step.eq(factor.step),
                factors::created_at.eq(factor.created_at.millis()),
            ))
            .on_conflict_do_nothing();
        Ok(on_backend!(self, |conn| insert.execute(conn))? == 1)
    }

    /// Saves its secret and its step. `false` if it is gone, or has already come as far as that step.
    pub fn use_factor(&mut self, factor: &Factor, now: Timestamp) -> Result<bool> {
        let fields = (
            factors::secret.eq(&factor.secret),
            factors::step.eq(factor.step),
            factors::used_at.eq(now.millis()),
        );
        let behind = factors::table.find(&factor.id).filter(factors::step.lt(factor.step));
        Ok(diesel::update(behind).set(fields).execute(&mut self.conn)? == 1)
    }

    pub fn delete_factor(&mut self, factor: &Factor) -> Result<bool> {
        Ok(diesel::delete(factors::table.find(&factor.id)).execute(&mut self.conn)? == 1)
    }

    pub fn add_challenge(
        &mut self,
        token: &HashedToken,
        user: Uuid,
        expires_at: Timestamp,
        sealed: &[u8],
    ) -> Result<()> {
        diesel::insert_into(challenges::table)
            .values((
                challenges::token_hash.eq(token.as_str()),
                challenges::user_id.eq(user.to_string()),
                challenges::expires_at.eq(expires_at.millis()),
                challenges::sealed.eq(sealed),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    pub fn challenge(&mut self, token: &HashedToken, now: Timestamp) -> Result<Option<Vec<u8>>> {
        let live =
            challenges::table.find(token.as_str()).filter(challenges::expires_at.gt(now.millis()));
        Ok(live.select(challenges::sealed).first(&mut self.conn).optional()?)
    }

    /// Of several callers with one token, one gets `true`.
    pub fn consume_challenge(&mut self, token: &HashedToken) -> Result<bool> {
        Ok(diesel::delete(challenges::table.find(token.as_str())).execute(&mut self.conn)? == 1)
    }

    pub fn delete_challenges(&mut self, user: Uuid) -> Result<()> {
        diesel::delete(challenges::table.filter(challenges::user_id.eq(user.to_string())))
            .execute(&mut self.conn)?;
        Ok(())
    }
}
