//! The users and the app of `serve --demo`.

use std::path::Path;

use uuid::Uuid;

use super::apps::{self, Draft};
use super::changes::Mode;
use super::{Core, Error, Idp, Result, metadata, users};
use crate::crypto;
use crate::model::app_patch::AppPatch;
use crate::model::endpoint::{Acs, Binding};
use crate::model::user::User;
use crate::model::{Secret, Timestamp};
use crate::saml::binding::Inbound;
use crate::saml::test_sp::{Accepted, TestSp};
use crate::settings::routes;

const APP_ID: &str = "demo";

/// Each username with its roles. The first is the admin.
const USERS: [(&str, &[&str]); 3] =
    [("admin", &[]), ("editor", &["staff", "editors"]), ("reader", &["staff"])];

/// Makes what is missing, and gives each user a new password.
pub fn prepare(core: &Core, now: Timestamp) -> Result<Vec<(&'static str, Secret)>> {
    let url = &core.settings.public_url;
    let patch = AppPatch {
        id: APP_ID.to_owned(),
        title: Some("Demo app".to_owned()),
        enabled: Some(true),
        entity_id: Some(url.to(routes::DEMO)),
        acs: Some(vec![Acs::new(&url.to(routes::DEMO_ACS), Binding::Post)]),
        ..Default::default()
    };
    let draft = Draft::load(core, patch, Path::new(""))?;
    core.make_changes(Mode::Save, now, |changes| {
        for (name, roles) in USERS {
            let before = changes.db.user_named(name)?;
            let user = before.clone().unwrap_or_else(|| new_user(name, roles));
            let user = User { enabled: true, admin: user.admin || name == "admin", ..user };
            if before.as_ref() != Some(&user) {
                changes.save_user(before.as_ref(), &user)?;
            }
        }
        changes.patch_app(&draft).map(drop)
    })?;
    let with_password = |(name, _)| {
        let password = Secret::new(crypto::random_readable::<16>()?.to_lowercase());
        users::set_password(core, &users::find(core, name)?, &password, now)?;
        Ok((name, password))
    };
    USERS.into_iter().map(with_password).collect()
}

fn new_user(name: &str, roles: &[&str]) -> User {
    let last_name = name[..1].to_uppercase() + &name[1..];
    User {
        email: Some(format!("{name}@example.org")),
        roles: roles.iter().map(|&role| role.to_owned()).collect(),
        profile: [
            ("first_name".into(), vec!["Demo".into()]),
            ("last_name".into(), vec![last_name]),
        ]
        .into(),
        ..User::new(Uuid::new_v4(), name)
    }
}

/// A new request's ID, and the URL that carries it.
pub fn request(idp: &Idp, now: Timestamp) -> Result<(String, String)> {
    let login_url = idp.settings.public_url.to(routes::SIGN_IN);
    service_provider(idp)?.request(&login_url, now).map_err(|error| Error::Setup(error.to_string()))
}

/// The SP's verdict on the form that was posted to it.
pub fn consume(
    idp: &Idp,
    form: &[u8],
    awaited: Option<&str>,
) -> Result<std::result::Result<Accepted, String>> {
    let sp = service_provider(idp)?;
    Ok(Inbound::post(form, "SAMLResponse", &idp.settings.message_limits)
        .map_err(|refusal| refusal.code.explanation().to_owned())
        .and_then(|response| sp.accept(&response.xml, awaited)))
}

/// Set up from our metadata, as any other SP would be.
fn service_provider(idp: &Idp) -> Result<TestSp> {
    let (url, app) = (&idp.settings.public_url, apps::find(idp, APP_ID)?);
    TestSp::new(
        &url.to(routes::DEMO),
        &url.to(routes::DEMO_ACS),
        &metadata::publish(idp, Some(&app))?,
    )
    .map_err(Error::Setup)
}
