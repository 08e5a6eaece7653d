//! Type 0x0004 artifacts (Bindings 3.6.4) and their resolution (Core 3.5).

use data_encoding::BASE64;
use roxmltree::Node;

use super::message::{Header, Message};
use super::response::issued;
use super::sign::{Signer, sign};
use super::status::Status;
use super::xml::{Element, NodeExt};
use super::{ns, soap};
use crate::crypto::{self, HashedToken};
use crate::model::refusal::{Code, Refusal};
use crate::model::text::decode_base64;
use crate::model::{Secret, Timestamp};

/// The type code, then the index of our one resolution service.
const PREFIX: [u8; 4] = [0, 4, 0, 0];

pub struct Artifact([u8; 44]);

impl Artifact {
    pub fn generate(issuer: &str) -> crypto::Result<Self> {
        let mut bytes = crypto::random::<44>()?;
        bytes[..4].copy_from_slice(&PREFIX);
        bytes[4..24].copy_from_slice(&openssl::sha::sha1(issuer.as_bytes()));
        Ok(Self(bytes))
    }

    pub fn parse(text: &Secret) -> Result<Self, Refusal> {
        (decode_base64(text.expose().as_bytes()).filter(|bytes| bytes.starts_with(&PREFIX)))
            .and_then(|bytes| bytes.try_into().ok())
            .map(Self)
            .ok_or_else(|| Code::ArtifactMalformed.expected("44 bytes of type 0x0004, in base64"))
    }

    pub fn to_base64(&self) -> String {
        BASE64.encode(&self.0)
    }

    pub fn hashed(&self) -> HashedToken {
        HashedToken::of(&self.0)
    }
}

#[derive(Debug)]
pub struct ArtifactResolve {
    pub header: Header,
    pub artifact: Secret,
}

impl Message for ArtifactResolve {
    const NAME: &'static str = "ArtifactResolve";

    fn read_body(header: Header, element: Node) -> Result<Self, Refusal> {
        let artifact = (element.at_most_one(ns::PROTOCOL, "Artifact")?)
            .ok_or_else(|| Code::MessageInvalid.expected("an Artifact").received("none"))?;
        Ok(Self { header, artifact: Secret::new(artifact.whole_text()) })
    }

    fn header(&self) -> &Header {
        &self.header
    }
}

pub struct ArtifactResponse<'a> {
    pub issuer: &'a str,
    pub in_response_to: Option<&'a str>,
    pub status: Status,
    /// In canonical form.
    pub message: Option<String>,
}

impl ArtifactResponse<'_> {
    /// Its prefixes differ from those of the message, whose stored text is thus canonical here too.
    pub fn into_envelope(self, signer: &Signer, now: Timestamp) -> crypto::Result<String> {
        let status = ["saml2p:Status", "saml2p:StatusCode", "saml2p:StatusMessage"];
        let response = issued("saml2p:ArtifactResponse", now)?
            .attr_if("InResponseTo", self.in_response_to)
            .child(Element::new("saml2:Issuer").text(self.issuer))
            .child(self.status.element_named(status))
            .embed(self.message.unwrap_or_default());
        sign(response, signer).map(soap::envelope)
    }
}
