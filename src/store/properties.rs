//! Roles and profile properties.

use std::collections::BTreeMap;

use diesel::prelude::*;

use super::schema::{
    profile_properties as properties, profile_values as values, roles, user_roles,
};
use super::{Db, Result};
use crate::model::property::ProfileProperty;

impl Db {
    pub fn roles(&mut self) -> Result<Vec<String>> {
        let mut names: Vec<String> = roles::table.select(roles::name).load(&mut self.conn)?;
        names.sort_by_cached_key(|name| name.to_lowercase());
        Ok(names)
    }

    /// How many users have each role that any has.
    pub fn role_sizes(&mut self) -> Result<BTreeMap<String, i64>> {
        let sizes = user_roles::table
            .group_by(user_roles::role)
            .select((user_roles::role, diesel::dsl::count_star()));
        Ok(sizes.load::<(String, i64)>(&mut self.conn)?.into_iter().collect())
    }

    /// Returns whether the role is new.
    pub fn add_role(&mut self, name: &str) -> Result<bool> {
        let insert =
            diesel::insert_into(roles::table).values(roles::name.eq(name)).on_conflict_do_nothing();
        Ok(on_backend!(self, |conn| insert.execute(conn))? == 1)
    }

    pub fn delete_role(&mut self, name: &str) -> Result<()> {
        diesel::delete(roles::table.find(name)).execute(&mut self.conn)?;
        Ok(())
    }

    pub fn properties(&mut self) -> Result<Vec<ProfileProperty>> {
        let rows = properties::table.load(&mut self.conn)?;
        let property = |(key, label, claim_name, multiple, owner_editable)| ProfileProperty {
            key,
            label,
            claim_name,
            multiple,
            owner_editable,
        };
        let mut all: Vec<ProfileProperty> = rows.into_iter().map(property).collect();
        all.sort_by_cached_key(|property| {
            (!["first_name", "last_name"].contains(&property.key.as_str()), property.key.clone())
        });
        Ok(all)
    }

    pub fn save_property(&mut self, property: &ProfileProperty) -> Result<()> {
        let fields = (
            properties::label.eq(&property.label),
            properties::claim_name.eq(&property.claim_name),
            properties::multiple.eq(property.multiple),
            properties::owner_editable.eq(property.owner_editable),
        );
        let upsert = diesel::insert_into(properties::table)
            .values((properties::key.eq(&property.key), fields))
            .on_conflict(properties::key)
            .do_update()
            .set(fields);
        on_backend!(self, |conn| upsert.execute(conn))?;
        Ok(())
    }

    pub fn delete_property(&mut self, key: &str) -> Result<()> {
        diesel::delete(properties::table.find(key)).execute(&mut self.conn)?;
        Ok(())
    }

    /// Whether any user has more than one value for a property.
    pub fn has_several_values(&mut self, key: &str) -> Result<bool> {
        let seconds = values::table.filter(values::key.eq(key)).filter(values::place.eq(1));
        Ok(seconds.select(values::place).first::<i32>(&mut self.conn).optional()?.is_some())
    }
}
