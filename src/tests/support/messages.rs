//! Messages as an SP would write and read them, with none of our own writer's code.

use std::io::Write;

use flate2::{Compression, write::DeflateEncoder};
use openssl::hash::MessageDigest;
use roxmltree::{Document, Node};
use samael::crypto::{Crypto, CryptoProvider};

use super::{SP, private};
use crate::crypto::signing_key::SigningKey;
use crate::model::Timestamp;
use crate::saml::ns;
pub use crate::saml::verify::algorithm::{ECDSA_SHA256, ENVELOPED, RSA_SHA256, SHA256};
use crate::saml::xml::NodeExt;

pub const RSA_SHA1: &str = "http://www.w3.org/2000/09/xmldsig#rsa-sha1";
pub const SHA1: &str = "http://www.w3.org/2000/09/xmldsig#sha1";
pub const POST: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST";
pub const ARTIFACT: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact";

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    data_encoding::BASE64.encode(bytes.as_ref())
}

pub fn deflate(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn encode_form(fields: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish()
}

pub fn query_of(xml: impl AsRef<[u8]>) -> String {
    encode_form(&[("SAMLRequest", &base64(deflate(xml)))])
}

pub fn envelope(content: &str) -> String {
    format!(
        "<s:Envelope xmlns:s=\"{}\"><s:Header/><s:Body>{content}</s:Body></s:Envelope>",
        ns::SOAP
    )
}

/// An SP's metadata, with an ACS at `/acs`. `more` goes before that.
pub fn sp_metadata(entity_id: &str, more: &str) -> String {
    format!(
        "<EntityDescriptor xmlns='{}' entityID='{entity_id}'><SPSSODescriptor protocolSupportEnumeration='{}'>{more}\
         <AssertionConsumerService Binding='{POST}' Location='{entity_id}/acs' index='0'/></SPSSODescriptor></EntityDescriptor>",
        ns::METADATA,
        ns::PROTOCOL
    )
}

pub fn key_descriptor(usage: &str, certificate: &str) -> String {
    let dsig = ns::DSIG;
    format!(
        "<KeyDescriptor {usage}><KeyInfo xmlns='{dsig}'><X509Data><X509Certificate>{certificate}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>"
    )
}

/// The message in a URL of ours, whose signature must hold under our key.
#[track_caller]
pub fn redirected(url: &str) -> Answer {
    let (signed, _) = url[url.find("SAMLRe").unwrap()..].split_once("&Signature=").unwrap();
    assert!(url.ends_with(&query_signature(signed, &super::IDP_KEY)));
    let (_, encoded) = url::form_urlencoded::parse(signed.as_bytes()).next().unwrap();
    let deflated = data_encoding::BASE64.decode(encoded.as_bytes()).unwrap();
    Answer(std::io::read_to_string(flate2::read::DeflateDecoder::new(&deflated[..])).unwrap())
}

pub fn utf16(text: &str, big_endian: bool) -> Vec<u8> {
    text.encode_utf16()
        .flat_map(|unit| if big_endian { unit.to_be_bytes() } else { unit.to_le_bytes() })
        .collect()
}

/// The `Signature` parameter for a query that ends in its `SigAlg`.
pub fn query_signature(signed: &str, key: &SigningKey) -> String {
    let digest =
        if signed.ends_with("sha1") { MessageDigest::sha1() } else { MessageDigest::sha256() };
    let key = private(key);
    let signature =
        openssl::sign::Signer::new(digest, &key).unwrap().sign_oneshot_to_vec(signed.as_bytes());
    encode_form(&[("Signature", &base64(signature.unwrap()))])
}

/// An empty signature for xmlsec to fill in.
pub fn signature_template(uri: &str, algorithm: &str, digest: &str) -> String {
    let (dsig, c14n) = (ns::DSIG, ns::EXC_C14N);
    format!(
        "<ds:Signature xmlns:ds=\"{dsig}\"><ds:SignedInfo><ds:CanonicalizationMethod Algorithm=\"{c14n}\"/>\
         <ds:SignatureMethod Algorithm=\"{algorithm}\"/><ds:Reference URI=\"{uri}\"><ds:Transforms>\
         <ds:Transform Algorithm=\"{ENVELOPED}\"/><ds:Transform Algorithm=\"{c14n}\"/></ds:Transforms>\
         <ds:DigestMethod Algorithm=\"{digest}\"/><ds:DigestValue/></ds:Reference></ds:SignedInfo>\
         <ds:SignatureValue/></ds:Signature>"
    )
}

/// Fills in the template in `xml`, and drops the declaration that xmlsec adds.
pub fn xmlsec_sign(xml: &str, key: &SigningKey) -> String {
    let signed = Crypto::sign_xml(xml, &private(key).private_key_to_der().unwrap()).unwrap();
    signed.split_once("?>").unwrap().1.trim().to_owned()
}

/// A request from an SP: by default an `AuthnRequest` with the ID `_r1`.
#[derive(Clone)]
pub struct Request {
    name: &'static str,
    attributes: Vec<(&'static str, String)>,
    issuer: String,
    children: String,
    relay_state: Option<String>,
}

impl Request {
    pub fn new(now: Timestamp, destination: &str) -> Self {
        Self {
            name: "AuthnRequest",
            attributes: Vec::new(),
            issuer: SP.into(),
            children: String::new(),
            relay_state: None,
        }
        .attr("ID", "_r1")
        .attr("Version", "2.0")
        .attr("IssueInstant", now)
        .attr("Destination", destination)
    }

    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    pub fn attr(self, name: &'static str, value: impl ToString) -> Self {
        let mut this = self.without(name);
        this.attributes.push((name, value.to_string()));
        this
    }

    pub fn without(mut self, name: &str) -> Self {
        self.attributes.retain(|(other, _)| *other != name);
        self
    }

    pub fn issuer(self, issuer: &str) -> Self {
        Self { issuer: issuer.to_owned(), ..self }
    }

    pub fn child(self, xml: &str) -> Self {
        Self { children: self.children + xml, ..self }
    }

    pub fn asking_for_format(self, format: &str) -> Self {
        self.child(&format!("<samlp:NameIDPolicy Format=\"{format}\"/>"))
    }

    pub fn relay_state(self, text: &str) -> Self {
        Self { relay_state: Some(text.to_owned()), ..self }
    }

    pub fn xml(&self) -> String {
        self.xml_with("")
    }

    pub fn xml_with(&self, signature: &str) -> String {
        let Self { name, issuer, children, .. } = self;
        let attributes: String =
            self.attributes.iter().map(|(name, value)| format!(" {name}=\"{value}\"")).collect();
        format!(
            "<samlp:{name} xmlns:samlp=\"{}\" xmlns:saml=\"{}\"{attributes}><saml:Issuer>{issuer}</saml:Issuer>{signature}{children}</samlp:{name}>",
            ns::PROTOCOL,
            ns::ASSERTION
        )
    }

    pub fn signed_xml(&self, key: &SigningKey) -> String {
        self.signed_xml_with(key, if key.is_ec() { ECDSA_SHA256 } else { RSA_SHA256 }, SHA256)
    }

    pub fn signed_xml_with(&self, key: &SigningKey, algorithm: &str, digest: &str) -> String {
        let id = &self.attributes.iter().find(|(name, _)| *name == "ID").unwrap().1;
        xmlsec_sign(&self.xml_with(&signature_template(&format!("#{id}"), algorithm, digest)), key)
    }

    pub fn query(&self) -> String {
        let relay_state = self.relay_state.iter().map(|text| encode_form(&[("RelayState", text)]));
        [query_of(self.xml()).replace(
            "SAMLRequest",
            if self.name.ends_with("Response") { "SAMLResponse" } else { "SAMLRequest" },
        )]
        .into_iter()
        .chain(relay_state)
        .collect::<Vec<_>>()
        .join("&")
    }

    pub fn signed_query(&self, key: &SigningKey, algorithm: &str) -> String {
        let signed = format!("{}&{}", self.query(), encode_form(&[("SigAlg", algorithm)]));
        format!("{signed}&{}", query_signature(&signed, key))
    }
}

/// XML that we sent. Elements are found by local name.
pub struct Answer(pub String);

impl Answer {
    fn each<T>(&self, name: &str, read: impl Fn(Node) -> T) -> Vec<T> {
        let document = Document::parse(&self.0).unwrap();
        document.descendants().filter(|node| node.tag_name().name() == name).map(read).collect()
    }

    pub fn count(&self, name: &str) -> usize {
        self.each(name, |_| ()).len()
    }

    pub fn texts(&self, name: &str) -> Vec<String> {
        self.each(name, |node| node.text().unwrap_or_default().to_owned())
    }

    #[track_caller]
    pub fn text(&self, name: &str) -> String {
        self.texts(name).remove(0)
    }

    pub fn attrs(&self, name: &str, attribute: &str) -> Vec<String> {
        self.each(name, |node| node.raw_attr(attribute).map(str::to_owned))
            .into_iter()
            .flatten()
            .collect()
    }

    #[track_caller]
    pub fn attr(&self, name: &str, attribute: &str) -> String {
        self.attrs(name, attribute).remove(0)
    }

    /// The last word of each status code.
    pub fn status(&self) -> Vec<String> {
        self.attrs("StatusCode", "Value")
            .iter()
            .map(|uri| uri.rsplit(':').next().unwrap().to_owned())
            .collect()
    }

    pub fn signed_elements(&self) -> Vec<String> {
        self.each("Signature", |node| node.parent().unwrap().tag_name().name().to_owned())
    }

    /// Each attribute as `name=first|second`, the name cut to its last path segment.
    pub fn attributes(&self) -> Vec<String> {
        self.each("Attribute", |node| {
            let values: Vec<&str> =
                node.children().map(|value| value.text().unwrap_or_default()).collect();
            format!(
                "{}={}",
                node.raw_attr("Name").unwrap().rsplit('/').next().unwrap(),
                values.join("|")
            )
        })
    }
}
