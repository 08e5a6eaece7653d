//! Encrypting an assertion to an SP (Core 6, XML Encryption 1.1).

use data_encoding::BASE64;
use openssl::encrypt::Encrypter;
use openssl::hash::MessageDigest;
use openssl::rsa::Padding;
use openssl::symm;
use openssl::x509::X509;

use super::ns;
use super::sign::key_info;
use super::verify::algorithm::digest_uri;
use super::xml::Element;
use crate::crypto::{self, random};
use crate::model::certificate::Certificate;
use crate::model::key::{Cipher, Hash, KeyTransport};

/// Under a key that is made for this one assertion.
pub fn encrypt(
    assertion: &Element,
    to: &Certificate,
    cipher: Cipher,
    transport: KeyTransport,
) -> crypto::Result<Element> {
    let (algorithm, uri) = match cipher {
        Cipher::Aes256Gcm => (symm::Cipher::aes_256_gcm(), format!("{}aes256-gcm", ns::XENC11)),
        Cipher::Aes128Gcm => (symm::Cipher::aes_128_gcm(), format!("{}aes128-gcm", ns::XENC11)),
        Cipher::Aes256Cbc => (symm::Cipher::aes_256_cbc(), format!("{}aes256-cbc", ns::XENC)),
        Cipher::Aes128Cbc => (symm::Cipher::aes_128_cbc(), format!("{}aes128-cbc", ns::XENC)),
    };
    let (key, start, plain) = (random::<32>()?, random::<16>()?, assertion.to_xml());
    let key = &key[..algorithm.key_len()];
    let sealed = if cipher.is_cbc() {
        [&start[..], &symm::encrypt(algorithm, key, Some(&start), plain.as_bytes())?].concat()
    } else {
        let (nonce, mut tag) = (&start[..12], [0; 16]);
        let body =
            symm::encrypt_aead(algorithm, key, Some(nonce), &[], plain.as_bytes(), &mut tag)?;
        [nonce, &body, &tag].concat()
    };
    let data = Element::new("xenc:EncryptedData")
        .attr("Type", format!("{}Element", ns::XENC))
        .child(Element::new("xenc:EncryptionMethod").attr("Algorithm", uri))
        .child(Element::new("ds:KeyInfo").child(encrypted_key(key, to, transport)?))
        .child(cipher_data(&sealed));
    Ok(Element::new("saml:EncryptedAssertion").child(data))
}

fn encrypted_key(key: &[u8], to: &Certificate, transport: KeyTransport) -> crypto::Result<Element> {
    let (is_1_1, digest) = match transport {
        KeyTransport::RsaOaepMgf1p => (false, Hash::Sha1),
        KeyTransport::RsaOaepMgf1pSha256 => (false, Hash::Sha256),
        KeyTransport::RsaOaep => (true, Hash::Sha256),
        KeyTransport::RsaOaepSha1 => (true, Hash::Sha1),
    };
    let public = X509::from_der(&to.der())?.public_key()?;
    let mut encrypter = Encrypter::new(&public)?;
    encrypter.set_rsa_padding(Padding::PKCS1_OAEP)?;
    encrypter.set_rsa_oaep_md(crypto::digest_of(digest))?;
    encrypter.set_rsa_mgf1_md(MessageDigest::sha1())?;
    let mut wrapped = vec![0; encrypter.encrypt_len(key)?];
    let length = encrypter.encrypt(key, &mut wrapped)?;

    let uri = if is_1_1 {
        format!("{}rsa-oaep", ns::XENC11)
    } else {
        format!("{}rsa-oaep-mgf1p", ns::XENC)
    };
    let method = Element::new("xenc:EncryptionMethod")
        .attr("Algorithm", uri)
        .child(Element::new("ds:DigestMethod").attr("Algorithm", digest_uri(digest)))
        .children(is_1_1.then(|| {
            Element::new("xenc11:MGF").attr("Algorithm", format!("{}mgf1sha1", ns::XENC11))
        }));
    Ok(Element::new("xenc:EncryptedKey")
        .child(method)
        .child(key_info(to))
        .child(cipher_data(&wrapped[..length])))
}

fn cipher_data(bytes: &[u8]) -> Element {
    Element::new("xenc:CipherData")
        .child(Element::new("xenc:CipherValue").text(BASE64.encode(bytes)))
}
