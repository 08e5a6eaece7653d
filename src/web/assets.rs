//! The files in `static/`.

use std::collections::HashMap;

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use actix_web::web::{Bytes, Data, Path};
use rust_embed::Embed;

use super::error::Error;
use super::{Reply, State};

#[derive(Embed)]
#[folder = "static"]
struct Files;

/// Changes whenever a file does. Pages put it in the files' URLs, so that these can be cached for good.
pub fn version() -> String {
    let hashes =
        Files::iter().filter_map(|name| Files::get(&name)).flat_map(|f| f.metadata.sha256_hash());
    data_encoding::HEXLOWER.encode(&crate::model::sha256(&hashes.collect::<Vec<u8>>())[..6])
}

pub async fn serve(name: Path<String>) -> Reply {
    let file = Files::get(&name).ok_or(Error::Status(StatusCode::NOT_FOUND))?;
    Ok(respond(&name, file.data.into_owned().into(), "public, max-age=31536000, immutable"))
}

pub async fn serve_custom(state: Data<State>, name: Path<String>) -> Reply {
    let file = state.custom_files.get(name.as_str()).ok_or(Error::Status(StatusCode::NOT_FOUND))?;
    Ok(respond(&name, file.clone(), "public, max-age=300"))
}

/// The files in a folder of the operator's, which need not exist.
pub fn read_folder(folder: &std::path::Path) -> Result<HashMap<String, Bytes>, String> {
    let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let read = |path: std::path::PathBuf| match std::fs::read(&path) {
        Ok(bytes) => {
            Ok((path.file_name().unwrap_or_default().to_string_lossy().into_owned(), bytes.into()))
        }
        Err(error) => Err(format!("{}: {error}", path.display())),
    };
    paths.filter(|path| path.is_file()).map(read).collect()
}

fn respond(name: &str, bytes: Bytes, caching: &'static str) -> HttpResponse {
    let content_type = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("png") => "image/png",
        Some("jpg" | "jpeg") => "image/jpeg",
        Some("woff2") => "font/woff2",
        _ => "application/octet-stream",
    };
    HttpResponse::Ok()
        .content_type(content_type)
        .insert_header((header::CACHE_CONTROL, caching))
        .insert_header((header::CONTENT_SECURITY_POLICY, "default-src 'none'"))
        .body(bytes)
}
