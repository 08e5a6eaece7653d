//! The records of a granted sign-in, which is the write that happens most.

use std::time::Duration;

use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::query_builder::{AstPass, QueryFragment, QueryId};
use diesel::sql_types::{BigInt, Nullable, Text};

use super::connection::AnyConnection;
use super::events::EventRow;
use super::group::{Group, Place};
use super::schema::participants;
use super::{Db, Error, Result, Store, to_word};
use crate::model::Timestamp;
use crate::model::event::Event;
use crate::model::name_id::NameId;
use crate::model::session::Session;

/// The most that a sign-in waits for others to share its commit. Alone, it does not wait at all.
const LONGEST_WAIT: Duration = Duration::from_millis(10);

pub(super) type SignInGroup = Group<SignInRecord, Result<()>>;

pub(super) fn group() -> SignInGroup {
    Group::new(LONGEST_WAIT)
}

/// On PostgreSQL it is its own statement, since diesel has no `WITH` and prepares plain SQL anew each time.
#[derive(QueryId)]
pub struct SignInRecord {
    /// The session's id, the app's, the NameID, its format and the session's index.
    participant: [String; 5],
    expires_at: Option<i64>,
    event: EventRow,
}

impl SignInRecord {
    /// `expires_at` is the session's new expiry, if that is worth a write.
    pub fn new(
        session: &Session,
        app_id: &str,
        name_id: NameId,
        expires_at: Option<Timestamp>,
        event: Event,
    ) -> Result<Self> {
        let (format, index) = (to_word(&name_id.format)?, session.index_for(app_id));
        Ok(Self {
            participant: [session.id.clone(), app_id.to_owned(), name_id.value, format, index],
            expires_at: expires_at.map(Timestamp::millis),
            event: EventRow::of(event)?,
        })
    }
}

/// A sign-in that is being signed. Others wait a moment for it, so hold it only during that work.
pub struct ComingSignIn<'a> {
    store: &'a Store,
    /// Only on SQLite: PostgreSQL groups its commits by itself.
    place: Option<Place<'a, SignInRecord, Result<()>>>,
}

impl Store {
    pub fn expect_sign_in(&self) -> ComingSignIn<'_> {
        ComingSignIn { store: self, place: self.writer.as_ref().map(|_| self.sign_ins.place()) }
    }

    /// A session that has ended fails only its own sign-in. Any other error fails them all.
    fn record_together(&self, records: &[SignInRecord]) -> Vec<Result<()>> {
        let results = self.record(|db| {
            let add = |record| match db.add_sign_in(record) {
                Err(Error::Gone) => Ok(Err(Error::Gone)),
                other => other.map(Ok),
            };
            records.iter().map(add).collect()
        });
        results.unwrap_or_else(|error| vec![Err(error); records.len()])
    }
}

impl ComingSignIn<'_> {
    /// As [`Db::add_sign_in`], and committed on return. On PostgreSQL that is one round trip.
    pub fn record(self, record: SignInRecord) -> Result<()> {
        let Some(place) = self.place else { return self.store.read(|db| db.add_sign_in(&record)) };
        (place.hand_in(record, |records| self.store.record_together(records)))
            .unwrap_or_else(|| Err(Error::Unavailable("a shared commit broke off".to_owned())))
    }
}

impl Db {
    /// Fails with [`Error::Gone`], having written nothing, if the session has ended since it was read.
    pub fn add_sign_in(&mut self, record: &SignInRecord) -> Result<()> {
        let SignInRecord { participant, expires_at, event } = record;
        let connection = match &mut self.conn {
            AnyConnection::Sqlite(connection) => connection,
            AnyConnection::Postgres(connection) => {
                connection.execute_returning_count(record)?;
                self.added_events.push(event.sort());
                return Ok(());
            }
        };
        let [session_id, app_id, name_id, format, index] = participant;
        diesel::insert_into(participants::table)
            .values((
                participants::session_id.eq(session_id),
                participants::app_id.eq(app_id),
                participants::name_id.eq(name_id),
                participants::name_id_format.eq(format),
                participants::session_index.eq(index),
                participants::created_at.eq(event.at),
            ))
            .on_conflict_do_nothing()
            .execute(connection)?;
        if let Some(until) = expires_at.map(Timestamp::from_millis) {
            self.touch_session(session_id, Timestamp::from_millis(event.at), until)?;
        }
        self.add_event_row(event)
    }
}

impl QueryFragment<Pg> for SignInRecord {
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
