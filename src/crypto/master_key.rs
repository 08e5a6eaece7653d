//! The key under which recoverable secrets are stored.

use data_encoding::BASE64;
use openssl::symm::{Cipher, decrypt_aead, encrypt_aead};

use crate::model::Secret;
use crate::model::text::decode_base64;

const NONCE: usize = 12;
const TAG: usize = 16;

pub struct MasterKey([u8; 32]);

impl MasterKey {
    pub fn generate() -> super::Result<Self> {
        super::random().map(Self)
    }

    pub fn from_base64(text: &Secret) -> Option<Self> {
        Self::from_bytes(&decode_base64(text.expose().as_bytes())?)
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn to_base64(&self) -> Secret {
        Secret::new(BASE64.encode(&self.0))
    }

    /// AES-256-GCM. The purpose is authenticated too, so one row's secret cannot stand in for another's.
    pub fn seal(&self, purpose: &str, plain: &[u8]) -> super::Result<Vec<u8>> {
        self.seal_with(super::random()?, purpose, plain)
    }

    /// The same input gives the same output, so a record that holds it can be compared. The nonce
    /// is a MAC of the input, and so repeats only with it.
    pub fn seal_repeatably(&self, purpose: &str, plain: &str) -> super::Result<Vec<u8>> {
        let key = super::mac(&self.0, &["nonces"])?;
        let nonce = super::mac(&key, &[purpose, plain])?.first_chunk().copied().unwrap_or_default();
        self.seal_with(nonce, purpose, plain.as_bytes())
    }

    fn seal_with(&self, nonce: [u8; NONCE], purpose: &str, plain: &[u8]) -> super::Result<Vec<u8>> {
        let mut tag = [0; TAG];
        let cipher = Cipher::aes_256_gcm();
        let body =
            encrypt_aead(cipher, &self.0, Some(&nonce), purpose.as_bytes(), plain, &mut tag)?;
        Ok([&nonce[..], &body, &tag].concat())
    }

    pub fn open(&self, purpose: &str, sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, rest) = sealed.split_first_chunk::<NONCE>()?;
        let (body, tag) = rest.split_last_chunk::<TAG>()?;
        decrypt_aead(Cipher::aes_256_gcm(), &self.0, Some(nonce), purpose.as_bytes(), body, tag)
            .ok()
    }
}
