//! The first-run page. Its link's token is its only guard, and also stands in for a form token.

use actix_web::HttpRequest;
use actix_web::http::{Method, StatusCode};
use actix_web::web::{Data, Payload};
use serde_json::json;

use super::account::{new_password, new_password_fields};
use super::cookies::Jar;
use super::editor::{Editor, Kind, field};
use super::error::Error;
use super::form::{Form, query};
use super::signed_in::{Outcome, respond};
use super::view::View;
use super::{Reply, State, admin};
use crate::crypto::PlainToken;
use crate::model::user::UserPatch;
use crate::service::{self, Visit, setup};
use crate::settings::routes;

pub async fn page(
    state: Data<State>,
    request: HttpRequest,
    visit: Visit,
    payload: Payload,
) -> Reply {
    let token = PlainToken::presented(Form::of_query(&request).text("token"));
    let (presented, now) = (token.clone(), visit.now);
    if let Err(Error::Service(service::Error::NotFound(_))) =
        state.run(move |idp| setup::check(idp, &presented, now)).await
    {
        let text = "It was used, or is over a day old. If there is still no admin, restart Sealgate for a new one.";
        return state.pages.render(
            "message",
            StatusCode::NOT_FOUND,
            json!({ "title": "This link no longer works", "text": text }),
        );
    }
    let frame = json!({ "csrf": "", "here": routes::SETUP.to_owned() + &query([("token", token.expose())]) });
    let view = View::new("Create the first admin")
        .lead("This account opens the console, where you add apps and people.");
    let editor = Editor::new("Create admin")
        .fields([
            field("username", "Username", "", Kind::Text),
            field("email", "Email", "Optional.", Kind::Text),
        ])
        .fields(new_password_fields(&state.idp));
    if request.method() != Method::POST {
        return respond(&state, editor.show(view, &json!({})).into(), "solo", frame);
    }

    let form = Form::read(payload, 16 * 1024).await?;
    let patch =
        new_password(&json!({ "password": form.text("password"), "again": form.text("again") }))
            .map(|password| UserPatch {
                username: form.text("username").to_owned(),
                email: Some(form.text("email").to_owned()),
                password: Some(password),
                ..Default::default()
            });
    let turn = state.hashes.turn().await?;
    let created = state.run(move |idp| {
        let _turn = turn;
        setup::create_admin(idp, &token, patch?, &visit)
    });
    match created.await {
        Ok(session) => {
            let mut response = respond(&state, Outcome::Go(admin::HOME.to_owned()), "solo", frame)?;
            Jar::Session.set(&state.idp.settings.public_url, &mut response, &session)?;
            Ok(response)
        }
        Err(Error::Service(service::Error::Invalid(fault))) => respond(
            &state,
            editor.refuse(view, &form, &fault, StatusCode::UNPROCESSABLE_ENTITY),
            "solo",
            frame,
        ),
        Err(error) => Err(error),
    }
}
