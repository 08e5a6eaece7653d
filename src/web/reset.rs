//! Asking for a password link, and using one.

use actix_web::HttpRequest;
use actix_web::http::{Method, StatusCode};
use actix_web::web::{Data, Payload};
use serde_json::json;

use super::account::{new_password, new_password_fields};
use super::csrf::FormCookie;
use super::editor::{Editor, Kind, field};
use super::error::Error;
use super::form::{Form, query};
use super::signed_in::respond;
use super::view::{Link, View};
use super::{Reply, State, steps};
use crate::crypto::PlainToken;
use crate::service::{self, Visit, links, mail};
use crate::settings::routes;

fn say(state: &State, status: StatusCode, title: &str, text: &str) -> Reply {
    let mut view =
        View::new(title).text(text).buttons([Link::new("Go to the login page", routes::LOGIN)]);
    view.status = status;
    respond(state, view.into(), "solo", json!({})).map(steps::with_retry_after)
}

pub async fn ask(
    state: Data<State>,
    request: HttpRequest,
    visit: Visit,
    payload: Payload,
) -> Reply {
    if !state.run(|idp| mail::offers_reset(idp)).await? {
        return say(
            &state,
            StatusCode::NOT_FOUND,
            "Passwords are not reset here",
            "Ask your administrator for a link.",
        );
    }
    let cookie = FormCookie::of(&state, &request)?;
    if request.method() != Method::POST {
        let view =
            View::new("Reset your password").lead("We mail you a link for choosing a new one.");
        let view = Editor::new("Send the link")
            .cancel_to(routes::LOGIN)
            .fields([field("name", "Username or email", "", Kind::Text)])
            .show(view, &json!({}));
        return cookie.set_on(
            &state,
            respond(
                &state,
                view.into(),
                "solo",
                json!({ "csrf": cookie.token(&state)?, "here": routes::RESET }),
            )?,
        );
    }
    let form = Form::read(payload, 4096).await?;
    if !cookie.accepts(&state, &request, &form)? {
        return Err(Error::Status(StatusCode::FORBIDDEN));
    }
    match state.run(move |idp| mail::request_reset(idp, form.text("name"), &visit)).await? {
        true => say(
            &state,
            StatusCode::OK,
            "Check your mail",
            "If there is such an account, and its password is kept here, a link is on its way. It works for 30 minutes.",
        ),
        false => say(
            &state,
            StatusCode::TOO_MANY_REQUESTS,
            "Too many links were asked for",
            "Wait 15 minutes, then try again.",
        ),
    }
}

/// The link's token also stands in for a form token.
pub async fn choose(
    state: Data<State>,
    request: HttpRequest,
    visit: Visit,
    payload: Payload,
) -> Reply {
    let (token, now) = (PlainToken::presented(Form::of_query(&request).text("token")), visit.now);
    let lapsed = || {
        say(
            &state,
            StatusCode::NOT_FOUND,
            "This link no longer works",
            "It was used, or is too old. Ask for a new one.",
        )
    };
    let presented = token.clone();
    let user = match state.run(move |idp| links::owner(idp, &presented, now)).await {
        Err(Error::Service(service::Error::NotFound(_))) => return lapsed(),
        found => found?,
    };
    let frame = json!({ "csrf": "", "here": routes::NEW_PASSWORD.to_owned() + &query([("token", token.expose())]) });
    let view = View::new("Choose a password").lead(format!("It is for {}.", user.username));
    let editor = Editor::new("Set the password").fields(new_password_fields(&state.idp));
    if request.method() != Method::POST {
        return respond(&state, editor.show(view, &json!({})).into(), "solo", frame);
    }
    let form = Form::read(payload, 16 * 1024).await?;
    let password =
        new_password(&json!({ "password": form.text("password"), "again": form.text("again") }));
    let turn = state.hashes.turn().await?;
    let redeemed = state.run(move |idp| {
        let _turn = turn;
        links::redeem(idp, &token, &password?, now)
    });
    match redeemed.await {
        Ok(()) => say(
            &state,
            StatusCode::OK,
            "Your password is set",
            "Log in with it now. You have been signed out everywhere else.",
        ),
        Err(Error::Service(service::Error::Invalid(fault))) => respond(
            &state,
            editor.refuse(view, &form, &fault, StatusCode::UNPROCESSABLE_ENTITY),
            "solo",
            frame,
        ),
        Err(Error::Service(service::Error::NotFound(_))) => lapsed(),
        Err(error) => Err(error),
    }
}
