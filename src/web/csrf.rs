//! Proof that a form was filled in on a page of ours.

use actix_web::{HttpRequest, HttpResponse};

use super::cookies::Jar;
use super::error::Error;
use super::form::Form;
use super::{Reply, State};
use crate::crypto::{self, PlainToken};
use crate::model::session::Session;

/// What a form's token is bound to: something that another site can neither read nor choose.
#[derive(Clone, Copy)]
pub enum Bound<'a> {
    /// Before login. It outlasts a login, so the form in a second tab still works.
    ToCookie(&'a PlainToken),
    ToSession(&'a Session),
}

/// What the forms before a login are bound to: the browser's cookie, or a new one to be set.
pub struct FormCookie {
    pub value: PlainToken,
    is_new: bool,
}

impl FormCookie {
    pub fn of(state: &State, request: &HttpRequest) -> Result<Self, Error> {
        let existing = Jar::Form.get(&state.idp.settings.public_url, request);
        Ok(Self {
            is_new: existing.is_none(),
            value: existing.map_or_else(PlainToken::generate, Ok).map_err(Error::internal)?,
        })
    }

    pub fn token(&self, state: &State) -> Result<String, Error> {
        Bound::ToCookie(&self.value).token(state)
    }

    pub fn accepts(
        &self,
        state: &State,
        request: &HttpRequest,
        form: &Form,
    ) -> Result<bool, Error> {
        Ok(!self.is_new && Bound::ToCookie(&self.value).accepts(state, request, form)?)
    }

    pub fn set_on(&self, state: &State, mut response: HttpResponse) -> Reply {
        if self.is_new {
            Jar::Form.set(&state.idp.settings.public_url, &mut response, &self.value)?;
        }
        Ok(response)
    }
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
