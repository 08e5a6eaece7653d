//! Signing out.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::web::{Data, Payload};
use serde_json::json;

use super::account::return_url;
use super::cookies::Jar;
use super::csrf::Bound;
use super::error::Error;
use super::form::{Form, query};
use super::{Reply, State, see_other};
use crate::model::session::SignedIn;
use crate::service::{Visit, sessions};
use crate::settings::routes;

/// Who is there, and where an app wants them afterwards.
async fn look_up(
    state: &State,
    request: &HttpRequest,
    visit: Visit,
) -> Result<(Option<SignedIn>, Option<String>), Error> {
    let query = Form::of_query(request);
    state.run(move |idp| Ok((sessions::current(idp, &visit)?, return_url(idp, &query)?))).await
}

pub async fn confirm(state: Data<State>, request: HttpRequest, visit: Visit) -> Reply {
    let (signed_in, back) = look_up(&state, &request, visit).await?;
    let Some(SignedIn { session, user, .. }) = signed_in else { return signed_out(&state, back) };
    let query = back.map(|url| query([("return_url", url.as_str())])).unwrap_or_default();
    let data = json!({ "title": "Sign out", "username": user.username, "csrf": Bound::ToSession(&session).token(&state)?, "query": query });
    state.pages.render_outward("logout", StatusCode::OK, data)
}

pub async fn submit(
    state: Data<State>,
    request: HttpRequest,
    visit: Visit,
    payload: Payload,
) -> Reply {
    let form = Form::read(payload, 4096).await?;
    // A cross-site POST comes with no cookie, and must not be able to clear it either.
    let (Some(SignedIn { session, .. }), back) = look_up(&state, &request, visit).await? else {
        return Ok(state.go_to(routes::LOGOUT));
    };
    if !Bound::ToSession(&session).accepts(&state, &request, &form)? {
        return Err(Error::Status(StatusCode::FORBIDDEN));
    }
    state.run(move |idp| sessions::end(idp, &session)).await?;
    let mut response = signed_out(&state, back)?;
    Jar::Session.clear(&state.idp.settings.public_url, &mut response)?;
    Ok(response)
}

fn signed_out(state: &State, back: Option<String>) -> Reply {
    if let Some(url) = back {
        return Ok(see_other(&url));
    }
    let text = "Apps that you opened may keep you signed in until you sign out of each, or close the browser.";
    state.pages.render(
        "message",
        StatusCode::OK,
        json!({ "title": "You are signed out", "text": text }),
    )
}
