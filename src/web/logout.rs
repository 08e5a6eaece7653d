//! Signing out: at our own page, by an app's message, and the page that tells the other apps.

use actix_web::http::{StatusCode, header};
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use serde_json::json;

use super::account::return_url;
use super::cookies::Jar;
use super::csrf::Bound;
use super::error::Error;
use super::form::{Form, query, read_body};
use super::pages::{allow_frames, allow_our_framing};
use super::saml::soap_reply;
use super::{Reply, State, see_other, steps};
use crate::crypto::PlainToken;
use crate::model::endpoint::Binding;
use crate::model::event::Kind;
use crate::model::logout::Progress;
use crate::model::session::SignedIn;
use crate::saml::binding::looks_like_xml;
use crate::service::logout::{self, Standing, Step, Told};
use crate::service::{self, Delivery, Idp, Visit, events, sessions};
use crate::settings::routes;

pub const PROGRESS: &str = "/logout/apps";
pub const STANDING: &str = "/logout/apps.json";
pub const FINISH: &str = "/logout/finish";

/// Who is there, and where an app wants them afterwards.
async fn look_up(
    state: &State,
    request: &HttpRequest,
    visit: Visit,
) -> Result<(Option<SignedIn>, Option<String>), Error> {
    let query = Form::of_query(request);
    state.run(move |idp| Ok((sessions::to_end(idp, &visit)?, return_url(idp, &query)?))).await
}

pub async fn confirm(state: Data<State>, request: HttpRequest, visit: Visit) -> Reply {
    let (session, user, back) = match look_up(&state, &request, visit).await? {
        (Some(SignedIn { session, user, .. }), back) => (session, user, back),
        (None, Some(url)) => return Ok(see_other(&url)),
        (None, None) => return show(&state, Step::Done(Standing::default())),
    };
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
    let (Some(SignedIn { session, .. }), back) = look_up(&state, &request, visit.clone()).await?
    else {
        return Ok(state.go_to(routes::LOGOUT));
    };
    if !Bound::ToSession(&session).accepts(&state, &request, &form)? {
        return Err(Error::Status(StatusCode::FORBIDDEN));
    }
    let mut response = show(
        &state,
        state.run_apart(move |idp| logout::start_here(idp, &session, back, &visit)).await?,
    )?;
    Jar::Session.clear(&state.idp.settings.public_url, &mut response)?;
    Ok(response)
}

pub async fn redirect_message(state: Data<State>, request: HttpRequest, visit: Visit) -> Reply {
    let query = Form::of_query(&request);
    match (query.token("id"), query.get("tell")) {
        (Some(token), Some(notice)) => tell_one(&state, token, notice.to_owned()).await,
        // Some SPs send people here with no message at all.
        _ if query.get("SAMLRequest").or(query.get("SAMLResponse")).is_none() => {
            Ok(state.go_to(routes::LOGOUT))
        }
        _ => {
            let parameters = request.query_string().as_bytes().to_vec();
            show(
                &state,
                state
                    .run_apart(move |idp| {
                        logout::receive(idp, Binding::Redirect, &parameters, &visit)
                    })
                    .await?,
            )
        }
    }
}

pub async fn post_message(
    state: Data<State>,
    request: HttpRequest,
    visit: Visit,
    payload: Payload,
) -> Reply {
    let body = read_body(payload, state.idp.settings.message_limits.form_bytes()).await?;
    let says_xml = request
        .headers()
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind.to_str().is_ok_and(|kind| kind.contains("xml")));
    let is_soap = says_xml || body.as_deref().is_some_and(looks_like_xml);
    let oversized = |idp: &Idp, visit: &Visit| {
        events::refuse_unread(idp, Kind::Logout, visit, idp.settings.message_limits.too_large())
    };
    if is_soap {
        let answer = move |idp: &Idp| {
            body.map_or_else(
                || oversized(idp, &visit).map(Err),
                |body| logout::receive_soap(idp, &body, &visit),
            )
        };
        return Ok(soap_reply(state.run_apart(answer).await));
    }
    let take = move |idp: &Idp| {
        body.map_or_else(
            || oversized(idp, &visit).map(Step::Refused),
            |body| logout::receive(idp, Binding::Post, &body, &visit),
        )
    };
    show(&state, state.run_apart(take).await?)
}

/// Takes a request to one app: in a frame, for one that wants it by POST, or in a tab of its own.
async fn tell_one(state: &State, token: PlainToken, notice: String) -> Reply {
    let now = state.clock.now();
    let (_, delivery) = state
        .run(move |idp| logout::tell_by_browser(idp, &token, Some(&notice), now))
        .await?
        .pop()
        .ok_or(Error::Status(StatusCode::NOT_FOUND))?;
    steps::deliver(state, delivery).map(allow_our_framing)
}

fn token_of(request: &HttpRequest) -> PlainToken {
    PlainToken::presented(Form::of_query(request).text("id"))
}

pub async fn progress(state: Data<State>, request: HttpRequest) -> Reply {
    let (token, now) = (token_of(&request), state.clock.now());
    let id = token.clone();
    let found = state
        .run(move |idp| {
            Ok((logout::standing(idp, &id, now)?, logout::tell_by_browser(idp, &id, None, now)?))
        })
        .await;
    let (standing, deliveries) = match found {
        Err(Error::Service(service::Error::NotFound(_))) => return Ok(state.go_to(routes::LOGOUT)),
        found => found?,
    };
    let route = |route: &str, more: &[(&'static str, &str)]| {
        state.idp.settings.public_url.path(route)
            + &query(more.iter().copied().chain([("id", token.expose())]))
    };
    let app = |told: &Told| {
        let link = route(routes::SINGLE_LOGOUT, &[("tell", &told.id)]);
        let frame = deliveries
            .iter()
            .find(|(id, _)| *id == told.id && told.progress == Progress::Waiting)
            .map(|(_, delivery)| match delivery {
                Delivery::Redirect(url) => url.clone(),
                Delivery::Post { .. } => link.clone(),
            });
        let state = if frame.is_some() { "Signing out…" } else { wording(told) };
        json!({ "id": told.id, "title": told.title, "progress": told.progress, "state": state, "frame": frame, "link": told.can_visit.then_some(link) })
    };
    let data = json!({
        "title": "Signing you out of your apps",
        "apps": Vec::from_iter(standing.apps.iter().map(app)),
        "leads_on": standing.leads_on,
        "standing_url": route(STANDING, &[]),
        "finish_url": route(FINISH, &[]),
    });
    state.pages.render("logout_apps", StatusCode::OK, data).map(allow_frames)
}

pub async fn standing(state: Data<State>, request: HttpRequest) -> Reply {
    let (token, now) = (token_of(&request), state.clock.now());
    let standing = state.run(move |idp| logout::standing(idp, &token, now)).await?;
    Ok(HttpResponse::Ok().json(Vec::from_iter(
        standing.apps.iter().map(
            |told| json!({ "id": told.id, "progress": told.progress, "state": wording(told) }),
        ),
    )))
}

pub async fn finish(state: Data<State>, request: HttpRequest) -> Reply {
    let (token, now) = (token_of(&request), state.clock.now());
    match state.run(move |idp| logout::finish(idp, &token, now)).await {
        Err(Error::Service(service::Error::NotFound(_))) => Ok(state.go_to(routes::LOGOUT)),
        step => show(&state, step?),
    }
}

fn wording(told: &Told) -> &'static str {
    match told.progress {
        Progress::Confirmed => "Signed out",
        Progress::Waiting | Progress::Failed => "Did not confirm",
        Progress::NotTold => "Could not be told",
    }
}

fn show(state: &State, step: Step) -> Reply {
    match step {
        Step::Follow(token) => Ok(state.go_to(&format!("{PROGRESS}?id={}", token.expose()))),
        Step::Send(delivery) => steps::deliver(state, delivery),
        Step::Again(query) => Ok(state.go_to(&format!("{}{query}", routes::SINGLE_LOGOUT))),
        Step::Done(Standing { apps, .. }) => {
            let is_partial = apps.iter().any(|told| told.progress != Progress::Confirmed);
            let apps = apps.iter().map(|told| json!({ "title": told.title, "progress": told.progress, "state": wording(told) }));
            let title = if is_partial {
                "You are signed out, but not of every app"
            } else {
                "You are signed out"
            };
            state.pages.render(
                "signed_out",
                StatusCode::OK,
                json!({ "title": title, "apps": Vec::from_iter(apps), "is_partial": is_partial }),
            )
        }
        Step::Answered(app, confirmed) => {
            let title = if confirmed {
                format!("You are signed out of {app}")
            } else {
                format!("{app} did not sign you out")
            };
            let page = state.pages.render(
                "message",
                StatusCode::OK,
                json!({ "title": title, "text": "You can close this tab." }),
            );
            page.map(allow_our_framing)
        }
        Step::Refused(notice) => steps::refused(state, "We could not sign you out", notice),
    }
}
