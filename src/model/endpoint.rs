//! An SP's endpoints, and the choice of the one that a response goes to.

use serde::{Deserialize, Serialize};

use super::app::App;
use super::refusal::{Code, Refusal};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Binding {
    #[default]
    Post,
    Redirect,
    Artifact,
    Soap,
    Paos,
}

impl Binding {
    pub const fn uri(self) -> &'static str {
        match self {
            Self::Post => "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST",
            Self::Redirect => "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect",
            Self::Artifact => "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact",
            Self::Soap => "urn:oasis:names:tc:SAML:2.0:bindings:SOAP",
            Self::Paos => "urn:oasis:names:tc:SAML:2.0:bindings:PAOS",
        }
    }

    /// For people to read.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Post => "POST",
            Self::Redirect => "Redirect",
            Self::Artifact => "Artifact",
            Self::Soap => "SOAP",
            Self::Paos => "PAOS",
        }
    }

    pub fn from_uri(uri: &str) -> Option<Self> {
        [Self::Post, Self::Redirect, Self::Artifact, Self::Soap, Self::Paos]
            .into_iter()
            .find(|binding| binding.uri() == uri)
    }
}

/// An assertion consumer service.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Acs {
    pub url: String,
    #[serde(default)]
    pub binding: Binding,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index: Option<u16>,
    /// Leaving it out is not the same as `false` (Metadata 2.2.3).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default: Option<bool>,
}

impl Acs {
    pub fn new(url: &str, binding: Binding) -> Self {
        Self { url: url.to_owned(), binding, index: None, default: None }
    }
}

/// A single logout service.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Slo {
    pub url: String,
    pub binding: Binding,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub response_url: Option<String>,
}

/// What a request says about where its response should go.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct AcsWish {
    pub url: Option<String>,
    pub index: Option<u16>,
    pub binding: Option<String>,
}

/// A registered endpoint that can take a response. Only [`Recipient::choose`] makes one.
#[derive(Debug, Clone)]
pub struct Recipient {
    url: String,
    binding: Binding,
}

impl Recipient {
    /// Where no endpoint has the wished binding this still gives one, so that the SP can be told.
    pub fn choose(app: &App, wish: &AcsWish) -> Result<Self, Refusal> {
        let usable = || app.sp.acs.iter().filter(|acs| app.takes_responses_by(acs.binding));
        let named: Vec<&Acs> = usable()
            .filter(|acs| wish.url.as_ref().is_none_or(|url| *url == acs.url))
            .filter(|acs| wish.index.is_none_or(|index| Some(index) == acs.index))
            .collect();
        let mut bound = named.clone();
        bound.retain(|acs| wish.binding.as_deref() == Some(acs.binding.uri()));
        match default_of(&bound).or(default_of(&named)) {
            Some(acs) => Ok(Self { url: acs.url.clone(), binding: acs.binding }),
            None => Err(not_registered(usable(), wish)),
        }
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub const fn binding(&self) -> Binding {
        self.binding
    }
}

/// Metadata 2.2.3.
fn default_of<'a>(endpoints: &[&'a Acs]) -> Option<&'a Acs> {
    endpoints.iter().copied().min_by_key(|acs| match acs.default {
        Some(true) => 0,
        None => 1,
        Some(false) => 2,
    })
}

fn not_registered<'a>(usable: impl Iterator<Item = &'a Acs>, wish: &AcsWish) -> Refusal {
    let indexed = |index: Option<u16>, url: &str| match index {
        Some(index) => format!("index {index}: {url}"),
        None => url.to_owned(),
    };
    match (&wish.url, wish.index) {
        (Some(url), None) => {
            Code::AcsNotRegistered.expected_one_of(usable.map(|acs| &acs.url)).received(url)
        }
        (url, index) => Code::AcsIndexUnknown
            .expected_one_of(usable.map(|acs| indexed(acs.index, &acs.url)))
            .received(indexed(index, url.as_deref().unwrap_or("no URL"))),
    }
}
