//! The form that sets a password from a single-use link, whose token also stands in for a form token.

use std::sync::Arc;

use actix_web::http::{Method, StatusCode};
use actix_web::web::Payload;
use actix_web::{HttpRequest, HttpResponse};
use serde_json::json;

use super::State;
use super::editor::Editor;
use super::error::Error;
use super::form::{Form, query};
use super::signed_in::respond;
use super::user_fields::{new_password, new_password_fields};
use super::view::View;
use crate::crypto::PlainToken;
use crate::model::Secret;
use crate::service::{self, Idp};

pub fn token_of(request: &HttpRequest) -> PlainToken {
    PlainToken::presented(Form::of_query(request).text("token"))
}

/// The fields for the password go after the editor's own.
pub struct LinkForm {
    pub route: &'static str,
    pub view: View,
    pub editor: Editor,
}

impl LinkForm {
    /// What `save` gave; or else the form, new or with its fault.
    pub async fn run<T: Send + 'static>(
        self,
        state: &State,
        request: &HttpRequest,
        payload: Payload,
        save: impl FnOnce(&Idp, &PlainToken, &Form, Secret) -> service::Result<T> + Send + 'static,
    ) -> Result<Result<T, HttpResponse>, Error> {
        let (token, editor) =
            (token_of(request), self.editor.fields(new_password_fields(&state.idp)));
        let here = self.route.to_owned() + &query([("token", token.expose())]);
        let show =
            |outcome| respond(state, outcome, "solo", json!({ "csrf": "", "here": here })).map(Err);
        if request.method() != Method::POST {
            return show(editor.show(self.view, &json!({})).into());
        }
        let form = Arc::new(Form::read(payload, 16 * 1024).await?);
        let (turn, sent) = (state.hashes.turn().await?, Arc::clone(&form));
        let saved = state.run(move |idp| {
            let _turn = turn;
            let typed = json!({ "password": sent.text("password"), "again": sent.text("again") });
            save(idp, &token, &sent, new_password(&typed)?)
        });
        match saved.await {
            Err(Error::Service(service::Error::Invalid(fault))) => {
                show(editor.refuse(self.view, &form, &fault, StatusCode::UNPROCESSABLE_ENTITY))
            }
            other => other.map(Ok),
        }
    }
}
