use diesel::prelude::*;

use super::schema::audit;
use super::{Db, Result, could_be_stored, from_json, from_word, to_word};
use crate::model::Timestamp;
use crate::model::audit::{AuditEntry, Author, Change};

impl Db {
    pub fn add_audit(&mut self, author: &Author, changes: &[Change]) -> Result<()> {
        let way = to_word(&author.way)?;
        let rows = changes.iter().map(|change| {
            (
                audit::at.eq(author.now.millis()),
                audit::author.eq(&author.name),
                audit::way.eq(&way),
                audit::action.eq(&change.action),
                audit::kind.eq(&change.kind),
                audit::name.eq(&change.name),
                audit::old_values.eq(change.before.to_string()),
                audit::new_values.eq(change.after.to_string()),
            )
        });
        insert_all!(self, audit::table, rows);
        Ok(())
    }

    /// Newest first: those about a record of this name, and older than the entry `before`.
    pub fn audit(
        &mut self,
        name: Option<&str>,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Vec<AuditEntry>> {
        let mut query = audit::table.filter(audit::id.lt(before.unwrap_or(i64::MAX))).into_boxed();
        match name {
            Some(name) if could_be_stored(name) => query = query.filter(audit::name.eq(name)),
            Some(_) => return Ok(Vec::new()),
            None => {}
        }
        let rows = query.order(audit::id.desc()).limit(limit.into()).load(&mut self.conn)?;
        let entry = |(id, at, author, way, action, kind, name, old, new): (
            _,
            _,
            _,
            _,
            _,
            _,
            _,
            String,
            String,
        )| {
            Ok(AuditEntry {
                id,
                author: Author {
                    name: author,
                    way: from_word(way)?,
                    now: Timestamp::from_millis(at),
                },
                change: Change {
                    action,
                    kind,
                    name,
                    before: from_json(&old)?,
                    after: from_json(&new)?,
                },
            })
        };
        rows.into_iter().map(entry).collect()
    }
}
