//! The protocol, with no I/O, clock or database.
//!
//! Comments cite the OASIS SAML 2.0 documents as Core, Bindings, Profiles and Metadata.

pub mod artifact;
pub mod authn_context;
pub mod authn_request;
pub mod binding;
pub mod encrypt;
pub mod idp_metadata;
pub mod logout;
pub mod message;
pub mod response;
pub mod sign;
pub mod soap;
pub mod sp_metadata;
pub mod status;
pub mod test_sp;
pub mod verify;
pub mod xml;

use crate::model::refusal::{Code, Refusal};

pub mod ns {
    pub const ASSERTION: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
    pub const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
    pub const METADATA: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
    pub const METADATA_UI: &str = "urn:oasis:names:tc:SAML:metadata:ui";
    pub const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
    pub const EXC_C14N: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
    pub const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
    pub const XENC11: &str = "http://www.w3.org/2009/xmlenc11#";
    pub const ALGORITHMS: &str = "urn:oasis:names:tc:SAML:metadata:algsupport";
    pub const ASYNC_LOGOUT: &str = "urn:oasis:names:tc:SAML:2.0:protocol:ext:async-slo";
    pub const SHIBBOLETH: &str = "urn:mace:shibboleth:metadata:1.0";
    pub const SOAP: &str = "http://schemas.xmlsoap.org/soap/envelope/";
    pub const SCHEMA: &str = "http://www.w3.org/2001/XMLSchema";
    pub const SCHEMA_INSTANCE: &str = "http://www.w3.org/2001/XMLSchema-instance";
}

/// How much of a message is read before it is refused.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub bytes: usize,
    pub depth: usize,
    pub relay_state_bytes: usize,
}

impl Limits {
    pub fn too_large(&self) -> Refusal {
        Code::MessageTooLarge.expected(format!("at most {} bytes", self.bytes))
    }

    /// The largest form that could hold a message within the limits, were every byte escaped.
    pub const fn form_bytes(&self) -> usize {
        self.bytes * 9 / 2 + self.relay_state_bytes * 3 + 4096
    }
}
