//! How an assertion names its subject (Core 8.3).

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct NameId {
    pub format: NameIdFormat,
    pub value: String,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NameIdFormat {
    #[default]
    Persistent,
    Transient,
    Email,
    X509SubjectName,
    Unspecified,
    Kerberos,
}

impl NameIdFormat {
    pub const ALL: [Self; 6] = [
        Self::Persistent,
        Self::Transient,
        Self::Email,
        Self::X509SubjectName,
        Self::Unspecified,
        Self::Kerberos,
    ];

    /// The formats that give nothing away about the user of a pairwise app.
    pub const OPAQUE: [Self; 2] = [Self::Persistent, Self::Transient];

    pub const fn uri(self) -> &'static str {
        match self {
            Self::Persistent => "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent",
            Self::Transient => "urn:oasis:names:tc:SAML:2.0:nameid-format:transient",
            Self::Email => "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress",
            Self::X509SubjectName => "urn:oasis:names:tc:SAML:1.1:nameid-format:X509SubjectName",
            Self::Unspecified => "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified",
            Self::Kerberos => "urn:oasis:names:tc:SAML:2.0:nameid-format:kerberos",
        }
    }

    pub const fn label(self) -> &'static str {
        match self {
            Self::Persistent => "Persistent",
            Self::Transient => "Transient",
            Self::Email => "Email address",
            Self::X509SubjectName => "X.509 subject name",
            Self::Unspecified => "Unspecified",
            Self::Kerberos => "Kerberos",
        }
    }

    /// `unspecified` says no more than giving no format does.
    pub fn specific(uri: &Option<String>) -> Option<&str> {
        uri.as_deref().filter(|uri| Self::from_uri(uri) != Some(Self::Unspecified))
    }

    pub fn from_uri(uri: &str) -> Option<Self> {
        // Core's own text misspells this one with 2.0, and SPs copy it.
        if uri == "urn:oasis:names:tc:SAML:2.0:nameid-format:unspecified" {
            return Some(Self::Unspecified);
        }
        Self::ALL.into_iter().find(|format| format.uri() == uri)
    }
}
