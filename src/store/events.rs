use diesel::prelude::*;

use super::schema::events;
use super::{Db, Result, could_be_stored, from_json, from_word, to_json, to_word};
use crate::model::Timestamp;
use crate::model::event::Event;

#[derive(Debug, Default)]
pub struct EventFilter {
    pub reference: Option<String>,
    pub app_id: Option<String>,
}

#[derive(Queryable, Selectable, Insertable)]
#[diesel(table_name = events, treat_none_as_default_value = false)]
struct EventRow {
    reference: String,
    at: i64,
    kind: String,
    outcome: String,
    code: String,
    app_id: Option<String>,
    user_id: Option<String>,
    username: Option<String>,
    address: String,
    detail: String,
}

impl EventRow {
    fn into_event(self) -> Result<Event> {
        Ok(Event {
            reference: self.reference,
            at: Timestamp::from_millis(self.at),
            kind: from_word(self.kind)?,
            outcome: from_word(self.outcome)?,
            code: self.code,
            app_id: self.app_id,
            user_id: self.user_id.map(from_word).transpose()?,
            username: self.username,
            address: self.address,
            detail: from_json(&self.detail)?,
        })
    }
}

impl Db {
    pub fn add_event(&mut self, event: Event) -> Result<()> {
        let row = EventRow {
            reference: event.reference,
            at: event.at.millis(),
            kind: to_word(&event.kind)?,
            outcome: to_word(&event.outcome)?,
            code: event.code,
            app_id: event.app_id,
            user_id: event.user_id.map(|id| id.to_string()),
            username: event.username,
            address: event.address,
            detail: to_json(&event.detail)?,
        };
        diesel::insert_into(events::table).values(&row).execute(&mut self.conn)?;
        Ok(())
    }

    /// Newest first.
    pub fn events(&mut self, filter: &EventFilter, limit: u32) -> Result<Vec<Event>> {
        if !filter.reference.iter().chain(&filter.app_id).all(|text| could_be_stored(text)) {
            return Ok(Vec::new());
        }
        let mut query = events::table.select(EventRow::as_select()).into_boxed();
        if let Some(reference) = &filter.reference {
            query = query.filter(events::reference.eq(reference));
        }
        if let Some(app_id) = &filter.app_id {
            query = query.filter(events::app_id.eq(app_id));
        }
        let rows = query.order(events::id.desc()).limit(limit.into()).load(&mut self.conn)?;
        rows.into_iter().map(EventRow::into_event).collect()
    }
}
