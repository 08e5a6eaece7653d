//! bcrypt and PBKDF2 hashes, which people bring from other systems. They are checked, never made.

use openssl::hash::MessageDigest;

use crate::model::text::decode_base64;

const MAX_BCRYPT_COST: u32 = 15;
const MAX_PBKDF2_ROUNDS: usize = 5_000_000;

pub enum ForeignHash<'a> {
    Bcrypt { text: &'a str, cost: u32 },
    Pbkdf2 { digest: MessageDigest, rounds: usize, salt: Vec<u8>, output: Vec<u8> },
}

impl<'a> ForeignHash<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        // passlib writes "." for "+".
        let base64 = |text: &str| decode_base64(text.replace('.', "+").as_bytes());
        let (digest, rounds, salt, output) = match text.split('$').collect::<Vec<_>>()[..] {
            ["", "2a" | "2b" | "2y", ..] => {
                return Some(Self::Bcrypt {
                    text,
                    cost: text.parse::<bcrypt::HashParts>().ok()?.get_cost(),
                });
            }
            // PHC and passlib.
            ["", scheme, rounds, salt, output] => {
                let digest = scheme.strip_prefix("pbkdf2")?.strip_prefix('-').unwrap_or("sha1");
                (
                    digest,
                    rounds.split(',').next()?.trim_start_matches("i="),
                    base64(salt)?,
                    base64(output)?,
                )
            }
            // Django.
            [scheme, rounds, salt, output] => {
                (scheme.strip_prefix("pbkdf2_")?, rounds, salt.into(), base64(output)?)
            }
            // Werkzeug.
            [method, salt, output] => {
                let (digest, rounds) = method.strip_prefix("pbkdf2:")?.split_once(':')?;
                (
                    digest,
                    rounds,
                    salt.into(),
                    data_encoding::HEXLOWER.decode(output.as_bytes()).ok()?,
                )
            }
            [packed] => return Self::asp_net(&base64(packed)?),
            _ => return None,
        };
        Self::pbkdf2(digest, rounds.parse().ok()?, salt, output)
    }

    /// ASP.NET Identity, versions 2 and 3.
    fn asp_net(bytes: &[u8]) -> Option<Self> {
        let number =
            |place: usize| Some(u32::from_be_bytes(*bytes.get(place..)?.first_chunk()?) as usize);
        let (digest, rounds, (salt, output)) = match bytes {
            [0, rest @ ..] if rest.len() == 48 => ("sha1", 1000, rest.split_at(16)),
            [1, ..] => (
                *["sha1", "sha256", "sha512"].get(number(1)?)?,
                number(5)?,
                bytes.get(13..)?.split_at_checked(number(9)?)?,
            ),
            _ => return None,
        };
        Self::pbkdf2(digest, rounds, salt.to_vec(), output.to_vec())
    }

    /// A short output would match many passwords, and an empty one all.
    fn pbkdf2(digest: &str, rounds: usize, salt: Vec<u8>, output: Vec<u8>) -> Option<Self> {
        let digest = match digest {
            "sha1" => MessageDigest::sha1(),
            "sha256" => MessageDigest::sha256(),
            "sha512" => MessageDigest::sha512(),
            _ => return None,
        };
        (rounds > 0 && (16..=64).contains(&output.len())).then_some(Self::Pbkdf2 {
            digest,
            rounds,
            salt,
            output,
        })
    }

    pub fn is_affordable(&self) -> bool {
        match self {
            Self::Bcrypt { cost, .. } => *cost <= MAX_BCRYPT_COST,
            Self::Pbkdf2 { rounds, .. } => *rounds <= MAX_PBKDF2_ROUNDS,
        }
    }

    pub fn matches(&self, password: &str) -> bool {
        match self {
            Self::Bcrypt { text, .. } => bcrypt::verify(password, text).unwrap_or(false),
            Self::Pbkdf2 { digest, rounds, salt, output } => {
                let mut got = vec![0; output.len()];
                openssl::pkcs5::pbkdf2_hmac(password.as_bytes(), salt, *rounds, *digest, &mut got)
                    .is_ok()
                    && super::same(&got, output)
            }
        }
    }
}
