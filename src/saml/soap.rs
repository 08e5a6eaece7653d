//! SOAP 1.1 envelopes (Bindings 3.2).

use roxmltree::{Document, Node};

use super::ns;
use super::xml::{Element, NodeExt};
use crate::model::refusal::{Code, Refusal};

/// The one element in the body.
pub fn content<'a, 'input>(document: &'a Document<'input>) -> Result<Node<'a, 'input>, Refusal> {
    let root = document.root_element();
    if !root.is(ns::SOAP, "Envelope") {
        return Err(Code::MessageUnexpected
            .expected("a SOAP 1.1 Envelope")
            .received(root.full_name()));
    }
    let body = root.at_most_one(ns::SOAP, "Body")?;
    let mut elements = body.into_iter().flat_map(NodeExt::elements);
    match (elements.next(), elements.next()) {
        (Some(message), None) => Ok(message),
        _ => Err(Code::MessageInvalid.expected("a SOAP Body that holds one message")),
    }
}

pub fn envelope(content: impl Into<Option<Element>>) -> String {
    Element::new("soap:Envelope").child(Element::new("soap:Body").children(content.into())).to_xml()
}

/// Whose fault it is (SOAP 1.1, 4.4.1).
#[derive(Debug, Clone, Copy)]
pub enum Blame {
    Client,
    Server,
}

pub fn fault(blame: Blame, message: &str) -> String {
    let code = match blame {
        Blame::Client => "soap:Client",
        Blame::Server => "soap:Server",
    };
    envelope(
        Element::new("soap:Fault")
            .child(Element::new("faultcode").text(code))
            .child(Element::new("faultstring").text(message)),
    )
}
