//! Roles and profile properties.

use diesel::prelude::*;

use super::schema::{profile_properties as properties, roles};
use super::{Db, Result};
use crate::model::user::ProfileProperty;

impl Db {
    /// Returns whether the role is new.
    pub fn add_role(&mut self, name: &str) -> Result<bool> {
        let insert =
            diesel::insert_into(roles::table).values(roles::name.eq(name)).on_conflict_do_nothing();
        Ok(on_backend!(self, |conn| insert.execute(conn))? == 1)
    }

    pub fn properties(&mut self) -> Result<Vec<ProfileProperty>> {
        let rows = properties::table.order(properties::key).load(&mut self.conn)?;
        Ok(rows
            .into_iter()
            .map(|(key, label, claim_name)| ProfileProperty { key, label, claim_name })
            .collect())
    }

    pub fn save_property(&mut self, property: &ProfileProperty) -> Result<()> {
        let fields = (
            properties::label.eq(&property.label),
            properties::claim_name.eq(&property.claim_name),
        );
        let upsert = diesel::insert_into(properties::table)
            .values((properties::key.eq(&property.key), fields))
            .on_conflict(properties::key)
            .do_update()
            .set(fields);
        on_backend!(self, |conn| upsert.execute(conn))?;
        Ok(())
    }
}
