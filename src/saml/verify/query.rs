//! Signatures over a Redirect query (Bindings 3.4.4.1).

use openssl::bn::BigNum;
use openssl::ecdsa::EcdsaSig;
use openssl::pkey::Id;
use openssl::sign::Verifier;

use super::algorithm::Algorithms;
use super::{Sender, mismatch};
use crate::model::refusal::{Code, Refusal};
use crate::saml::binding::QuerySignature;

/// Returns whether SHA-1 was used.
pub fn verify(signature: &QuerySignature, sender: &Sender) -> Result<bool, Refusal> {
    let (Some(algorithm), Some(value)) = (&signature.algorithm, &signature.value) else {
        return Err(Code::SignatureMalformed.expected("both SigAlg and a Signature in base64"));
    };
    let algorithms = Algorithms::from_uris(algorithm, None)?;
    algorithms.check_allowed(sender.allow_sha1)?;

    // The binding does not say how an ECDSA signature is spelt, and SPs use both ways.
    let respelt = (algorithms.key == Id::EC).then(|| pair_to_der(value)).flatten();
    let keys = sender.certificates.iter().filter_map(|certificate| certificate.public_key());
    for key in keys.filter(|key| key.id() == algorithms.key) {
        for value in [value].into_iter().chain(&respelt) {
            let verdict = Verifier::new(crate::crypto::digest_of(algorithms.hash), &key)
                .and_then(|mut verifier| verifier.verify_oneshot(value, &signature.signed));
            if matches!(verdict, Ok(true)) {
                return Ok(algorithms.uses_sha1());
            }
        }
    }
    Err(mismatch(sender, None))
}

fn pair_to_der(pair: &[u8]) -> Option<Vec<u8>> {
    let (r, s) = pair.split_at(pair.len() / 2);
    let (r, s) = (BigNum::from_slice(r).ok()?, BigNum::from_slice(s).ok()?);
    EcdsaSig::from_private_components(r, s).and_then(|signature| signature.to_der()).ok()
}
