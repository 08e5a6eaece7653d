//! The demo app: the built-in test SP, served only by `serve --demo`.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::web::{Data, Payload};
use serde_json::json;

use super::cookies::Jar;
use super::error::Error;
use super::form::read_body;
use super::{Reply, State, see_other};
use crate::crypto::PlainToken;
use crate::service::demo;

pub async fn start(state: Data<State>) -> Reply {
    let now = state.clock.now();
    let (id, url) = state.run(move |idp| demo::request(idp, now)).await?;
    let mut response = see_other(&url);
    Jar::DemoRequest.set(
        &state.idp.settings.public_url,
        &mut response,
        &PlainToken::presented(&id),
    )?;
    Ok(response)
}

pub async fn consume(state: Data<State>, request: HttpRequest, payload: Payload) -> Reply {
    let settings = &state.idp.settings;
    let form = read_body(payload, settings.message_limits.form_bytes()).await?;
    let form = form.ok_or(Error::Status(StatusCode::PAYLOAD_TOO_LARGE))?;
    let awaited = Jar::DemoRequest.get(&settings.public_url, &request);
    let now = state.clock.now();
    let verdict = state
        .run(move |idp| demo::consume(idp, &form, awaited.as_ref().map(PlainToken::expose), now))
        .await?;
    let (status, data) = match verdict {
        Ok(accepted) => (
            StatusCode::OK,
            json!({ "title": "You are signed in to the demo app", "accepted": accepted }),
        ),
        Err(problem) => (
            StatusCode::FORBIDDEN,
            json!({ "title": "The demo app did not sign you in", "problem": problem }),
        ),
    };
    state.pages.render("demo", status, data)
}
