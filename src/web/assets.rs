//! The files in `static/`.

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use actix_web::web::Path;
use rust_embed::Embed;

use super::Reply;
use super::error::Error;

#[derive(Embed)]
#[folder = "static"]
struct Files;

/// Changes whenever a file does. Pages put it in the files' URLs, so that these can be cached for good.
pub fn version() -> String {
    let hashes =
        Files::iter().filter_map(|name| Files::get(&name)).flat_map(|f| f.metadata.sha256_hash());
    data_encoding::HEXLOWER.encode(&openssl::sha::sha256(&hashes.collect::<Vec<u8>>())[..6])
}

pub async fn serve(name: Path<String>) -> Reply {
    let file = Files::get(&name).ok_or(Error::Status(StatusCode::NOT_FOUND))?;
    let content_type = match name.rsplit_once('.') {
        Some((_, "css")) => "text/css; charset=utf-8",
        Some((_, "js")) => "text/javascript; charset=utf-8",
        Some((_, "svg")) => "image/svg+xml",
        _ => "application/octet-stream",
    };
    Ok(HttpResponse::Ok()
        .content_type(content_type)
        .insert_header((header::CACHE_CONTROL, "public, max-age=31536000, immutable"))
        .body(file.data.into_owned()))
}
