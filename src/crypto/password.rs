//! Argon2id password hashes.

use argon2::password_hash::{PasswordHash as Phc, SaltString};
use argon2::{Algorithm, Argon2, Block, Params, Version};

use super::foreign_hash::ForeignHash;
use crate::model::Secret;

/// A hash in PHC form whose cost is within bounds.
#[derive(Debug, Clone)]
pub struct PasswordHash(Secret);

const MEMORY_KIB: u32 = 19_456;
const PASSES: u32 = 2;
const MAX_MEMORY_KIB: u32 = 256 * 1024;
const MAX_PASSES: u32 = 16;

#[derive(Debug, thiserror::Error)]
#[error("cannot hash the password: {0}")]
pub struct HashError(String);

impl PasswordHash {
    pub fn new(password: &Secret) -> Result<Self, HashError> {
        let fail = |error: &dyn std::fmt::Display| HashError(error.to_string());
        let salt = super::random::<16>().map_err(|error| fail(&error))?;
        let params = Params::new(MEMORY_KIB, PASSES, 1, Some(32)).map_err(|error| fail(&error))?;
        let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
        let output = compute(&argon2, password, &salt, 32).map_err(|error| fail(&error))?;
        let salt = SaltString::encode_b64(&salt).map_err(|error| fail(&error))?;
        let output = data_encoding::BASE64_NOPAD.encode(&output);
        Ok(Self::from_stored(format!(
            "$argon2id$v=19$m={MEMORY_KIB},t={PASSES},p=1${salt}${output}"
        )))
    }

    /// Takes a hash that was made elsewhere.
    pub fn import(text: &Secret) -> Result<Self, &'static str> {
        let text = text.expose().trim();
        let is_affordable = match (Parts::parse(text), ForeignHash::parse(text)) {
            (Some(Parts { argon2, .. }), _) => {
                argon2.params().m_cost() <= MAX_MEMORY_KIB && argon2.params().t_cost() <= MAX_PASSES
            }
            (_, Some(foreign)) => foreign.is_affordable(),
            _ => return Err("is not an Argon2, bcrypt or PBKDF2 hash in a known form"),
        };
        if !is_affordable {
            return Err("costs too much to check at each login");
        }
        Ok(Self::from_stored(text.to_owned()))
    }

    /// Matches no password, at the cost of a real hash.
    pub fn decoy() -> Self {
        let (salt, output) = ("A".repeat(22), "A".repeat(43));
        Self::from_stored(format!("$argon2id$v=19$m={MEMORY_KIB},t={PASSES},p=1${salt}${output}"))
    }

    pub fn from_stored(text: String) -> Self {
        Self(Secret::new(text))
    }

    pub fn expose(&self) -> &str {
        self.0.expose()
    }

    /// Whether it was made as [`Self::new`] makes them, and so costs what the decoy does.
    pub fn is_current(&self) -> bool {
        self.expose().starts_with(&format!("$argon2id$v=19$m={MEMORY_KIB},t={PASSES},p=1$"))
    }

    pub fn matches(&self, password: &Secret) -> bool {
        // A cheaper hash would show, by the time that it takes, that the account exists.
        if !self.is_current() {
            Self::decoy().matches(password);
        }
        if let Some(foreign) = ForeignHash::parse(self.expose()) {
            return !password.expose().is_empty() && foreign.matches(password.expose());
        }
        Parts::parse(self.expose()).is_some_and(|Parts { argon2, salt, output }| {
            compute(&argon2, password, &salt, output.len())
                .is_ok_and(|got| super::same(&got, &output))
        })
    }
}

struct Parts {
    argon2: Argon2<'static>,
    salt: Vec<u8>,
    output: Vec<u8>,
}

impl Parts {
    fn parse(text: &str) -> Option<Self> {
        let phc = Phc::new(text).ok()?;
        let version = Version::try_from(phc.version.unwrap_or(16)).ok()?;
        let params = Params::try_from(&phc).ok()?;
        Some(Self {
            argon2: Argon2::new(phc.algorithm.try_into().ok()?, version, params),
            salt: phc.salt?.decode_b64(&mut [0; 64]).ok()?.to_vec(),
            output: phc.hash?.as_bytes().to_vec(),
        })
    }
}

fn compute(
    argon2: &Argon2,
    password: &Secret,
    salt: &[u8],
    length: usize,
) -> argon2::Result<Vec<u8>> {
    // glibc keeps a freed block of up to 32 MiB for the thread that used it, and returns a larger
    // one to the system. The spare part is never touched, so it costs nothing.
    const RETURNED_WHEN_FREED: usize = 33 * 1024;
    let blocks = argon2.params().block_count();
    let mut memory = Vec::with_capacity(blocks.max(RETURNED_WHEN_FREED));
    memory.resize(blocks, Block::new());
    let mut output = vec![0; length];
    argon2.hash_password_into_with_memory(
        password.expose().as_bytes(),
        salt,
        &mut output,
        memory,
    )?;
    Ok(output)
}
