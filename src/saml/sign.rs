//! Enveloped signatures over our own XML (Core 5.4).

use data_encoding::BASE64;

use super::ns;
use super::verify::algorithm::{ECDSA_SHA256, ENVELOPED, RSA_SHA256, SHA256};
use super::xml::Element;
use crate::crypto::{self, signing_key::SigningKey};
use crate::model::certificate::Certificate;

/// Signs a message or an assertion. The signature goes after its first child, the `Issuer`.
pub fn sign(mut element: Element, key: &SigningKey) -> crypto::Result<Element> {
    let algorithm = |name, uri| Element::new(name).attr("Algorithm", uri);
    let canonical = element.canonical();
    let keep_xs = (canonical.contains(" xmlns:xs=\""))
        .then(|| Element::new("ec:InclusiveNamespaces").attr("PrefixList", "xs"));
    let digest = BASE64.encode(&openssl::sha::sha256(canonical.as_bytes()));

    let transforms = Element::new("ds:Transforms")
        .child(algorithm("ds:Transform", ENVELOPED))
        .child(algorithm("ds:Transform", ns::EXC_C14N).children(keep_xs));
    let reference = Element::new("ds:Reference")
        .attr("URI", format!("#{}", element.id().unwrap_or_default()))
        .child(transforms)
        .child(algorithm("ds:DigestMethod", SHA256))
        .child(Element::new("ds:DigestValue").text(digest));
    let signed_info = Element::new("ds:SignedInfo")
        .child(algorithm("ds:CanonicalizationMethod", ns::EXC_C14N))
        .child(algorithm("ds:SignatureMethod", if key.is_ec() { ECDSA_SHA256 } else { RSA_SHA256 }))
        .child(reference);
    let value = BASE64.encode(&key.sign(signed_info.canonical().as_bytes())?);

    let signature = Element::new("ds:Signature")
        .child(signed_info)
        .child(Element::new("ds:SignatureValue").text(value))
        .child(key_info(key.certificate()));
    element.insert(1, signature);
    Ok(element)
}

pub fn key_info(certificate: &Certificate) -> Element {
    let certificate = Element::new("ds:X509Certificate").text(certificate.base64());
    Element::new("ds:KeyInfo").child(Element::new("ds:X509Data").child(certificate))
}
