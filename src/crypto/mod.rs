//! Randomness, keys and password hashes: thin layers over OpenSSL and Argon2.

mod foreign_hash;
pub mod key_file;
pub mod master_key;
pub mod password;
pub mod signing_key;
mod token;

use data_encoding::HEXLOWER;
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;

use crate::model::key::Hash;
pub use token::{HashedToken, PlainToken};

pub type Result<T> = std::result::Result<T, ErrorStack>;

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    // The kernel seeds OpenSSL's generator too, and is quicker to ask for a few bytes.
    getrandom::fill(&mut bytes).or_else(|_| openssl::rand::rand_bytes(&mut bytes))?;
    Ok(bytes)
}

/// 160 random bits (Core 1.3.4), spelt as an XML ID.
pub fn random_id() -> Result<String> {
    Ok(format!("_{}", HEXLOWER.encode(&random::<20>()?)))
}

/// Groups of four, in an alphabet that survives being read over the phone.
pub fn random_readable<const N: usize>() -> Result<String> {
    const ALPHABET: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
    let letter = |byte: &u8| char::from(ALPHABET[usize::from(byte % 32)]);
    let bytes = random::<N>()?;
    let groups: Vec<String> = bytes.chunks(4).map(|c| c.iter().map(letter).collect()).collect();
    Ok(groups.join("-"))
}

/// HMAC-SHA256 over parts that cannot run into each other.
pub fn mac(key: &[u8], parts: &[&str]) -> Result<Vec<u8>> {
    let key = PKey::hmac(key)?;
    let mut signer = Signer::new(MessageDigest::sha256(), &key)?;
    for part in parts {
        signer.update(&(part.len() as u64).to_be_bytes())?;
        signer.update(part.as_bytes())?;
    }
    signer.sign_to_vec()
}

pub fn digest_of(hash: Hash) -> MessageDigest {
    match hash {
        Hash::Sha1 => MessageDigest::sha1(),
        Hash::Sha256 => MessageDigest::sha256(),
        Hash::Sha384 => MessageDigest::sha384(),
        Hash::Sha512 => MessageDigest::sha512(),
    }
}

/// Takes the same time wherever the two differ.
pub fn same(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len() && openssl::memcmp::eq(a, b)
}
