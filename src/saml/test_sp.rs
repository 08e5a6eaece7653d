//! The built-in test SP: samael's, which shares no code with our writer.

use samael::metadata::EntityDescriptor;
use samael::service_provider::ServiceProvider;
use serde::Serialize;

use super::binding::with_query;
use super::ns;
use super::response::issued;
use super::verify::{shape, xmlsec};
use super::xml::{Element, NodeExt, XmlText};
use crate::model::Timestamp;
use crate::model::attribute::Attribute;

pub struct TestSp(ServiceProvider);

/// What the SP read from an assertion that it accepted.
#[derive(Debug, Serialize)]
pub struct Accepted {
    pub name_id: String,
    pub name_id_format: Option<String>,
    pub attributes: Vec<Attribute>,
}

impl TestSp {
    pub fn new(entity_id: &str, acs_url: &str, idp_metadata: &str) -> Result<Self, String> {
        let sp = ServiceProvider {
            entity_id: Some(entity_id.to_owned()),
            acs_url: Some(acs_url.to_owned()),
            idp_metadata: idp_metadata.parse::<EntityDescriptor>().map_err(|e| e.to_string())?,
            ..Default::default()
        };
        // With no certificate, samael would accept anything.
        match sp.idp_signing_certs() {
            Ok(Some(_)) => Ok(Self(sp)),
            _ => Err("the IdP's metadata has no signing certificate".to_owned()),
        }
    }

    /// A new request's ID, and the URL that carries it to the IdP.
    pub fn request(
        &self,
        login_url: &str,
        now: Timestamp,
    ) -> crate::crypto::Result<(String, String)> {
        let request = issued("samlp:AuthnRequest", now)?
            .attr("Destination", login_url)
            .attr_if("AssertionConsumerServiceURL", self.0.acs_url.as_ref())
            .child(Element::new("saml:Issuer").text(self.0.entity_id.clone().unwrap_or_default()));
        let encoded = super::sign::deflated(&request.to_xml());
        let id = request.id().unwrap_or_default().to_owned();
        Ok((id, with_query(login_url, [("SAMLRequest", encoded.as_str())])))
    }

    /// Takes the answer to the request `request_id`, or a sign-in that started at the IdP.
    #[expect(clippy::disallowed_methods, reason = "every signature's shape is checked first")]
    pub fn accept(&self, response: &XmlText, request_id: Option<&str>) -> Result<Accepted, String> {
        let Outline { is_unsolicited, status_message } = check_shape(response)?;
        let sp = ServiceProvider { allow_idp_initiated: is_unsolicited, ..self.0.clone() };
        let assertion = xmlsec::quietly(|| {
            sp.parse_xml_response(response.as_str(), Some(request_id.as_slice()))
        })
        .map_err(|error| match (error, status_message) {
            (samael::service_provider::Error::ResponseBadStatusCode { .. }, Some(message)) => {
                message
            }
            (error, _) => error.to_string(),
        })?;

        let name_id =
            assertion.subject.and_then(|s| s.name_id).ok_or("the assertion has no NameID")?;
        let attributes =
            assertion.attribute_statements.into_iter().flatten().flat_map(|s| s.attributes);
        let attributes = attributes.map(|attribute| Attribute {
            name: attribute.name.unwrap_or_default(),
            name_format: attribute.name_format,
            friendly_name: attribute.friendly_name,
            holds_name_ids: false,
            values: attribute.values.into_iter().map(|v| v.value.unwrap_or_default()).collect(),
        });
        Ok(Accepted {
            name_id: name_id.value,
            name_id_format: name_id.format,
            attributes: attributes.collect(),
        })
    }
}

struct Outline {
    is_unsolicited: bool,
    status_message: Option<String>,
}

/// Only the response and its one assertion may be signed, each once.
fn check_shape(response: &XmlText) -> Result<Outline, String> {
    let explain = |refusal: crate::model::refusal::Refusal| refusal.code.explanation().to_owned();
    let document = response.parse().map_err(explain)?;
    let root = document.root_element();
    let mut signable = vec![root];
    signable.extend(root.at_most_one(ns::ASSERTION, "Assertion").map_err(explain)?);
    for signature in shape::signatures(&document) {
        let place = signable.iter().position(|&parent| signature.parent() == Some(parent));
        let signed = signable.swap_remove(place.ok_or("a signature is out of place")?);
        shape::check(signature, signed).map_err(explain)?;
    }
    let mut messages =
        root.all(ns::PROTOCOL, "Status").flat_map(|s| s.all(ns::PROTOCOL, "StatusMessage"));
    Ok(Outline {
        is_unsolicited: root.descendants().all(|node| node.attr("InResponseTo").is_none()),
        status_message: messages.next().map(NodeExt::whole_text),
    })
}
