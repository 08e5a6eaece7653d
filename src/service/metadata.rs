//! Our metadata, for all apps or for one.

use super::{Idp, Result, apps};
use crate::model::app::App;
use crate::model::name_id::NameIdFormat;
use crate::saml::idp_metadata::IdpMetadata;
use crate::settings::routes;

/// The metadata for the first of these names that is an app's id or entity ID.
pub fn for_app_named(idp: &Idp, names: &[String]) -> Result<Option<String>> {
    for name in names {
        if let Some(app) = idp.store.read(|db| apps::lookup(db, name))? {
            return publish(idp, Some(&app)).map(Some);
        }
    }
    Ok(None)
}

pub fn publish(idp: &Idp, app: Option<&App>) -> Result<String> {
    Ok(describe(idp, app)?.to_xml())
}

pub fn describe(idp: &Idp, app: Option<&App>) -> Result<IdpMetadata> {
    let url = &idp.settings.public_url;
    Ok(IdpMetadata {
        entity_id: idp.entity_id_for(app).to_owned(),
        login_url: url.to(routes::SIGN_IN),
        artifact_url: url.to(routes::ARTIFACT),
        certificate: idp.store.read(|db| idp.keyring.signing_key(db))?.certificate().clone(),
        name_id_formats: app.map_or(NameIdFormat::ALL.to_vec(), App::name_id_formats),
        wants_signed_requests: app.is_some_and(App::requires_signed_requests),
    })
}
