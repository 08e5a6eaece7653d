//! Signing keys and the server's own secrets. Both arrive here already sealed.

use diesel::prelude::*;

use super::schema::{secrets, signing_keys as keys};
use super::{Db, Result};
use crate::model::Timestamp;
use crate::model::certificate::Certificate;
use crate::model::key::{DEFAULT_KEY, KeyInfo};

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

    pub fn replace_secret(&mut self, name: &str, sealed: &[u8]) -> Result<()> {
        diesel::update(secrets::table.find(name))
            .set(secrets::sealed.eq(sealed))
            .execute(&mut self.conn)?;
        Ok(())
    }

    /// Oldest first.
    pub fn keys(&mut self) -> Result<Vec<KeyInfo>> {
        let columns = (
            keys::name,
            keys::certificate,
            keys::published_at,
            keys::default_from,
            keys::created_at,
        );
        let rows = keys::table
            .select(columns)
            .order((keys::created_at, keys::name))
            .load(&mut self.conn)?;
        let info = |(name, certificate, published_at, default_from, created_at): (
            _,
            _,
            Option<i64>,
            Option<i64>,
            _,
        )| KeyInfo {
            name,
            certificate: Certificate::from_stored(certificate),
            published_at: published_at.map(Timestamp::from_millis),
            default_from: default_from.map(Timestamp::from_millis),
            created_at: Timestamp::from_millis(created_at),
        };
        Ok(rows.into_iter().map(info).collect())
    }

    /// That of the key with this name, or of the default one.
    pub fn key_fingerprint(&mut self, name: &str, now: Timestamp) -> Result<Option<String>> {
        let fingerprints = keys::table.select(keys::fingerprint);
        let found = match name {
            DEFAULT_KEY => fingerprints
                .filter(keys::default_from.le(now.millis()))
                .order(keys::default_from.desc())
                .first(&mut self.conn),
            _ => fingerprints.filter(keys::name.eq(name)).first(&mut self.conn),
        };
        Ok(found.optional()?)
    }

    pub fn sealed_key(&mut self, fingerprint: &str) -> Result<(Certificate, Vec<u8>)> {
        let query = keys::table
            .filter(keys::fingerprint.eq(fingerprint))
            .select((keys::certificate, keys::sealed_key));
        let (certificate, sealed) = query.first(&mut self.conn)?;
        Ok((Certificate::from_stored(certificate), sealed))
    }

    /// It starts neither published nor the default.
    pub fn add_key(
        &mut self,
        name: &str,
        certificate: &Certificate,
        sealed: &[u8],
        now: Timestamp,
    ) -> Result<()> {
        diesel::insert_into(keys::table)
            .values((
                keys::name.eq(name),
                keys::fingerprint.eq(certificate.sha256()),
                keys::certificate.eq(certificate.base64()),
                keys::sealed_key.eq(sealed),
                keys::created_at.eq(now.millis()),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    pub fn update_key(&mut self, key: &KeyInfo) -> Result<()> {
        let millis = |time: Option<Timestamp>| time.map(Timestamp::millis);
        diesel::update(keys::table.find(&key.name))
            .set((
                keys::published_at.eq(millis(key.published_at)),
                keys::default_from.eq(millis(key.default_from)),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    pub fn delete_key(&mut self, name: &str) -> Result<()> {
        diesel::delete(keys::table.find(name)).execute(&mut self.conn)?;
        Ok(())
    }
}
