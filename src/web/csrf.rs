//! Proof that a form was filled in on a page of ours.

use actix_web::HttpRequest;

use super::State;
use super::error::Error;
use super::form::Form;
use crate::crypto::{self, PlainToken};
use crate::model::session::Session;

/// What a form's token is bound to: something that another site can neither read nor choose.
#[derive(Clone, Copy)]
pub enum Bound<'a> {
    /// Before login. It outlasts a login, so the form in a second tab still works.
    ToCookie(&'a PlainToken),
    ToSession(&'a Session),
}

impl Bound<'_> {
    pub fn token(self, state: &State) -> Result<String, Error> {
        let parts = match self {
            Self::ToCookie(cookie) => ["form by cookie", cookie.expose()],
            Self::ToSession(session) => ["form by session", &session.id],
        };
        Ok(state.idp.keyring.tag(&parts)?)
    }

    pub fn accepts(self, state: &State, request: &HttpRequest, form: &Form) -> Result<bool, Error> {
        // A sibling domain can plant cookies, but cannot make the browser lie about this.
        let site = request.headers().get("sec-fetch-site");
        let is_ours = site.is_none_or(|site| site == "same-origin" || site == "none");
        Ok(is_ours && crypto::same(form.text("csrf").as_bytes(), self.token(state)?.as_bytes()))
    }
}
