//! Explaining an attempt to an admin, and proposing the change that would mend it.

use serde_json::{Value, json};

use super::events::under_reference;
use super::{Core, Result};
use crate::model::app::App;
use crate::model::diagnosis::{near_miss, observations};
use crate::model::endpoint::{Acs, Binding};
use crate::model::event::{Event, Kind};
use crate::model::name_id::NameIdFormat;
use crate::model::refusal::Code;
use crate::model::text::check_url;
use crate::saml::authn_request::AuthnRequest;
use crate::saml::message::Message;
use crate::saml::xml::XmlText;
use crate::store::Db;

pub struct Finding {
    pub event: Event,
    pub observations: Vec<String>,
    pub proposal: Option<Proposal>,
}

/// Values for an app's form. They come from a request that was refused, so nothing vouches for them.
pub struct Proposal {
    pub label: String,
    /// `None` for an app that would be new.
    pub app_id: Option<String>,
    pub values: Value,
}

/// Oldest first.
pub fn attempt(core: &Core, reference: &str) -> Result<Vec<Finding>> {
    under_reference(core, reference)?.into_iter().map(|found| examine(core, found.event)).collect()
}

pub fn proposal(core: &Core, event_id: i64) -> Result<Option<Proposal>> {
    let event = core.store.read(|db| db.event(event_id))?;
    Ok(event.map(|event| examine(core, event)).transpose()?.and_then(|finding| finding.proposal))
}

fn examine(core: &Core, event: Event) -> Result<Finding> {
    let mut observations = observations(&event);
    let request = stored_request(core, &event);
    let received = event.detail.received.as_deref().unwrap_or_default();
    let proposal = match (Code::from_name(&event.code), &event.app_id) {
        (Some(Code::UnknownIssuer), _) => {
            let apps = core.store.read(Db::apps)?;
            let near =
                apps.iter().find_map(|app| Some((app, near_miss(&app.sp.entity_id, received)?)));
            observations.extend(
                near.as_ref()
                    .map(|(app, how)| format!("{how} That is the entity ID of {}.", app.title)),
            );
            let is_still_unknown = apps.iter().all(|app| app.sp.entity_id != received);
            is_still_unknown
                .then(|| for_unknown_issuer(received, near.map(|(app, _)| app), request.as_ref()))
        }
        (Some(code), Some(id)) => core.store.read(|db| db.app(id))?.and_then(|app| {
            let (label, values) = for_app(code, &event, &app, request.as_ref())?;
            let entry = app.entry();
            let is_news = values.as_object()?.iter().any(|(key, value)| entry[key] != *value);
            is_news.then(|| Proposal { label: label.to_owned(), app_id: Some(app.id), values })
        }),
        _ => None,
    };
    Ok(Finding { event, observations, proposal })
}

fn stored_request(core: &Core, event: &Event) -> Option<AuthnRequest> {
    let xml =
        XmlText::decode(event.detail.request.as_ref()?.as_bytes(), &core.settings.message_limits)
            .ok()?;
    AuthnRequest::read(xml.parse().ok()?.root_element()).ok()
}

/// The endpoint that a request asked for, if it is one that could be registered.
fn wished_acs(url: Option<&str>, request: Option<&AuthnRequest>) -> Option<Acs> {
    let wish = request.map(|request| &request.request.acs);
    let url = url
        .or(wish.and_then(|wish| wish.url.as_deref()))
        .filter(|url| check_url("", url).is_ok())?;
    let binding = wish
        .and_then(|wish| wish.binding.as_deref())
        .map_or(Some(Binding::Post), Binding::from_uri)?;
    matches!(binding, Binding::Post | Binding::Artifact).then(|| Acs::new(url, binding))
}

fn for_unknown_issuer(
    issuer: &str,
    near: Option<&App>,
    request: Option<&AuthnRequest>,
) -> Proposal {
    match near {
        Some(app) => Proposal {
            label: format!("Change the entity ID of {}", app.title),
            app_id: Some(app.id.clone()),
            values: json!({ "entity_id": issuer }),
        },
        None => Proposal {
            label: "Register this app".to_owned(),
            app_id: None,
            values: json!({ "entity_id": issuer, "acs": Vec::from_iter(wished_acs(None, request)) }),
        },
    }
}

fn for_app(
    code: Code,
    event: &Event,
    app: &App,
    request: Option<&AuthnRequest>,
) -> Option<(&'static str, Value)> {
    let received = event.detail.received.as_deref();
    let with = |key: &str, mut list: Value, item: Value| {
        let items = list.as_array_mut()?;
        items.extend((!items.contains(&item)).then_some(item));
        Some(json!({ key: list }))
    };
    Some(match code {
        Code::AcsNotRegistered | Code::BindingUnsupported => {
            let acs = wished_acs(received.filter(|_| code == Code::AcsNotRegistered), request)?;
            if app.sp.acs.iter().any(|known| known.url == acs.url && known.binding == acs.binding) {
                return None;
            }
            ("Add this ACS", with("acs", json!(app.sp.acs), json!(acs))?)
        }
        Code::SignatureInvalid | Code::CertificateMissing => {
            let pem = event.detail.offered.as_ref()?.pem();
            (
                "Add this certificate",
                with("sp_certificates", app.entry()["sp_certificates"].take(), json!(pem))?,
            )
        }
        Code::NameIdFormatRefused => {
            let format = NameIdFormat::from_uri(received?)?;
            (
                "Allow this format",
                with("allowed_name_id_formats", json!(app.name_id_formats()), json!(format))?,
            )
        }
        Code::SignatureRequired if event.kind == Kind::SignIn => {
            ("Accept unsigned requests", json!({ "require_signed_requests": false }))
        }
        Code::SignatureRequired if event.kind == Kind::Logout => {
            ("Accept unsigned logout requests", json!({ "allow_unsigned_logout": true }))
        }
        Code::DestinationMissing => {
            ("Accept requests with no Destination", json!({ "allow_missing_destination": true }))
        }
        Code::Sha1Banned => ("Allow SHA-1", json!({ "allow_sha1": true })),
        Code::AppDisabled => ("Enable the app", json!({ "enabled": true })),
        Code::LaunchDisabled => {
            ("Allow sign-in to start here", json!({ "allow_idp_initiated": true }))
        }
        Code::SignInExpired if !event.detail.expected.is_empty() => (
            "Allow more time",
            json!({ "token_lifetime_minutes": app.settings.token_lifetime_minutes.max(15) }),
        ),
        _ => return None,
    })
}
