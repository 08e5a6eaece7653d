//! The records of a granted sign-in, which is the write that happens most.

use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::query_builder::{AstPass, QueryFragment, QueryId};
use diesel::sql_types::{BigInt, Nullable, Text};

use super::connection::AnyConnection;
use super::events::EventRow;
use super::{Db, Result, Store, to_word};
use crate::model::Timestamp;
use crate::model::event::Event;
use crate::model::name_id::NameId;
use crate::model::session::Session;

pub struct SignInRecord<'a> {
    pub session: &'a Session,
    pub app_id: &'a str,
    pub name_id: NameId,
    /// The session's new expiry, if that is worth a write.
    pub expires_at: Option<Timestamp>,
    pub event: Event,
}

impl Store {
    /// As [`Db::add_sign_in`] in a transaction of its own, which on PostgreSQL is one round trip.
    pub fn record_sign_in(&self, record: SignInRecord) -> Result<()> {
        if self.writer.is_some() {
            self.record(|db| db.add_sign_in(record))
        } else {
            self.read(|db| db.add_sign_in(record))
        }
    }
}

impl Db {
    /// Fails with [`super::Error::Gone`] if the session has ended since it was read.
    pub fn add_sign_in(
        &mut self,
        SignInRecord { session, app_id, name_id, expires_at, event }: SignInRecord,
    ) -> Result<()> {
        let AnyConnection::Postgres(connection) = &mut self.conn else {
            self.add_participant(session, app_id, &name_id, event.at)?;
            expires_at
                .iter()
                .try_for_each(|&until| self.touch_session(&session.id, event.at, until))?;
            return self.add_event(event);
        };
        let participant = [
            session.id.clone(),
            app_id.to_owned(),
            name_id.value,
            to_word(&name_id.format)?,
            session.index_for(app_id),
        ];
        AllAtOnce {
            participant,
            expires_at: expires_at.map(Timestamp::millis),
            event: EventRow::of(event)?,
        }
        .execute(connection)?;
        Ok(())
    }
}

/// Written out, since diesel has no `WITH` and prepares plain SQL anew each time.
#[derive(QueryId)]
struct AllAtOnce {
    participant: [String; 5],
    expires_at: Option<i64>,
    event: EventRow,
}

impl RunQueryDsl<PgConnection> for AllAtOnce {}

impl QueryFragment<Pg> for AllAtOnce {
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, Pg>) -> QueryResult<()> {
        let event = &self.event;
        out.push_sql(
            "WITH given (session_id, app_id, name_id, name_id_format, session_index, reference, kind, outcome, code, \
                 address, detail, user_id, username, at, expires_at) AS (SELECT ",
        );
        for text in self.participant.iter().chain([
            &event.reference,
            &event.kind,
            &event.outcome,
            &event.code,
            &event.address,
            &event.detail,
        ]) {
            out.push_bind_param::<Text, _>(text)?;
            out.push_sql(", ");
        }
        for text in [&event.user_id, &event.username] {
            out.push_bind_param::<Nullable<Text>, _>(text)?;
            out.push_sql(", ");
        }
        out.push_bind_param::<BigInt, _>(&event.at)?;
        out.push_sql(", ");
        out.push_bind_param::<Nullable<BigInt>, _>(&self.expires_at)?;
        out.push_sql(
            "), joined AS (INSERT INTO participants (session_id, app_id, name_id, name_id_format, session_index, created_at) \
                 SELECT session_id, app_id, name_id, name_id_format, session_index, at FROM given ON CONFLICT DO NOTHING), \
             touched AS (UPDATE sessions SET last_seen_at = given.at, expires_at = given.expires_at FROM given \
                 WHERE sessions.id = given.session_id AND given.expires_at IS NOT NULL) \
             INSERT INTO events (reference, kind, outcome, code, address, at, app_id, anonymous, user_id, username, detail) \
                 SELECT reference, kind, outcome, code, address, at, app_id, FALSE, user_id, username, detail FROM given",
        );
        Ok(())
    }
}
