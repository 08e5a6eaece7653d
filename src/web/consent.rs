//! The page that asks whether an app may have a person's details.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::web::{Data, Payload};
use serde_json::json;

use super::csrf::Bound;
use super::error::Error;
use super::form::Form;
use super::{Reply, State, steps};
use crate::model::attribute::Attribute;
use crate::service::sign_in::{self, Choice, ConsentPrompt};
use crate::service::{Visit, sessions};

pub fn render(
    state: &State,
    ConsentPrompt { token, app_title, released, session }: ConsentPrompt,
) -> Reply {
    let attributes = released
        .attributes
        .iter()
        .filter(|attribute| {
            !attribute.name.ends_with("/nameidentifier")
                || attribute.values != [released.name_id.value.as_str()]
        })
        .map(|attribute| json!({ "label": label(attribute), "values": attribute.values }));
    let data = json!({
        "title": format!("Share your details with {app_title}?"),
        "name_id": released.name_id.value,
        "attributes": Vec::from_iter(attributes),
        "terms": released.terms(),
        "token": token.expose(),
        "csrf": Bound::ToSession(&session).token(state)?,
    });
    state.pages.render_outward("consent", StatusCode::OK, data)
}

/// A name that a person can read.
fn label(attribute: &Attribute) -> &str {
    attribute.friendly_name.as_deref().unwrap_or(match attribute.name.rsplit_once("/claims/") {
        Some((_, "nameidentifier")) => "User id",
        Some((_, "name")) => "Username",
        Some((_, "role")) => "Roles",
        Some((_, "emailaddress")) => "Email",
        Some((_, "givenname")) => "First name",
        Some((_, "surname")) => "Last name",
        _ => &attribute.name,
    })
}

pub async fn submit(
    state: Data<State>,
    request: HttpRequest,
    visit: Visit,
    payload: Payload,
) -> Reply {
    let form = Form::read(payload, 4096).await?;
    let (token, from) =
        (form.token("token").ok_or(Error::Status(StatusCode::BAD_REQUEST))?, visit.clone());
    let signed_in = state.run(move |idp| sessions::current(idp, &from)).await?;
    if !signed_in
        .map_or(Ok(false), |me| Bound::ToSession(&me.session).accepts(&state, &request, &form))?
    {
        return Err(Error::Status(StatusCode::FORBIDDEN));
    }
    let choice = match (form.text("choice"), form.text("terms").to_owned()) {
        ("once", terms) => Choice::Once(terms),
        ("always", terms) => Choice::Always(terms),
        _ => Choice::Decline,
    };
    let step = state.run(move |idp| sign_in::decide_consent(idp, &token, choice, &visit)).await?;
    steps::show(&state, &request, step)
}
