//! Keys and hashes, made once for each run.

use std::sync::LazyLock;

use openssl::pkey::{PKey, Private};
use openssl::x509::X509;

use crate::clock::Clock;
use crate::crypto::password::PasswordHash;
use crate::crypto::signing_key::SigningKey;
use crate::model::key::KeyType;
use crate::model::{Secret, Timestamp};

pub static IDP_KEY: LazyLock<SigningKey> = LazyLock::new(|| rsa("idp"));
pub static SP_KEY: LazyLock<SigningKey> = LazyLock::new(|| rsa("wiki"));
pub static OTHER_KEY: LazyLock<SigningKey> = LazyLock::new(|| rsa("other"));
pub static EC_KEY: LazyLock<SigningKey> =
    LazyLock::new(|| SigningKey::generate(KeyType::P256, "curve", Clock::system().now()).unwrap());

/// Another certificate for [`SP_KEY`], which ran out in 1980.
pub static EXPIRED_KEY: LazyLock<SigningKey> = LazyLock::new(|| {
    SigningKey::self_signed(private(&SP_KEY), "expired", Timestamp::from_millis(0)).unwrap()
});

pub static PASSWORD_HASHES: LazyLock<[PasswordHash; 3]> =
    LazyLock::new(|| [(); 3].map(|()| PasswordHash::new(&Secret::new(super::PASSWORD)).unwrap()));

fn rsa(name: &str) -> SigningKey {
    SigningKey::generate(KeyType::Rsa2048, name, Clock::system().now()).unwrap()
}

pub fn private(key: &SigningKey) -> PKey<Private> {
    PKey::private_key_from_pkcs8(&key.to_pkcs8().unwrap()).unwrap()
}

pub fn pem(key: &SigningKey) -> String {
    String::from_utf8(X509::from_der(&key.certificate().der()).unwrap().to_pem().unwrap()).unwrap()
}
