//! Which users come from the directory.

use diesel::prelude::*;
use uuid::Uuid;

use super::schema::directory_users as links;
use super::{Db, Result, damaged};
use crate::model::directory::DirectoryLink;

fn link((user_id, external_id, has_left): (String, String, bool)) -> Result<DirectoryLink> {
    Ok(DirectoryLink { user_id: user_id.parse().map_err(damaged)?, external_id, has_left })
}

impl Db {
    pub fn directory_links(&mut self) -> Result<Vec<DirectoryLink>> {
        links::table.load(&mut self.conn)?.into_iter().map(link).collect()
    }

    pub fn directory_link(&mut self, user: Uuid) -> Result<Option<DirectoryLink>> {
        links::table.find(user.to_string()).first(&mut self.conn).optional()?.map(link).transpose()
    }

    pub fn directory_link_to(&mut self, external_id: &str) -> Result<Option<DirectoryLink>> {
        links::table
            .filter(links::external_id.eq(external_id))
            .first(&mut self.conn)
            .optional()?
            .map(link)
            .transpose()
    }

    pub fn add_directory_link(&mut self, user: Uuid, external_id: &str) -> Result<()> {
        diesel::insert_into(links::table)
            .values((
                links::user_id.eq(user.to_string()),
                links::external_id.eq(external_id),
                links::has_left.eq(false),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    pub fn delete_directory_link(&mut self, user: Uuid) -> Result<bool> {
        Ok(diesel::delete(links::table.find(user.to_string())).execute(&mut self.conn)? == 1)
    }

    pub fn set_has_left(&mut self, user: Uuid, has_left: bool) -> Result<()> {
        diesel::update(links::table.find(user.to_string()))
            .set(links::has_left.eq(has_left))
            .execute(&mut self.conn)?;
        Ok(())
    }
}
