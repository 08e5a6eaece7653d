//! The pages of a person who is signed in.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::web::{Data, Payload};
use serde_json::json;

use super::cookies::Jar;
use super::csrf::Bound;
use super::error::Error;
use super::request::Form;
use super::{Reply, State};
use crate::model::session::SignedIn;
use crate::service::{Visit, sessions};
use crate::settings::routes;

async fn signed_in(state: &State, visit: Visit) -> Result<Option<SignedIn>, Error> {
    state.run(move |idp| sessions::current_in_use(idp, &visit)).await
}

pub async fn home(state: Data<State>, visit: Visit) -> Reply {
    let Some(SignedIn { session, user, .. }) = signed_in(&state, visit).await? else {
        return Ok(state.go_to(routes::LOGIN));
    };
    let username = user.username.clone();
    let apps = state.run(move |idp| sessions::launchable_apps(idp, &user)).await?;
    let apps: Vec<_> = apps.iter().map(|app| json!({ "id": app.id, "title": app.title })).collect();
    let csrf = Bound::ToSession(&session).token(&state)?;
    state.pages.render(
        "home",
        StatusCode::OK,
        json!({ "title": "Your apps", "username": username, "apps": apps, "csrf": csrf }),
    )
}

pub async fn confirm_logout(state: Data<State>, visit: Visit) -> Reply {
    let Some(SignedIn { session, user, .. }) = signed_in(&state, visit).await? else {
        return signed_out(&state);
    };
    let csrf = Bound::ToSession(&session).token(&state)?;
    state.pages.render(
        "logout",
        StatusCode::OK,
        json!({ "title": "Sign out", "username": user.username, "csrf": csrf }),
    )
}

pub async fn logout(
    state: Data<State>,
    request: HttpRequest,
    visit: Visit,
    payload: Payload,
) -> Reply {
    let form = Form::read(payload, 4096).await?;
    // A cross-site POST comes with no cookie, and must not be able to clear it either.
    let Some(SignedIn { session, .. }) = signed_in(&state, visit).await? else {
        return Ok(state.go_to(routes::LOGOUT));
    };
    if !Bound::ToSession(&session).accepts(&state, &request, &form)? {
        return Err(Error::Status(StatusCode::FORBIDDEN));
    }
    state.run(move |idp| sessions::end(idp, &session)).await?;
    let mut response = signed_out(&state)?;
    Jar::Session.clear(&state.idp.settings.public_url, &mut response)?;
    Ok(response)
}

fn signed_out(state: &State) -> Reply {
    let text = "Apps that you opened may keep you signed in until you sign out of each, or close the browser.";
    state.pages.render(
        "message",
        StatusCode::OK,
        json!({ "title": "You are signed out", "text": text }),
    )
}
