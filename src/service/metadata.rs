//! Our metadata, for all apps or for one.

use std::time::Duration;

use super::{Core, Idp, Result, apps, documents, keys};
use crate::model::Timestamp;
use crate::model::app::App;
use crate::model::key::{DEFAULT_KEY, Hash, KeyInfo, is_published};
use crate::model::name_id::NameIdFormat;
use crate::model::organisation::Organisation;
use crate::saml::idp_metadata::IdpMetadata;
use crate::saml::sign::Signer;
use crate::settings::routes;

/// The metadata for the first of these names that is an app's id or entity ID. The fetch is noted.
pub fn for_app_named(idp: &Idp, names: &[String], now: Timestamp) -> Result<Option<String>> {
    for name in names {
        if let Some(app) = idp.store.read(|db| apps::lookup(db, name))? {
            let xml = publish(idp, Some(&app), now)?;
            if app.metadata_fetched_at.is_none_or(|at| at + Duration::from_secs(1) <= now) {
                idp.store.record(|db| db.set_metadata_fetched(&app.id, now))?;
            }
            return Ok(Some(xml));
        }
    }
    Ok(None)
}

pub fn publish(idp: &Idp, app: Option<&App>, now: Timestamp) -> Result<String> {
    let metadata = describe(idp, app, now)?;
    match metadata.organisation.signing_key.as_str() {
        "" => Ok(metadata.to_xml()),
        name => Ok(metadata.to_signed_xml(
            &Signer { key: idp.keyring.stored_key(idp, name, now)?, hash: Hash::default() },
            now,
        )?),
    }
}

/// With the scope filled in: the host's name, unless one is set.
pub(super) fn organisation(core: &Core) -> Result<Organisation> {
    let mut organisation: Organisation = documents::get(core)?;
    if organisation.scope.is_empty() {
        organisation.scope = core
            .settings
            .public_url
            .host()
            .replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-")
            .trim_matches('-')
            .to_owned();
    }
    Ok(organisation)
}

pub fn describe(idp: &Idp, app: Option<&App>, now: Timestamp) -> Result<IdpMetadata> {
    let (url, keys) = (&idp.settings.public_url, keys::all(idp)?);
    let certificate = idp.keyring.signer(idp, app, now)?.key.certificate().clone();
    let its_keys: Vec<&str> =
        app.map_or(vec![DEFAULT_KEY], |app| app.settings.keys_from(now).collect());
    let is_shared = |name: &&str| *name == DEFAULT_KEY || is_published(&keys, name);
    let is_listed = |key: &&KeyInfo| {
        its_keys.contains(&key.name.as_str())
            || (key.published_at.is_some() && its_keys.iter().any(is_shared))
    };
    Ok(IdpMetadata {
        entity_id: idp.entity_id_for(app).to_owned(),
        login_url: url.to(routes::SIGN_IN),
        logout_url: url.to(routes::SINGLE_LOGOUT),
        artifact_url: url.to(routes::ARTIFACT),
        other_certificates: keys
            .iter()
            .filter(is_listed)
            .map(|key| key.certificate.clone())
            .filter(|other| *other != certificate)
            .collect(),
        certificate,
        name_id_formats: app.map_or(NameIdFormat::ALL.to_vec(), App::name_id_formats),
        wants_signed_requests: app.is_some_and(App::requires_signed_requests),
        organisation: organisation(idp)?,
    })
}
