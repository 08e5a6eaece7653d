//! Signing keys and the server's own secrets. Both arrive here already sealed.

use diesel::prelude::*;

use super::schema::{secrets, signing_keys as keys};
use super::{Db, Result};
use crate::model::Timestamp;
use crate::model::certificate::Certificate;

pub struct StoredKey {
    pub id: String,
    pub certificate: Certificate,
    pub sealed_key: Vec<u8>,
}

impl Db {
    pub fn secret(&mut self, name: &str) -> Result<Option<Vec<u8>>> {
        Ok(secrets::table.find(name).select(secrets::sealed).first(&mut self.conn).optional()?)
    }

    pub fn add_secret(&mut self, name: &str, sealed: &[u8]) -> Result<()> {
        diesel::insert_into(secrets::table)
            .values((secrets::name.eq(name), secrets::sealed.eq(sealed)))
            .execute(&mut self.conn)?;
        Ok(())
    }

    pub fn default_key_id(&mut self) -> Result<Option<String>> {
        Ok(keys::table
            .filter(keys::is_default)
            .select(keys::id)
            .first(&mut self.conn)
            .optional()?)
    }

    pub fn key(&mut self, id: &str) -> Result<Option<StoredKey>> {
        let query = keys::table.find(id).select((keys::id, keys::certificate, keys::sealed_key));
        Ok(query.first(&mut self.conn).optional()?.map(|(id, certificate, sealed_key)| StoredKey {
            id,
            certificate: Certificate::from_stored(certificate),
            sealed_key,
        }))
    }

    pub fn add_default_key(&mut self, key: &StoredKey, now: Timestamp) -> Result<()> {
        diesel::insert_into(keys::table)
            .values((
                keys::id.eq(&key.id),
                keys::certificate.eq(key.certificate.base64()),
                keys::sealed_key.eq(&key.sealed_key),
                keys::is_default.eq(true),
                keys::created_at.eq(now.millis()),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }
}
