//! Writing our own metadata (Metadata 2.4.3). It lists only what works.

use super::ns;
use super::sign::key_info;
use super::xml::Element;
use crate::model::certificate::Certificate;
use crate::model::endpoint::Binding;
use crate::model::name_id::NameIdFormat;

pub struct IdpMetadata {
    pub entity_id: String,
    pub login_url: String,
    pub artifact_url: String,
    pub certificate: Certificate,
    pub name_id_formats: Vec<NameIdFormat>,
    pub wants_signed_requests: bool,
}

impl IdpMetadata {
    pub fn to_xml(&self) -> String {
        let endpoint = |name, binding: Binding, url| {
            Element::new(name).attr("Binding", binding.uri()).attr("Location", url)
        };
        let format = |format: &NameIdFormat| Element::new("md:NameIDFormat").text(format.uri());
        let role = Element::new("md:IDPSSODescriptor")
            .attr("WantAuthnRequestsSigned", self.wants_signed_requests)
            .attr("protocolSupportEnumeration", ns::PROTOCOL)
            .child(
                Element::new("md:KeyDescriptor")
                    .attr("use", "signing")
                    .child(key_info(&self.certificate)),
            )
            .child(
                endpoint("md:ArtifactResolutionService", Binding::Soap, &self.artifact_url)
                    .attr("index", 0),
            )
            .children(self.name_id_formats.iter().map(format))
            .child(endpoint("md:SingleSignOnService", Binding::Redirect, &self.login_url))
            .child(endpoint("md:SingleSignOnService", Binding::Post, &self.login_url));
        Element::new("md:EntityDescriptor").attr("entityID", &self.entity_id).child(role).to_xml()
    }
}
