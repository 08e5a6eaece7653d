//! Signing keys, tasks and events.

use actix_web::http::Method;
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{Answer, Call, Operation, plain};
use crate::model::audit::{json, version_of};
use crate::model::key::{KeyType, parse_moment};
use crate::model::task::{TaskPatch, TaskRun};
use crate::model::{Invalid, Secret};
use crate::service::Error;
use crate::service::events::{self, EventFilter, Explained};
use crate::service::keys::{self, KeyStatus, NewKey};
use crate::service::tasks::{self, TaskStatus};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct KeyRequest {
    name: Option<String>,
    generate: Option<KeyType>,
    /// A private key and its certificate, to import instead.
    pem: Option<Secret>,
    password: Option<Secret>,
    /// Whether our metadata lists it at once.
    #[serde(default)]
    published: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Move {
    /// With none, the key becomes the default.
    app: Option<String>,
    /// A date, or now.
    at: Option<String>,
}

pub fn operations() -> Vec<Operation> {
    vec![
        Operation::new(Method::GET, "/keys", "List the signing keys", |call| {
            call.page_of(keys::list(&call.idp, call.author.now)?, |key| key.info.name.clone())
        })
        .lists::<KeyStatus>(&[]),
        Operation::new(Method::POST, "/keys", "Generate or import a key", add_key)
            .takes::<KeyRequest>()
            .creates::<KeyStatus>(),
        Operation::new(Method::GET, "/keys/{id}", "Read a key", |call| show_key(call, &call.id))
            .gives::<KeyStatus>(),
        Operation::new(Method::DELETE, "/keys/{id}", "Delete a key that is not in use", |call| {
            plain(keys::delete(&call.idp, &call.id, &call.author)?)
        }),
        Operation::new(Method::POST, "/keys/{id}/stage", "Publish a key in our metadata", |call| {
            publish(call, true)
        })
        .gives::<KeyStatus>(),
        Operation::new(
            Method::POST,
            "/keys/{id}/activate",
            "Move one app to a key, or all",
            activate,
        )
        .takes::<Move>()
        .gives::<KeyStatus>(),
        Operation::new(
            Method::POST,
            "/keys/{id}/retire",
            "Take a key out of our metadata",
            |call| publish(call, false),
        )
        .gives::<KeyStatus>(),
        Operation::new(Method::GET, "/tasks", "List the tasks", |call| {
            call.page_of(tasks::list(&call.idp)?, |task| task.name.to_owned())
        })
        .lists::<TaskStatus>(&[]),
        Operation::new(Method::GET, "/tasks/{id}", "Read a task", show_task).gives::<TaskStatus>(),
        Operation::new(Method::PATCH, "/tasks/{id}", "Change a task's schedule", update_task)
            .takes::<TaskPatch>()
            .gives::<TaskStatus>(),
        Operation::new(Method::POST, "/tasks/{id}/run", "Run a task now", |call| {
            plain(tasks::run_now(
                &call.idp,
                tasks::status(&call.idp, &call.id)?.name,
                &call.author,
            )?)
        })
        .gives::<TaskRun>(),
        Operation::new(
            Method::GET,
            "/events",
            "List sign-ins and refusals, newest first",
            list_events,
        )
        .lists::<Explained>(&["reference", "app", "user", "outcome", "since", "until"]),
    ]
}

fn show_key(call: &Call, name: &str) -> Answer {
    plain(keys::find(&call.idp, name, call.author.now)?)
}

fn add_key(call: &Call) -> Answer {
    let (idp, request) = (&call.idp, call.read::<KeyRequest>(json!({}))?);
    let key = match (request.generate, request.pem) {
        (kind, None) => {
            NewKey::generate(idp, &idp.keyring, kind.unwrap_or_default(), call.author.now)?
        }
        (None, Some(pem)) => NewKey::import(
            &idp.keyring,
            pem.expose().as_bytes(),
            &[],
            &request.password.unwrap_or_default(),
        )
        .map_err(about_pem)?,
        (Some(_), Some(_)) => {
            return Err(Invalid::new("pem", "give generate or pem, not both").into());
        }
    };
    let added = keys::add(idp, request.name.as_deref(), &key, request.published, &call.author);
    show_key(call, &added.map_err(about_pem)?)
}

/// The other ways in take a key as a file.
fn about_pem(error: Error) -> Error {
    match error {
        Error::Invalid(fault) if fault.field == "file" => Invalid::new("pem", fault.problem).into(),
        other => other,
    }
}

fn publish(call: &Call, published: bool) -> Answer {
    keys::set_published(&call.idp, &call.id, published, &call.author)?;
    show_key(call, &call.id)
}

fn activate(call: &Call) -> Answer {
    let Move { app, at } = call.read(json!({}))?;
    keys::activate(
        &call.idp,
        &call.id,
        app.as_deref(),
        parse_moment("at", &at.unwrap_or_default(), call.author.now)?,
        &call.author,
    )?;
    show_key(call, &call.id)
}

fn show_task(call: &Call) -> Answer {
    let task = tasks::status(&call.idp, &call.id)?;
    Ok((json(&task), Some(version_of(&json(&task.schedule)))))
}

fn update_task(call: &Call) -> Answer {
    let name = tasks::status(&call.idp, &call.id)?.name;
    tasks::update(
        &call.idp,
        &call.read_for("name", json!({ "name": name }))?,
        call.version.as_deref(),
        &call.author,
    )?;
    show_task(call)
}

fn list_events(call: &Call) -> Answer {
    let given = |name| call.query.filled(name);
    let moment =
        |name| given(name).map(|text| parse_moment(name, text, call.author.now)).transpose();
    let outcome = given("outcome").map(|word| serde_json::from_value(word.into()));
    let filter = EventFilter {
        outcome: outcome
            .transpose()
            .map_err(|_| Invalid::new("outcome", "must be success, refused or waiting"))?,
        since: moment("since")?,
        until: moment("until")?,
        after: given("after")
            .map(str::parse)
            .transpose()
            .map_err(|_| Invalid::new("after", "is not the `next` of a page"))?,
        ..events::filter_by_names(&call.idp, given("reference"), given("app"), given("user"))?
    };
    call.page(|_, limit| events::list(&call.idp, &filter, limit), |item| item.event.id.to_string())
}
