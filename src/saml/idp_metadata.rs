//! Writing our own metadata (Metadata 2.4.3). It lists only what works.

use super::ns;
use super::sign::{Signer, key_info, sign};
use super::verify::algorithm::{digest_uri, signature_uri};
use super::xml::Element;
use crate::crypto;
use crate::model::certificate::Certificate;
use crate::model::endpoint::Binding;
use crate::model::key::Hash;
use crate::model::name_id::NameIdFormat;
use crate::model::organisation::{Contact, Organisation};
use crate::model::{Timestamp, days};

pub struct IdpMetadata {
    pub entity_id: String,
    pub login_url: String,
    pub logout_url: String,
    pub artifact_url: String,
    /// The one in use.
    pub certificate: Certificate,
    /// Those that were in use, or will be.
    pub other_certificates: Vec<Certificate>,
    pub name_id_formats: Vec<NameIdFormat>,
    pub wants_signed_requests: bool,
    pub organisation: Organisation,
}

impl IdpMetadata {
    pub fn to_xml(&self) -> String {
        self.element().to_xml()
    }

    /// A signature vouches for ever unless the document says when it ends.
    pub fn to_signed_xml(&self, signer: &Signer, now: Timestamp) -> crypto::Result<String> {
        let element =
            self.element().attr("ID", crypto::random_id()?).attr("validUntil", now + days(14));
        Ok(sign(element, signer)?.to_xml())
    }

    /// Only the endpoints and the keys, for the built-in SP.
    pub fn bare(self) -> Self {
        Self { organisation: Organisation::default(), ..self }
    }

    fn element(&self) -> Element {
        let about = &self.organisation;
        let endpoint = |name, binding: Binding, url| {
            Element::new(name).attr("Binding", binding.uri()).attr("Location", url)
        };
        let key = |certificate| {
            Element::new("md:KeyDescriptor").attr("use", "signing").child(key_info(certificate))
        };
        let logout = |binding| {
            endpoint("md:SingleLogoutService", binding, &self.logout_url)
                .attr("aslo:supportsAsynchronous", true)
        };
        let role = Element::new("md:IDPSSODescriptor")
            .attr("WantAuthnRequestsSigned", self.wants_signed_requests)
            .attr("protocolSupportEnumeration", ns::PROTOCOL)
            .attr_if("errorURL", given(&about.error_url))
            .children(role_extensions(about))
            .children([&self.certificate].into_iter().chain(&self.other_certificates).map(key))
            .child(
                endpoint("md:ArtifactResolutionService", Binding::Soap, &self.artifact_url)
                    .attr("index", 0),
            )
            .children([Binding::Redirect, Binding::Post, Binding::Soap].map(logout))
            .children(
                self.name_id_formats
                    .iter()
                    .map(|format| Element::new("md:NameIDFormat").text(format.uri())),
            )
            .child(endpoint("md:SingleSignOnService", Binding::Redirect, &self.login_url))
            .child(endpoint("md:SingleSignOnService", Binding::Post, &self.login_url));
        Element::new("md:EntityDescriptor")
            .attr("entityID", &self.entity_id)
            .child(algorithms())
            .child(role)
            .children(about.contacts.iter().map(contact))
    }
}

fn given(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

/// SHA-1 is accepted where it is allowed, but never asked for.
fn algorithms() -> Element {
    let hashes = [Hash::Sha256, Hash::Sha384, Hash::Sha512];
    let method = |name, uri| Element::new(name).attr("Algorithm", uri);
    let signatures =
        [false, true].into_iter().flat_map(|is_ec| hashes.map(|hash| signature_uri(is_ec, hash)));
    Element::new("md:Extensions")
        .children(hashes.map(|hash| method("alg:DigestMethod", digest_uri(hash))))
        .children(signatures.map(|uri| method("alg:SigningMethod", uri)))
}

fn role_extensions(about: &Organisation) -> Option<Element> {
    let name = given(&about.display_name)
        .map(|name| Element::new("mdui:DisplayName").attr("xml:lang", "en").text(name));
    let size = |pixels: Option<u32>| pixels.unwrap_or(64).max(1);
    let logo = given(&about.logo_url).map(|url| {
        Element::new("mdui:Logo")
            .attr("height", size(about.logo_height))
            .attr("width", size(about.logo_width))
            .text(url)
    });
    let info = (name.is_some() || logo.is_some())
        .then(|| Element::new("mdui:UIInfo").children(name).children(logo));
    let scope = given(&about.scope)
        .map(|scope| Element::new("shibmd:Scope").attr("regexp", false).text(scope));
    (scope.is_some() || info.is_some())
        .then(|| Element::new("md:Extensions").children(scope).children(info))
}

fn contact(contact: &Contact) -> Element {
    Element::new("md:ContactPerson")
        .attr("contactType", &contact.kind)
        .children(given(&contact.name).map(|name| Element::new("md:GivenName").text(name)))
        .child(Element::new("md:EmailAddress").text(format!("mailto:{}", contact.email)))
}
