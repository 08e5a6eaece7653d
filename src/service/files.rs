//! Reading the files that admins name.

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use super::Result;
use crate::model::Invalid;
use crate::model::certificate::Certificate;
use crate::model::text::clip;
use crate::settings::Settings;

pub const MAX_KEY_FILE_BYTES: usize = 256 * 1024;

/// Reads one byte more than `limit`, so that the caller can tell a file that is over it.
pub fn read_file(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Invalid::new(path.display().to_string(), error.to_string()))?;
    Ok(bytes)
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
        (name, read_file(&certificate_path(settings, field, name, folder)?, MAX_KEY_FILE_BYTES)?)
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
    let (certs, name_text) = (&settings.certs_dir, clip(name, 200));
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
