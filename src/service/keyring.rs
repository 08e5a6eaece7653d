//! The secrets that the master key unlocks.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};

use data_encoding::{BASE32_NOPAD, BASE64URL_NOPAD, HEXLOWER};
use uuid::Uuid;

use super::{Core, Error, Result, data_dir};
use crate::crypto::master_key::MasterKey;
use crate::crypto::signing_key::SigningKey;
use crate::crypto::{self, mac};
use crate::model::Timestamp;
use crate::store::{Db, StoredKey};

const TAGS: &str = "tags";
const PAIRWISE: &str = "pairwise";

pub struct Keyring {
    pub master: MasterKey,
    /// These two are stored, not derived, so that the master key can change and no NameID with it.
    tag_secret: Vec<u8>,
    pairwise_secret: Vec<u8>,
    /// A key's id is its certificate's hash, so an entry cannot go stale.
    parsed: RwLock<HashMap<String, Arc<SigningKey>>>,
}

impl Keyring {
    pub fn unlock(core: &Core) -> Result<Self> {
        core.store.change(|db| {
            let master = data_dir::master_key(&core.settings, db.secret(TAGS)?.is_none())?;
            Ok(Self {
                tag_secret: secret(db, &master, TAGS)?,
                pairwise_secret: secret(db, &master, PAIRWISE)?,
                master,
                parsed: RwLock::default(),
            })
        })
    }

    pub fn ensure_signing_key(&self, core: &Core, now: Timestamp) -> Result<()> {
        if core.store.read(Db::default_key_id)?.is_some() {
            return Ok(());
        }
        self.offer_first_key(
            core,
            &SigningKey::generate(core.settings.public_url.host(), now)?,
            now,
        )
    }

    /// Does nothing if another node has stored one meanwhile.
    pub fn offer_first_key(&self, core: &Core, key: &SigningKey, now: Timestamp) -> Result<()> {
        let id = HEXLOWER.encode(&openssl::sha::sha256(&key.certificate().der())[..8]);
        let sealed_key = self.master.seal(&key_purpose(&id), &key.to_pkcs8()?)?;
        let stored = StoredKey { id, certificate: key.certificate().clone(), sealed_key };
        core.store.change(|db| match db.default_key_id()? {
            Some(_) => Ok(()),
            None => Ok(db.add_default_key(&stored, now)?),
        })
    }

    pub fn signing_key(&self, db: &mut Db) -> Result<Arc<SigningKey>> {
        let missing = || Error::Setup("the database has no signing key".to_owned());
        let id = db.default_key_id()?.ok_or_else(missing)?;
        if let Some(key) = self.parsed.read().unwrap_or_else(PoisonError::into_inner).get(&id) {
            return Ok(Arc::clone(key));
        }
        let stored = db.key(&id)?.ok_or_else(missing)?;
        let der = self.master.open(&key_purpose(&id), &stored.sealed_key).ok_or_else(wrong_key)?;
        let key = Arc::new(SigningKey::from_pkcs8(&der, stored.certificate)?);
        self.parsed.write().unwrap_or_else(PoisonError::into_inner).insert(id, Arc::clone(&key));
        Ok(key)
    }

    /// A value that only this installation can compute from the parts. The first part names its use.
    pub fn tag(&self, parts: &[&str]) -> Result<String> {
        Ok(BASE64URL_NOPAD.encode(&mac(&self.tag_secret, parts)?))
    }

    /// In base32, so that no two differ only by letter case.
    pub fn pairwise_id(&self, entity_id: &str, user: Uuid) -> Result<String> {
        let digest = mac(&self.pairwise_secret, &[entity_id, &user.to_string()])?;
        Ok(BASE32_NOPAD.encode(&digest[..20]))
    }
}

fn secret(db: &mut Db, master: &MasterKey, name: &str) -> Result<Vec<u8>> {
    let purpose = format!("secret {name}");
    if let Some(sealed) = db.secret(name)? {
        return master.open(&purpose, &sealed).ok_or_else(wrong_key);
    }
    let secret = crypto::random::<32>()?;
    db.add_secret(name, &master.seal(&purpose, &secret)?)?;
    Ok(secret.to_vec())
}

fn key_purpose(id: &str) -> String {
    format!("signing key {id}")
}

fn wrong_key() -> Error {
    Error::Setup("the master key is not the one that this database was set up with".to_owned())
}
