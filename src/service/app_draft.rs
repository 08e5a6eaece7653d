//! Gathering what a change to an app names: its preset, its metadata and its certificates.

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use super::{Core, Result, login_pages, presets};
use crate::model::Invalid;
use crate::model::app::App;
use crate::model::app_patch::AppPatch;
use crate::model::certificate::Certificate;
use crate::saml::sp_metadata::{self, SpEntity};
use crate::settings::Settings;

const MAX_CERTIFICATE_FILE_BYTES: usize = 256 * 1024;

/// A patch, with all that it names already read.
pub struct Draft {
    pub(super) patch: AppPatch,
    pub(super) metadata: Option<SpEntity>,
    preset: Option<AppPatch>,
    certificates: Option<Vec<Certificate>>,
}

impl Draft {
    /// Paths are relative to `folder`. With none, the patch is from the network: it can name no
    /// file outside the certs folder.
    pub fn load(core: &Core, mut patch: AppPatch, folder: Option<&Path>) -> Result<Self> {
        if patch.metadata_url.is_some() {
            let problem = "fetching metadata is not supported; download it and give metadata_file";
            return Err(Invalid::new("metadata_url", problem).into());
        }
        let entity_id = patch.entity_id.as_deref().map(str::trim);
        let metadata = patch.metadata_file.as_ref().map(|name| {
            let path =
                folder.ok_or(Invalid::new("metadata_file", "only `apply` reads files"))?.join(name);
            only_entity(read_metadata(&core.settings, &path, entity_id)?, entity_id, name)
        });
        let certificates = patch.sp_certificates.as_ref().map(|names| {
            let read = names
                .0
                .iter()
                .map(|name| read_certificates(&core.settings, "sp_certificates", name, folder));
            read.collect::<Result<Vec<_>>>()
                .map(|lists| Certificate::without_issuers(lists.concat()))
        });
        patch.login_page.iter_mut().try_for_each(|page| login_pages::read_logo(page, folder))?;
        Ok(Self {
            preset: patch
                .preset
                .as_ref()
                .map(|name| presets::find(name)?.settings(core, &patch.preset_values))
                .transpose()?,
            metadata: metadata.transpose()?,
            certificates: certificates.transpose()?,
            patch,
        })
    }

    pub fn with_metadata(self, entity: SpEntity) -> Self {
        Self { metadata: Some(entity), ..self }
    }

    /// The preset, then the metadata, then the patch's own keys.
    pub(super) fn applied_to(&self, before: Option<&App>) -> Result<App> {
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

pub fn only_entity(mut found: Vec<SpEntity>, wanted: Option<&str>, file: &str) -> Result<SpEntity> {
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

/// The SPs in a document that was uploaded or pasted.
pub fn parse_metadata(
    settings: &Settings,
    bytes: &[u8],
    only: Option<&str>,
) -> Result<Vec<SpEntity>> {
    Ok(sp_metadata::read(bytes, only, &settings.metadata_limits)
        .map_err(|problem| Invalid::new("metadata", problem))?)
}

/// `name` is PEM text itself, or a file.
pub(super) fn read_certificates(
    settings: &Settings,
    field: &str,
    name: &str,
    folder: Option<&Path>,
) -> Result<Vec<Certificate>> {
    let (label, bytes) = if name.contains("-----BEGIN ") {
        ("the text", name.as_bytes().to_vec())
    } else {
        (
            name,
            read_file(
                &certificate_path(settings, field, name, folder)?,
                MAX_CERTIFICATE_FILE_BYTES,
            )?,
        )
    };
    Certificate::read_all(&bytes)
        .map_err(|problem| Invalid::new(field, format!("{label} {problem}")).into())
}

/// Beside the `apply` file if it is there, and else in the certs folder, which a name must not lead out of.
pub(super) fn certificate_path(
    settings: &Settings,
    field: &str,
    name: &str,
    folder: Option<&Path>,
) -> Result<PathBuf> {
    if let Some(path) = folder.map(|folder| folder.join(name)).filter(|path| path.exists()) {
        return Ok(path);
    }
    let (certs, name_text) = (&settings.certs_dir, crate::model::text::clip(name, 200));
    let outside = || Invalid::new(field, format!("{name_text:?} is outside the certs folder"));
    if !Path::new(name).components().all(|part| matches!(part, Component::Normal(_))) {
        return Err(outside().into());
    }
    match (certs.join(name).canonicalize(), certs.canonicalize()) {
        (Ok(path), Ok(certs)) if path.starts_with(&certs) => Ok(path),
        (Ok(_), _) => Err(outside().into()),
        (Err(error), _) => Err(Invalid::new(
            field,
            format!("{name_text:?} cannot be read in {}: {error}", certs.display()),
        )
        .into()),
    }
}
