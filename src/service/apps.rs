//! Registering and changing client apps.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::Serialize;

use super::changes::{Changes, Mode};
use super::{Core, Error, Result, presets};
use crate::model::app::{App, AppSettings, ServiceProvider};
use crate::model::app_patch::AppPatch;
use crate::model::certificate::Certificate;
use crate::model::{Invalid, Timestamp};
use crate::saml::sp_metadata::{self, SpEntity};
use crate::settings::Settings;
use crate::store::Db;

const MAX_CERTIFICATE_FILE_BYTES: usize = 256 * 1024;

pub fn list(core: &Core) -> Result<Vec<App>> {
    Ok(core.store.read(Db::apps)?)
}

/// By id or entity ID.
pub fn find(core: &Core, name: &str) -> Result<App> {
    core.store.read(|db| lookup(db, name))?.ok_or_else(|| Error::NotFound(format!("app {name:?}")))
}

pub(super) fn lookup(db: &mut Db, name: &str) -> Result<Option<App>> {
    match db.app(name)? {
        Some(app) => Ok(Some(app)),
        None => Ok(db.app_by_entity_id(name)?),
    }
}

/// Returns the app's warnings.
pub fn add(core: &Core, draft: &Draft, now: Timestamp) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    core.make_changes(Mode::Save, now, |changes| {
        if changes.db.app(&draft.patch.id)?.is_some() {
            return Err(Invalid::new(
                "id",
                format!("there already is an app {:?}", draft.patch.id),
            )
            .into());
        }
        warnings = changes.patch_app(draft)?;
        Ok(())
    })?;
    Ok(warnings)
}

/// The SPs in a metadata file, or those with one entity ID. Nothing is stored.
pub fn read_metadata(
    settings: &Settings,
    path: &Path,
    only: Option<&str>,
) -> Result<Vec<SpEntity>> {
    let limits = &settings.metadata_limits;
    sp_metadata::read(&read_file(path, limits.bytes)?, only, limits)
        .map_err(|problem| Invalid::new(path.display().to_string(), problem).into())
}

/// Reads one byte more than `limit`, so that the caller can tell a file that is over it.
pub fn read_file(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Invalid::new(path.display().to_string(), error.to_string()))?;
    Ok(bytes)
}

/// A patch, with the preset and the files that it names already read.
pub struct Draft {
    patch: AppPatch,
    preset: Option<AppPatch>,
    metadata: Option<SpEntity>,
    certificates: Option<Vec<Certificate>>,
}

impl Draft {
    /// Paths are relative to `folder`.
    pub fn load(core: &Core, patch: AppPatch, folder: &Path) -> Result<Self> {
        if patch.metadata_url.is_some() {
            let problem = "fetching metadata is not supported; download it and give metadata_file";
            return Err(Invalid::new("metadata_url", problem).into());
        }
        let entity_id = patch.entity_id.as_deref().map(str::trim);
        let metadata = patch.metadata_file.as_ref().map(|name| {
            let found = read_metadata(&core.settings, &folder.join(name), entity_id)?;
            only_entity(found, entity_id, name)
        });
        let certificates = patch.sp_certificates.as_ref().map(|names| {
            let read = names.0.iter().map(|name| read_certificates(&core.settings, name, folder));
            read.collect::<Result<Vec<_>>>()
                .map(|lists| Certificate::without_issuers(lists.concat()))
        });
        Ok(Self {
            preset: patch.preset.as_ref().map(|name| presets::load(core, name)).transpose()?,
            metadata: metadata.transpose()?,
            certificates: certificates.transpose()?,
            patch,
        })
    }

    /// The preset, then the metadata, then the patch's own keys.
    fn applied_to(&self, before: Option<&App>) -> Result<App> {
        let mut app = before.cloned().unwrap_or_else(|| App::new(&self.patch.id));
        if before.is_none() {
            self.preset.iter().try_for_each(|preset| preset.apply_to(&mut app))?;
            app.title =
                self.metadata.as_ref().and_then(|m| m.display_name.clone()).unwrap_or(app.title);
        }
        if self.patch.follow_metadata {
            app.sp.overridden.iter_mut().for_each(|parts| parts.clear());
        }
        if let Some(entity) = &self.metadata {
            app.sp.adopt(&entity.sp);
        }
        if let Some(certificates) = &self.certificates {
            app.sp.signing_certificates.clone_from(certificates);
        }
        self.patch.apply_to(&mut app)?;
        app.validate()?;
        Ok(app)
    }
}

fn only_entity(mut found: Vec<SpEntity>, wanted: Option<&str>, file: &str) -> Result<SpEntity> {
    let problem = match (found.len(), wanted) {
        (1, _) => return Ok(found.remove(0)),
        (0, wanted) => format!("{file} has no SAML 2.0 SP named {:?}", wanted.unwrap_or_default()),
        (count, Some(wanted)) => format!("{file} describes {wanted:?} {count} times"),
        (count, None) => {
            let some: Vec<&str> =
                found.iter().take(5).map(|entity| entity.sp.entity_id.as_str()).collect();
            format!("{file} holds {count} SPs, so name one, such as {}", some.join(" or "))
        }
    };
    Err(Invalid::new("entity_id", problem).into())
}

/// `name` is PEM text itself, or a file in `folder` or else in the certs folder.
fn read_certificates(settings: &Settings, name: &str, folder: &Path) -> Result<Vec<Certificate>> {
    let (label, bytes) = if name.contains("-----BEGIN ") {
        ("the text", name.as_bytes().to_vec())
    } else {
        let found = [folder.join(name), settings.certs_dir.join(name)]
            .into_iter()
            .find(|path| path.exists());
        (name, read_file(&found.unwrap_or_else(|| folder.join(name)), MAX_CERTIFICATE_FILE_BYTES)?)
    };
    Certificate::read_all(&bytes)
        .map_err(|problem| Invalid::new("sp_certificates", format!("{label} {problem}")).into())
}

/// An app under the names that `apply` uses.
#[derive(Serialize)]
struct Flat<'a> {
    title: &'a str,
    enabled: bool,
    #[serde(flatten)]
    sp: &'a ServiceProvider,
    #[serde(flatten)]
    settings: &'a AppSettings,
}

impl<'a> From<&'a App> for Flat<'a> {
    fn from(app: &'a App) -> Self {
        Self { title: &app.title, enabled: app.enabled, sp: &app.sp, settings: &app.settings }
    }
}

impl Changes<'_> {
    /// Returns the app's warnings, those about its metadata first.
    pub(super) fn patch_app(&mut self, draft: &Draft) -> Result<Vec<String>> {
        let before = self.db.app(&draft.patch.id)?;
        let app = draft.applied_to(before.as_ref())?;
        if before.as_ref() != Some(&app) {
            self.save_app(before.as_ref(), &app)?;
        }
        let left_out = draft.metadata.iter().flat_map(|entity| entity.warnings.iter().cloned());
        Ok(left_out.chain(app.warnings(self.now)).collect())
    }

    fn save_app(&mut self, before: Option<&App>, app: &App) -> Result<()> {
        // Either name finds an app in a URL, so the two kinds must not meet.
        for (field, name) in [("entity_id", &app.sp.entity_id), ("id", &app.id)] {
            let holders = self.db.app_by_entity_id(name)?.into_iter().chain(self.db.app(name)?);
            if let Some(other) = holders.into_iter().find(|other| other.id != app.id) {
                return Err(Invalid::new(
                    field,
                    format!("{name:?} already names the app {:?}", other.id),
                )
                .into());
            }
        }
        self.introduce(app.named_roles(), app.named_properties())?;
        self.db.save_app(app, self.now)?;
        self.note("app", &app.id, before.map(Flat::from).as_ref(), &Flat::from(app));
        Ok(())
    }
}
