//! The only way to learn that a message was signed by an app.

pub mod algorithm;
mod query;
pub(super) mod shape;
pub(super) mod xmlsec;

use roxmltree::Node;

use super::Limits;
use super::binding::Inbound;
use super::message::Message;
use super::xml::XmlText;
use crate::model::certificate::Certificate;
use crate::model::refusal::{Code, Refusal};

/// A message that was read from bytes which one of an app's keys signed, and which names that app.
#[derive(Debug)]
pub struct Verified<T> {
    message: T,
    used_sha1: bool,
}

impl<T> Verified<T> {
    pub fn used_sha1(&self) -> bool {
        self.used_sha1
    }

    pub fn into_inner(self) -> T {
        self.message
    }
}

/// Whom a message must be from.
pub struct Sender<'a> {
    pub entity_id: &'a str,
    pub certificates: &'a [Certificate],
    pub allow_sha1: bool,
}

/// Whether the message has a signature of any kind, anywhere. If so, it must verify.
pub fn claims_signature(inbound: &Inbound, element: Node) -> bool {
    inbound.query_signature.is_some() || shape::signatures(element.document()).next().is_some()
}

/// `element` is the message in the parsed text of `inbound`.
pub fn verify<T: Message>(
    inbound: &Inbound,
    element: Node,
    sender: &Sender,
) -> Result<Verified<T>, Refusal> {
    if !claims_signature(inbound, element) {
        return Err(Code::SignatureRequired.into());
    }
    if sender.certificates.is_empty() {
        let offered =
            shape::check_only_signature(element).ok().and_then(|shape| shape.offered_certificate());
        return Err(Refusal::from(Code::CertificateMissing).offered(offered));
    }
    let (message, used_sha1) = match &inbound.query_signature {
        Some(signature) => (T::read(element)?, query::verify(signature, sender)?),
        None => verify_xml(inbound, element, sender)?,
    };
    let issuer = &message.header().issuer;
    if issuer != sender.entity_id {
        return Err(Code::SignatureInvalid.expected(sender.entity_id).received(issuer));
    }
    Ok(Verified { message, used_sha1 })
}

fn verify_xml<T: Message>(
    inbound: &Inbound,
    element: Node,
    sender: &Sender,
) -> Result<(T, bool), Refusal> {
    shape::check_cost(element.document())?;
    let (signed, used_sha1) = signed_text(&inbound.xml, element, sender, &inbound.limits)?;
    Ok((T::read(signed.parse()?.root_element())?, used_sha1))
}

/// The signed part of a metadata document whose root is signed by one of the sender's keys.
pub fn verify_document(
    xml: &XmlText,
    sender: &Sender,
    limits: &Limits,
) -> Result<XmlText, Refusal> {
    let document = xml.parse()?;
    if shape::signatures(&document).next().is_none() {
        return Err(Code::SignatureRequired.into());
    }
    signed_text(xml, document.root_element(), sender, limits).map(|(signed, _)| signed)
}

fn signed_text(
    xml: &XmlText,
    element: Node,
    sender: &Sender,
    limits: &Limits,
) -> Result<(XmlText, bool), Refusal> {
    let shape = shape::check_only_signature(element)?;
    shape.algorithms.check_allowed(sender.allow_sha1)?;
    let signed = (sender.certificates.iter())
        .find_map(|certificate| xmlsec::signed_bytes(xml, &shape, certificate))
        .ok_or_else(|| mismatch(sender, shape.offered_certificate().as_ref()))?;
    // Canonical form can be longer than what it was made from.
    Ok((
        XmlText::decode(
            signed.as_bytes(),
            &Limits { bytes: limits.bytes.saturating_mul(4), ..*limits },
        )?,
        shape.algorithms.uses_sha1(),
    ))
}

fn mismatch(sender: &Sender, offered: Option<&Certificate>) -> Refusal {
    let describe = |certificate: &Certificate| {
        let summary = certificate.summary();
        format!("{} ({}, SHA-256 {})", summary.subject, summary.key, summary.sha256)
    };
    let refusal = Code::SignatureInvalid.expected_one_of(sender.certificates.iter().map(describe));
    match offered {
        Some(offered) if sender.certificates.contains(offered) => {
            refusal.received("a registered certificate, over content that it did not sign")
        }
        Some(offered) => refusal
            .received(format!("another certificate: {}", describe(offered)))
            .offered(Some(offered.clone())),
        None => refusal.received("a signature by another key, or over other content"),
    }
}
