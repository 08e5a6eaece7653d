//! Our cookies. All are HttpOnly and SameSite=Lax, and Secure under https.

use actix_web::cookie::time::Duration;
use actix_web::cookie::{Cookie, SameSite};
use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse};

use super::error::Error;
use crate::crypto::PlainToken;
use crate::settings::PublicUrl;

#[derive(Clone, Copy)]
pub enum Jar {
    Session,
    /// What the login form's token is checked against.
    Form,
    /// Marks a browser that has logged in, for the throttle.
    Browser,
    /// The request that the demo app is waiting for.
    DemoRequest,
}

impl Jar {
    /// Browsers let only this very host set a `__Host-` cookie, but demand the path `/` for it.
    fn name(self, url: &PublicUrl) -> String {
        let guard = match (url.is_https(), url.prefix()) {
            (false, _) => "",
            (true, "") => "__Host-",
            (true, _) => "__Secure-",
        };
        let name = match self {
            Self::Session => "session",
            Self::Form => "form",
            Self::Browser => "browser",
            Self::DemoRequest => "demo",
        };
        format!("{guard}sealgate_{name}")
    }

    /// Reads the header itself: a neighbouring site's malformed cookie must not hide ours.
    pub fn get(self, url: &PublicUrl, request: &HttpRequest) -> Option<PlainToken> {
        let start = format!("{}=", self.name(url));
        (request.headers().get_all(header::COOKIE))
            .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'))
            .find_map(|pair| pair.trim_ascii().strip_prefix(start.as_bytes()))
            .and_then(|value| std::str::from_utf8(value).ok())
            .filter(|value| !value.is_empty())
            .map(PlainToken::presented)
    }

    pub fn set(
        self,
        url: &PublicUrl,
        response: &mut HttpResponse,
        value: &PlainToken,
    ) -> Result<(), Error> {
        let mut cookie = self.cookie(url, value.expose());
        if matches!(self, Self::Browser) {
            cookie.set_max_age(Duration::days(365));
        }
        response.add_cookie(&cookie).map_err(Error::internal)
    }

    pub fn clear(self, url: &PublicUrl, response: &mut HttpResponse) -> Result<(), Error> {
        response.add_removal_cookie(&self.cookie(url, "")).map_err(Error::internal)
    }

    fn cookie<'a>(self, url: &'a PublicUrl, value: &'a str) -> Cookie<'a> {
        Cookie::build(self.name(url), value)
            .path(if url.prefix().is_empty() { "/" } else { url.prefix() })
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(url.is_https())
            .finish()
    }
}
