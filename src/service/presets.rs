//! Ready-made settings for well-known SPs, from the files in `presets/`.

use rust_embed::Embed;

use super::{Core, Result};
use crate::model::Invalid;
use crate::model::app_patch::AppPatch;
use crate::settings::parse_toml;

#[derive(Embed)]
#[folder = "presets"]
struct Files;

pub fn load(core: &Core, name: &str) -> Result<AppPatch> {
    let file = Files::get(&format!("{name}.toml")).ok_or_else(|| {
        let known: Vec<String> = Files::iter().map(|file| file.replace(".toml", "")).collect();
        Invalid::new("preset", format!("{name:?} is not one of: {}", known.join(", ")))
    })?;
    let text = String::from_utf8_lossy(&file.data)
        .replace("{idp_host}", core.settings.public_url.host_and_port());
    Ok(parse_toml(&text).map_err(|problem| Invalid::new("preset", problem))?)
}
