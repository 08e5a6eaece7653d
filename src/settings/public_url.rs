use url::{Position, Url};

use crate::model::Invalid;

/// Paths below the public URL.
pub mod routes {
    pub const METADATA: &str = "/saml2/idp/metadata";
    pub const SIGN_IN: &str = "/saml2/idp/login";
    pub const LAUNCH: &str = "/saml2/idp/launch";
    pub const ARTIFACT: &str = "/saml2/idp/artifact";
    pub const SINGLE_LOGOUT: &str = "/saml2/idp/logout";
    pub const CONSENT: &str = "/consent";
    pub const LOGIN: &str = "/login";
    pub const LOGOUT: &str = "/logout";
    pub const ACCOUNT: &str = "/account";
    pub const PASSWORD: &str = "/account/password";
    pub const SECOND_FACTOR: &str = "/second-factor";
    pub const FACTORS: &str = "/account/second-factors";
    pub const RESET: &str = "/reset";
    pub const NEW_PASSWORD: &str = "/reset/password";
    pub const SETUP: &str = "/setup";
    pub const DEMO: &str = "/demo";
    pub const DEMO_ACS: &str = "/demo/acs";
}

/// Where browsers find us. Every URL that we emit or compare comes from it, never from `Host`.
#[derive(Debug, Clone)]
pub struct PublicUrl(Url);

impl PublicUrl {
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let fail = |problem: &str| Invalid::new("public_url", problem);
        let url = (Url::parse(text).ok().filter(|url| ["http", "https"].contains(&url.scheme())))
            .ok_or_else(|| fail("must be an http:// or https:// URL"))?;
        if url.authority().contains('@') || url.query().is_some() || url.fragment().is_some() {
            return Err(fail("must have no user name, query or fragment"));
        }
        let is_plain =
            url.path().bytes().all(|b| b.is_ascii_alphanumeric() || b"/-_.~".contains(&b));
        if !is_plain || url.path().contains("//") {
            return Err(fail(
                "may have only letters, digits, '-', '_', '.' and '~' between the slashes of its path",
            ));
        }
        Ok(Self(url))
    }

    /// Empty, or a path with no slash at its end.
    pub fn prefix(&self) -> &str {
        self.0.path().trim_end_matches('/')
    }

    /// The full URL of a route.
    pub fn to(&self, route: &str) -> String {
        [&self.0[..Position::BeforePath], self.prefix(), route].concat()
    }

    /// A link to a route from one of our own pages.
    pub fn path(&self, route: &str) -> String {
        [self.prefix(), route].concat()
    }

    pub fn is_https(&self) -> bool {
        self.0.scheme() == "https"
    }

    pub fn host(&self) -> &str {
        self.0.host_str().unwrap_or_default()
    }

    pub fn host_and_port(&self) -> &str {
        self.0.authority()
    }

    pub fn is_loopback(&self) -> bool {
        crate::model::text::is_loopback(&self.0)
    }
}
