//! Writing a `Response` and its `Assertion` (Core 3.3.3, Profiles 4.1.4.2).

use super::encrypt::encrypt;
use super::sign::{Signer, sign};
use super::status::Status;
use super::xml::Element;
use crate::crypto::{self, random_id};
use crate::model::app::{App, Sign};
use crate::model::attribute::Attribute;
use crate::model::certificate::Certificate;
use crate::model::endpoint::{Binding, Recipient};
use crate::model::event::Released;
use crate::model::name_id::{NameId, NameIdFormat};
use crate::model::session::Session;
use crate::model::{Timestamp, minutes};

pub const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";

/// Who answers whom, and when.
#[derive(Clone, Copy)]
pub struct Reply<'a> {
    pub issuer: &'a str,
    pub app: &'a App,
    pub recipient: &'a Recipient,
    pub in_response_to: Option<&'a str>,
    pub now: Timestamp,
}

/// What an assertion vouches for.
pub struct Statement<'a> {
    pub released: &'a Released,
    pub session: &'a Session,
    pub context_class: &'a str,
    pub consent: Option<Consent>,
}

/// Core 8.4.
#[derive(Clone, Copy)]
pub enum Consent {
    Explicit,
    Prior,
}

impl Reply<'_> {
    /// The assertion is signed first and encrypted then, so that only the SP sees who signed what.
    pub fn success(
        &self,
        statement: &Statement,
        signer: &Signer,
        encrypt_to: Option<&Certificate>,
    ) -> crypto::Result<Element> {
        let settings = &self.app.settings;
        let mut assertion = self.assertion(statement)?;
        if settings.sign != Sign::Response {
            assertion = sign(assertion, signer)?;
        }
        if let Some(certificate) = encrypt_to {
            assertion = encrypt(
                &assertion,
                certificate,
                settings.encryption_cipher,
                settings.key_transport,
            )?;
        }
        let response = self.granted(statement)?.child(assertion);
        if settings.sign == Sign::Assertion { Ok(response) } else { self.signed(response, signer) }
    }

    /// No SP accepts it, so it is safe to show.
    pub fn unsigned(&self, statement: &Statement) -> crypto::Result<Element> {
        Ok(self.granted(statement)?.child(self.assertion(statement)?))
    }

    /// Signed whatever the app's choice, since there is no assertion to sign instead.
    pub fn refusal(&self, status: &Status, signer: &Signer) -> crypto::Result<Element> {
        self.signed(self.response(status)?, signer)
    }

    /// By Redirect, the query is signed instead.
    fn signed(&self, response: Element, signer: &Signer) -> crypto::Result<Element> {
        if self.recipient.binding() == Binding::Redirect {
            Ok(response)
        } else {
            sign(response, signer)
        }
    }

    fn granted(&self, statement: &Statement) -> crypto::Result<Element> {
        let consent = statement.consent.map(|consent| match consent {
            Consent::Explicit => "urn:oasis:names:tc:SAML:2.0:consent:current-explicit",
            Consent::Prior => "urn:oasis:names:tc:SAML:2.0:consent:prior",
        });
        Ok(self.response(&Status::SUCCESS)?.attr_if("Consent", consent))
    }

    fn response(&self, status: &Status) -> crypto::Result<Element> {
        Ok(issued("samlp:Response", self.now)?
            .attr("Destination", self.recipient.url())
            .attr_if("InResponseTo", self.in_response_to)
            .child(Element::new("saml:Issuer").text(self.issuer))
            .child(status.element()))
    }

    fn assertion(&self, statement: &Statement) -> crypto::Result<Element> {
        let settings = &self.app.settings;
        let end =
            self.now + self.app.token_lifetime() + minutes(settings.not_on_or_after_skew_minutes);
        let confirmation = Element::new("saml:SubjectConfirmation").attr("Method", BEARER).child(
            Element::new("saml:SubjectConfirmationData")
                .attr_if("InResponseTo", self.in_response_to)
                .attr("NotOnOrAfter", end)
                .attr("Recipient", self.recipient.url()),
        );
        let name_id = name_id(&statement.released.name_id, self.issuer, self.app);
        let audiences = self.app.audiences().map(|name| Element::new("saml:Audience").text(name));
        let conditions = Element::new("saml:Conditions")
            .attr("NotBefore", self.now - minutes(settings.not_before_skew_minutes))
            .attr("NotOnOrAfter", end)
            .child(Element::new("saml:AudienceRestriction").children(audiences));

        let assertion = issued("saml:Assertion", self.now)?
            .child(Element::new("saml:Issuer").text(self.issuer))
            .child(Element::new("saml:Subject").child(name_id).child(confirmation))
            .child(conditions)
            .child(self.authn_statement(statement));
        Ok(match statement.released.attributes.as_slice() {
            // The schema forbids an empty statement.
            [] => assertion,
            attributes => assertion
                .declaring_xs()
                .child(Element::new("saml:AttributeStatement").children(
                    attributes.iter().map(|each| attribute(each, self.issuer, self.app)),
                )),
        })
    }

    fn authn_statement(&self, Statement { session, context_class, .. }: &Statement) -> Element {
        let class = Element::new("saml:AuthnContextClassRef").text(*context_class);
        Element::new("saml:AuthnStatement")
            .attr("AuthnInstant", session.authenticated_at)
            .attr("SessionIndex", session.index_for(&self.app.id))
            .attr("SessionNotOnOrAfter", session.ends_at)
            .child(Element::new("saml:SubjectLocality").attr("Address", &session.address))
            .child(Element::new("saml:AuthnContext").child(class))
    }
}

/// An element with the three attributes that every message and assertion has.
pub(super) fn issued(name: &'static str, now: Timestamp) -> crypto::Result<Element> {
    Ok(Element::new(name).attr("ID", random_id()?).attr("IssueInstant", now).attr("Version", "2.0"))
}

pub(super) fn name_id(name_id: &NameId, issuer: &str, app: &App) -> Element {
    // Only these formats are scoped to a pair of parties (Core 8.3.7, 8.3.8).
    let is_scoped = NameIdFormat::OPAQUE.contains(&name_id.format);
    Element::new("saml:NameID")
        .attr("Format", name_id.format.uri())
        .attr_if("NameQualifier", is_scoped.then_some(issuer))
        .attr_if("SPNameQualifier", is_scoped.then_some(&app.sp.entity_id))
        .text(&name_id.value)
}

fn attribute(attribute: &Attribute, issuer: &str, app: &App) -> Element {
    let value = |text: &String| match Element::new("saml:AttributeValue") {
        holder if attribute.holds_name_ids => holder.child(name_id(
            &NameId { format: NameIdFormat::Persistent, value: text.clone() },
            issuer,
            app,
        )),
        holder => holder.attr("xsi:type", "xs:string").text(text),
    };
    Element::new("saml:Attribute")
        .attr("Name", &attribute.name)
        .attr_if("NameFormat", attribute.name_format.as_ref())
        .attr_if("FriendlyName", attribute.friendly_name.as_ref())
        .children(attribute.values.iter().map(value))
}
