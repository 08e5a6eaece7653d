//! Enveloped signatures over our own XML (Core 5.4).

use std::io::Write;
use std::sync::Arc;

use data_encoding::BASE64;
use flate2::{Compression, write::DeflateEncoder};

use super::binding::{escaped, with_raw_query};
use super::ns;
use super::verify::algorithm::{ENVELOPED, digest_uri, signature_uri};
use super::xml::Element;
use crate::crypto::{self, signing_key::SigningKey};
use crate::model::certificate::Certificate;
use crate::model::key::Hash;
use crate::model::sha256;

/// A key, and the hash that an app wants. The kind of signature follows from the key.
#[derive(Clone)]
pub struct Signer {
    pub key: Arc<SigningKey>,
    pub hash: Hash,
}

impl Signer {
    pub fn new(key: SigningKey) -> Self {
        Self { key: Arc::new(key), hash: Hash::default() }
    }

    fn algorithm(&self) -> &'static str {
        signature_uri(self.key.is_ec(), self.hash)
    }

    /// The URL that carries a message, which must have no signature of its own (Bindings 3.4.4.1).
    pub fn redirect(
        &self,
        url: &str,
        parameter: &str,
        message: &Element,
        relay_state: Option<&str>,
    ) -> crypto::Result<String> {
        let mut query = format!("{parameter}={}", escaped(&deflated(&message.to_xml())));
        query.extend(relay_state.map(|text| format!("&RelayState={}", escaped(text))));
        query += &format!("&SigAlg={}", escaped(self.algorithm()));
        let signature = BASE64.encode(&self.key.sign(self.hash, query.as_bytes())?);
        Ok(with_raw_query(url, &format!("{query}&Signature={}", escaped(&signature))))
    }
}

/// In base64, as the Redirect binding has it.
pub fn deflated(xml: &str) -> String {
    let mut deflater = DeflateEncoder::new(Vec::new(), Compression::default());
    // Writing to memory cannot fail.
    BASE64.encode(
        &deflater.write_all(xml.as_bytes()).and_then(|()| deflater.finish()).unwrap_or_default(),
    )
}

/// Signs a message, an assertion or metadata.
pub fn sign(mut element: Element, signer: &Signer) -> crypto::Result<Element> {
    let Signer { key, hash } = signer;
    let algorithm = |name, uri| Element::new(name).attr("Algorithm", uri);
    let canonical = element.canonical();
    let keep_xs = (canonical.contains(" xmlns:xs=\""))
        .then(|| Element::new("ec:InclusiveNamespaces").attr("PrefixList", "xs"));
    let digest = match hash {
        Hash::Sha256 => BASE64.encode(&sha256(canonical.as_bytes())),
        _ => BASE64.encode(&openssl::hash::hash(crypto::digest_of(*hash), canonical.as_bytes())?),
    };

    let transforms = Element::new("ds:Transforms")
        .child(algorithm("ds:Transform", ENVELOPED))
        .child(algorithm("ds:Transform", ns::EXC_C14N).children(keep_xs));
    let reference = Element::new("ds:Reference")
        .attr("URI", format!("#{}", element.id().unwrap_or_default()))
        .child(transforms)
        .child(algorithm("ds:DigestMethod", digest_uri(*hash)))
        .child(Element::new("ds:DigestValue").text(digest));
    let signed_info = Element::new("ds:SignedInfo")
        .child(algorithm("ds:CanonicalizationMethod", ns::EXC_C14N))
        .child(algorithm("ds:SignatureMethod", signer.algorithm()))
        .child(reference);
    let value = BASE64.encode(&key.sign(*hash, signed_info.canonical().as_bytes())?);

    let signature = Element::new("ds:Signature")
        .child(signed_info)
        .child(Element::new("ds:SignatureValue").text(value))
        .child(key_info(key.certificate()));
    element.insert_signature(signature);
    Ok(element)
}

pub fn key_info(certificate: &Certificate) -> Element {
    let certificate = Element::new("ds:X509Certificate").text(certificate.base64());
    Element::new("ds:KeyInfo").child(Element::new("ds:X509Data").child(certificate))
}
