//! Reading an `AuthnRequest` (Core 3.4.1).

use roxmltree::Node;

use super::message::{Header, Message, flag, optional};
use super::ns;
use super::response::BEARER;
use super::xml::NodeExt;
use crate::model::endpoint::AcsWish;
use crate::model::refusal::Refusal;
use crate::model::sign_in::{Comparison, RequestedContext, RequestedSubject, SignInRequest};
use crate::model::text::clip;

/// What is read here may be stored. No value past these bounds could match anything of ours.
const MAX_VALUE_BYTES: usize = 2048;
const MAX_CLASS_BYTES: usize = 256;
const MAX_CLASSES: usize = 32;

#[derive(Debug)]
pub struct AuthnRequest {
    pub header: Header,
    pub request: SignInRequest,
}

impl Message for AuthnRequest {
    const NAME: &'static str = "AuthnRequest";

    fn read_body(header: Header, element: Node) -> Result<Self, Refusal> {
        let policy = element.at_most_one(ns::PROTOCOL, "NameIDPolicy")?;
        let subject = element.at_most_one(ns::ASSERTION, "Subject")?;
        let context = element.at_most_one(ns::PROTOCOL, "RequestedAuthnContext")?;
        let request = SignInRequest {
            id: Some(header.id.clone()),
            is_signed: false,
            relay_state: None,
            acs: AcsWish {
                url: value(element, "AssertionConsumerServiceURL"),
                index: optional(element, "AssertionConsumerServiceIndex", |n| n.parse().ok())?,
                binding: value(element, "ProtocolBinding"),
            },
            force_authn: flag(element, "ForceAuthn")?,
            is_passive: flag(element, "IsPassive")?,
            name_id_format: policy.and_then(|policy| value(policy, "Format")),
            sp_name_qualifier: policy.and_then(|policy| value(policy, "SPNameQualifier")),
            subject: subject.map(read_subject).transpose()?.flatten(),
            context: context.map(read_context).transpose()?.flatten(),
        };
        Ok(Self { header, request })
    }

    fn header(&self) -> &Header {
        &self.header
    }
}

fn value(element: Node, name: &str) -> Option<String> {
    element.attr(name).map(|text| clip(text, MAX_VALUE_BYTES))
}

fn read_subject(subject: Node) -> Result<Option<RequestedSubject>, Refusal> {
    let is_unreadable = |part: Node| {
        part.is(ns::ASSERTION, "EncryptedID")
            || part.is(ns::ASSERTION, "BaseID")
            || (part.is(ns::ASSERTION, "SubjectConfirmation")
                && part.attr("Method").is_some_and(|method| method != BEARER))
    };
    if subject.elements().any(is_unreadable) {
        return Ok(Some(RequestedSubject::Unreadable));
    }
    let Some(name_id) = subject.at_most_one(ns::ASSERTION, "NameID")? else { return Ok(None) };
    let name = clip(&name_id.whole_text(), MAX_VALUE_BYTES);
    let [format, idp, sp] =
        ["Format", "NameQualifier", "SPNameQualifier"].map(|name| value(name_id, name));
    Ok((!name.is_empty()).then_some(RequestedSubject::Named { value: name, format, idp, sp }))
}

fn read_context(context: Node) -> Result<Option<RequestedContext>, Refusal> {
    let comparison =
        optional(context, "Comparison", |word| match word.to_ascii_lowercase().as_str() {
            "exact" => Some(Comparison::Exact),
            "minimum" => Some(Comparison::Minimum),
            "better" => Some(Comparison::Better),
            "maximum" => Some(Comparison::Maximum),
            _ => None,
        })?;
    let classes: Vec<String> = (context.all(ns::ASSERTION, "AuthnContextClassRef"))
        .map(|class| clip(&class.whole_text(), MAX_CLASS_BYTES))
        .filter(|class| !class.is_empty())
        .take(MAX_CLASSES)
        .collect();
    let asks_nothing = context.whole_text().is_empty();
    let comparison = comparison.unwrap_or(Comparison::Exact);
    Ok((!asks_nothing).then_some(RequestedContext { comparison, classes }))
}
