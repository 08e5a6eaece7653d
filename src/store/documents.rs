//! Small records that are read and written whole.

use std::collections::HashMap;

use diesel::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::schema::documents;
use super::{Db, Result, from_json, to_json};

impl Db {
    /// The site's, or an app's. One that was never saved has its default.
    pub fn document<T: DeserializeOwned + Default>(
        &mut self,
        kind: &str,
        app_id: Option<&str>,
    ) -> Result<T> {
        let query = documents::table.find(name(kind, app_id)).select(documents::content);
        query
            .first::<String>(&mut self.conn)
            .optional()?
            .map_or_else(|| Ok(T::default()), |text| from_json(&text))
    }

    /// Each app's, by its id.
    pub fn documents<T: DeserializeOwned>(&mut self, kind: &str) -> Result<HashMap<String, T>> {
        let query = documents::table
            .filter(documents::name.like(format!("{kind}/%")))
            .select((documents::app_id, documents::content));
        let rows: Vec<(Option<String>, String)> = query.load(&mut self.conn)?;
        rows.into_iter().map(|(id, text)| Ok((id.unwrap_or_default(), from_json(&text)?))).collect()
    }

    pub fn save_document(
        &mut self,
        kind: &str,
        app_id: Option<&str>,
        document: &impl Serialize,
    ) -> Result<()> {
        let content = documents::content.eq(to_json(document)?);
        let upsert = diesel::insert_into(documents::table)
            .values((
                documents::name.eq(name(kind, app_id)),
                documents::app_id.eq(app_id),
                content.clone(),
            ))
            .on_conflict(documents::name)
            .do_update()
            .set(content);
        on_backend!(self, |conn| upsert.execute(conn))?;
        Ok(())
    }
}

fn name(kind: &str, app_id: Option<&str>) -> String {
    app_id.map_or_else(|| kind.to_owned(), |id| format!("{kind}/{id}"))
}
