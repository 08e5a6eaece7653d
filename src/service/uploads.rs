//! Keeping a file between two steps in the console, so that either can be on any node.

use std::time::Duration;

use uuid::Uuid;

use super::{Error, Idp, Result};
use crate::crypto;
use crate::model::{Timestamp, minutes};
use crate::store::{Db, Expiring};

pub(super) const LIFETIME: Duration = minutes(60);

/// Sealed, since it may hold passwords. Returns its id.
pub fn keep(idp: &Idp, owner: Uuid, content: &[u8], now: Timestamp) -> Result<String> {
    let id = crypto::random_id()?;
    let sealed = idp.keyring.data.seal(&format!("upload {id}"), content)?;
    idp.store.record(|db| {
        db.remove_expired(Expiring::Uploads, now, 10)?;
        db.add_upload(&id, owner, &sealed, now + LIFETIME)
    })?;
    Ok(id)
}

pub fn fetch(idp: &Idp, owner: Uuid, id: &str, now: Timestamp) -> Result<Vec<u8>> {
    idp.store.read(|db| open(idp, db, owner, id, now))
}

pub(super) fn open(
    idp: &Idp,
    db: &mut Db,
    owner: Uuid,
    id: &str,
    now: Timestamp,
) -> Result<Vec<u8>> {
    (db.upload(id, owner, now)?
        .and_then(|sealed| idp.keyring.data.open(&format!("upload {id}"), &sealed)))
    .ok_or_else(|| {
        Error::Invalid(crate::model::Invalid::new(
            "file",
            "has expired or was already used; upload it again",
        ))
    })
}
