//! A private key of ours, with its certificate.

use std::sync::{Arc, Mutex, PoisonError};

use openssl::asn1::Asn1Time;
use openssl::bn::BigNum;
use openssl::ec::{EcGroup, EcKey};
use openssl::ecdsa::EcdsaSig;
use openssl::hash::MessageDigest;
use openssl::md::Md;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private};
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::Rsa;
use openssl::sign::Signer;
use openssl::x509::{X509, X509Name};

use super::Result;
use crate::model::certificate::Certificate;
use crate::model::key::{Hash, KeyType};
use crate::model::{Timestamp, sha256};

const VALID_SECONDS: i64 = 10 * 365 * 86_400;

#[derive(Clone)]
pub struct SigningKey {
    key: PKey<Private>,
    certificate: Certificate,
    /// Set up for SHA-256, and kept because OpenSSL looks its algorithms up by name for each new one.
    idle_contexts: Arc<Mutex<Vec<PkeyCtx<Private>>>>,
}

impl SigningKey {
    pub fn generate(kind: KeyType, name: &str, now: Timestamp) -> Result<Self> {
        let rsa = |bits| PKey::from_rsa(Rsa::generate(bits)?);
        let key = match kind {
            KeyType::Rsa2048 => rsa(2048)?,
            KeyType::Rsa3072 => rsa(3072)?,
            KeyType::Rsa4096 => rsa(4096)?,
            KeyType::P256 => PKey::from_ec_key(EcKey::generate(
                EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?.as_ref(),
            )?)?,
        };
        Self::self_signed(key, name, now)
    }

    pub fn self_signed(key: PKey<Private>, name: &str, now: Timestamp) -> Result<Self> {
        let mut subject = X509Name::builder()?;
        subject.append_entry_by_text("CN", &name[..name.floor_char_boundary(64)])?;
        let subject = subject.build();
        let now = now.millis() / 1000;

        let mut certificate = X509::builder()?;
        certificate.set_version(2)?;
        let serial = BigNum::from_slice(&super::random::<16>()?)?.to_asn1_integer()?;
        certificate.set_serial_number(&serial)?;
        certificate.set_subject_name(&subject)?;
        certificate.set_issuer_name(&subject)?;
        // A day early, for SPs that check the dates on a slow clock.
        certificate.set_not_before(Asn1Time::from_unix(now - 86_400)?.as_ref())?;
        certificate.set_not_after(Asn1Time::from_unix(now + VALID_SECONDS)?.as_ref())?;
        certificate.set_pubkey(&key)?;
        certificate.sign(&key, MessageDigest::sha256())?;
        let der = certificate.build().to_der()?;
        Ok(Self::new(key, Certificate::from_stored(data_encoding::BASE64.encode(&der))))
    }

    pub(super) fn new(key: PKey<Private>, certificate: Certificate) -> Self {
        Self { key, certificate, idle_contexts: Arc::default() }
    }

    pub fn from_pkcs8(der: &[u8], certificate: Certificate) -> Result<Self> {
        Ok(Self::new(PKey::private_key_from_pkcs8(der)?, certificate))
    }

    pub fn to_pkcs8(&self) -> Result<Vec<u8>> {
        self.key.private_key_to_pkcs8()
    }

    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    pub fn is_ec(&self) -> bool {
        self.key.id() == Id::EC
    }

    /// An ECDSA signature is r then s, as XML Signature 6.4.3 has it.
    pub fn sign(&self, hash: Hash, data: &[u8]) -> Result<Vec<u8>> {
        let signature = match hash {
            Hash::Sha256 => self.sign_sha256(data)?,
            _ => Signer::new(super::digest_of(hash), &self.key)?.sign_oneshot_to_vec(data)?,
        };
        if !self.is_ec() {
            return Ok(signature);
        }
        let (pair, width) = (EcdsaSig::from_der(&signature)?, self.key.bits().div_ceil(8) as i32);
        Ok([pair.r().to_vec_padded(width)?, pair.s().to_vec_padded(width)?].concat())
    }

    fn sign_sha256(&self, data: &[u8]) -> Result<Vec<u8>> {
        let idle = || self.idle_contexts.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = idle().pop();
        let mut context = spare.map_or_else(|| self.new_context(), Ok)?;
        let mut signature = Vec::new();
        context.sign_to_vec(&sha256(data), &mut signature)?;
        idle().push(context);
        Ok(signature)
    }

    /// For RSA, the padding is PKCS #1 v1.5 by default.
    fn new_context(&self) -> Result<PkeyCtx<Private>> {
        let mut context = PkeyCtx::new(&self.key)?;
        context.sign_init()?;
        context.set_signature_md(Md::sha256())?;
        Ok(context)
    }
}
