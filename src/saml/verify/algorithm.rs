//! The algorithms that a signature may use.

use openssl::pkey::Id;

use crate::model::key::Hash;
use crate::model::refusal::{Code, Refusal};

pub const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
pub const ECDSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256";
pub const SHA256: &str = "http://www.w3.org/2001/04/xmlenc#sha256";
pub const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";

pub const CANONICALISATIONS: [&str; 6] = [
    "http://www.w3.org/2001/10/xml-exc-c14n#",
    "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments",
    "http://www.w3.org/2006/12/xml-c14n11",
    "http://www.w3.org/2006/12/xml-c14n11#WithComments",
];

const SIGNATURES: [(&str, Id, Hash); 8] = [
    (RSA_SHA256, Id::RSA, Hash::Sha256),
    ("http://www.w3.org/2001/04/xmldsig-more#rsa-sha384", Id::RSA, Hash::Sha384),
    ("http://www.w3.org/2001/04/xmldsig-more#rsa-sha512", Id::RSA, Hash::Sha512),
    ("http://www.w3.org/2000/09/xmldsig#rsa-sha1", Id::RSA, Hash::Sha1),
    (ECDSA_SHA256, Id::EC, Hash::Sha256),
    ("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha384", Id::EC, Hash::Sha384),
    ("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512", Id::EC, Hash::Sha512),
    ("http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha1", Id::EC, Hash::Sha1),
];

const DIGESTS: [(&str, Hash); 4] = [
    (SHA256, Hash::Sha256),
    ("http://www.w3.org/2001/04/xmldsig-more#sha384", Hash::Sha384),
    ("http://www.w3.org/2001/04/xmlenc#sha512", Hash::Sha512),
    ("http://www.w3.org/2000/09/xmldsig#sha1", Hash::Sha1),
];

pub fn signature_uri(is_ec: bool, hash: Hash) -> &'static str {
    let wanted = (if is_ec { Id::EC } else { Id::RSA }, hash);
    SIGNATURES
        .into_iter()
        .find(|&(_, key, hash)| (key, hash) == wanted)
        .map_or(RSA_SHA256, |(uri, ..)| uri)
}

pub fn digest_uri(hash: Hash) -> &'static str {
    DIGESTS.into_iter().find(|&(_, other)| other == hash).map_or(SHA256, |(uri, _)| uri)
}

/// The algorithms of one signature. A query signature has no digest of its own.
#[derive(Debug, Clone, Copy)]
pub struct Algorithms {
    pub key: Id,
    pub hash: Hash,
    digest: Option<Hash>,
}

impl Algorithms {
    pub fn from_uris(signature: &str, digest: Option<&str>) -> Result<Self, Refusal> {
        let (_, key, hash) = (SIGNATURES.into_iter().find(|(uri, ..)| *uri == signature))
            .ok_or_else(|| {
                Code::SignatureAlgorithm
                    .expected_one_of(SIGNATURES.map(|(uri, ..)| uri))
                    .received(signature)
            })?;
        let find_digest = |given| {
            DIGESTS.into_iter().find(|(uri, _)| *uri == given).map(|(_, hash)| hash).ok_or_else(
                || {
                    Code::SignatureAlgorithm
                        .expected_one_of(DIGESTS.map(|(uri, _)| uri))
                        .received(given)
                },
            )
        };
        Ok(Self { key, hash, digest: digest.map(find_digest).transpose()? })
    }

    pub fn uses_sha1(self) -> bool {
        self.hash == Hash::Sha1 || self.digest == Some(Hash::Sha1)
    }

    pub fn check_allowed(self, allow_sha1: bool) -> Result<(), Refusal> {
        if self.uses_sha1() && !allow_sha1 {
            let part = if self.hash == Hash::Sha1 { "signature" } else { "digest" };
            return Err(Code::Sha1Banned
                .expected("SHA-256 or stronger")
                .received(format!("a SHA-1 {part}")));
        }
        Ok(())
    }
}
