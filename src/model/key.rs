//! Our signing keys, and the choices that an app has in signing and encryption.

use serde::{Deserialize, Serialize};

use super::certificate::Certificate;
use super::{Invalid, Secret, Timestamp};

/// In place of a key's name: whichever key is the default at the time.
pub const DEFAULT_KEY: &str = "default";

/// A key in the store, without its private part.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct KeyInfo {
    pub name: String,
    #[serde(skip)]
    pub certificate: Certificate,
    /// Since when our metadata has listed it.
    pub published_at: Option<Timestamp>,
    pub default_from: Option<Timestamp>,
    pub created_at: Timestamp,
}

/// The key that is the default at this time.
pub fn default_key(keys: &[KeyInfo], now: Timestamp) -> Option<&KeyInfo> {
    keys.iter()
        .filter(|key| key.default_from.is_some_and(|from| from <= now))
        .max_by_key(|key| key.default_from)
}

/// A key that is published is shared. Any other is some app's own, and takes no part in a rollover.
pub fn is_published(keys: &[KeyInfo], name: &str) -> bool {
    keys.iter().any(|key| key.name == name && key.published_at.is_some())
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyType {
    #[default]
    Rsa2048,
    Rsa3072,
    Rsa4096,
    P256,
}

/// A key in the `apply` file. Its source is used only at creation.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyPatch {
    pub name: String,
    pub generate: Option<KeyType>,
    pub file: Option<String>,
    pub certificate_file: Option<String>,
    pub password: Option<Secret>,
    pub password_env: Option<String>,
    pub published: Option<bool>,
    /// `"now"`, or a date.
    pub default_from: Option<String>,
}

pub fn parse_moment(field: &str, text: &str, now: Timestamp) -> Result<Timestamp, Invalid> {
    match text.trim() {
        "" | "now" => Ok(now),
        text => Timestamp::parse_loosely(text).ok_or_else(|| {
            Invalid::new(field, "must be a date such as 2027-03-01, or 2027-03-01T06:00:00Z")
        }),
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Hash {
    Sha1,
    #[default]
    Sha256,
    Sha384,
    Sha512,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Cipher {
    #[default]
    Aes256Gcm,
    Aes128Gcm,
    Aes256Cbc,
    Aes128Cbc,
}

impl Cipher {
    pub const fn is_cbc(self) -> bool {
        matches!(self, Self::Aes256Cbc | Self::Aes128Cbc)
    }
}

/// The first is XML Encryption 1.0's and the third 1.1's, each followed by its form with the other digest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum KeyTransport {
    #[default]
    RsaOaepMgf1p,
    RsaOaepMgf1pSha256,
    RsaOaep,
    RsaOaepSha1,
}
