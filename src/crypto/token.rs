use data_encoding::{BASE64URL_NOPAD, HEXLOWER};

use crate::model::{Secret, sha256};

/// A bearer secret, as its holder has it.
#[derive(Debug, Clone)]
pub struct PlainToken(Secret);

/// A bearer secret, as the database has it.
#[derive(Debug, Clone)]
pub struct HashedToken(String);

impl PlainToken {
    pub fn generate() -> super::Result<Self> {
        Ok(Self::presented(&BASE64URL_NOPAD.encode(&super::random::<32>()?)))
    }

    pub fn presented(text: &str) -> Self {
        Self(Secret::new(text))
    }

    pub fn expose(&self) -> &str {
        self.0.expose()
    }

    pub fn hashed(&self) -> HashedToken {
        HashedToken::of(self.expose().as_bytes())
    }
}

impl HashedToken {
    pub fn of(secret: &[u8]) -> Self {
        Self(HEXLOWER.encode(&sha256(secret)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}
