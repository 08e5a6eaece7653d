//! Ready-made settings for well-known SPs, from the files in `presets/`.

use std::collections::BTreeMap;

use rust_embed::Embed;
use serde::Deserialize;
use toml::Value;

use super::{Core, Result};
use crate::model::Invalid;
use crate::model::app_patch::AppPatch;
use crate::settings::parse_toml;

#[derive(Embed)]
#[folder = "presets"]
struct Files;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Preset {
    #[serde(skip)]
    pub name: String,
    pub title: String,
    /// What the admin has to know or do.
    pub notes: Vec<String>,
    #[serde(default)]
    pub parameters: Vec<Parameter>,
    /// An app's keys, in which `${name}` stands for a parameter.
    app: toml::Table,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Parameter {
    pub name: String,
    pub label: String,
    pub example: String,
    /// Whether the example also serves when no value is given.
    #[serde(default)]
    pub is_default: bool,
    #[serde(default)]
    pub is_optional: bool,
}

pub fn all() -> Result<Vec<Preset>> {
    let mut presets = Files::iter()
        .map(|file| find(file.trim_end_matches(".toml")))
        .collect::<Result<Vec<_>>>()?;
    presets.sort_by_cached_key(|preset| preset.title.to_lowercase());
    Ok(presets)
}

pub fn find(name: &str) -> Result<Preset> {
    let file = Files::get(&format!("{name}.toml")).ok_or_else(|| {
        let known: Vec<String> = Files::iter().map(|file| file.replace(".toml", "")).collect();
        Invalid::new("preset", format!("{name:?} is not one of: {}", known.join(", ")))
    })?;
    let preset: Preset = parse_toml(&String::from_utf8_lossy(&file.data))
        .map_err(|problem| Invalid::new("preset", problem))?;
    Ok(Preset { name: name.to_owned(), ..preset })
}

impl Preset {
    /// Otherwise the SP's endpoints must come from its metadata or by hand.
    pub fn has_endpoints(&self) -> bool {
        self.app.contains_key("acs")
    }

    /// A key or a list item whose parameter has no value is left out, for metadata or the admin to supply.
    pub(super) fn settings(
        &self,
        core: &Core,
        given: &BTreeMap<String, String>,
    ) -> Result<AppPatch> {
        if let Some(unknown) = given
            .keys()
            .find(|name| self.parameters.iter().all(|parameter| parameter.name != **name))
        {
            let known: Vec<&str> =
                self.parameters.iter().map(|parameter| parameter.name.as_str()).collect();
            return Err(Invalid::new(
                "preset_values",
                format!("{unknown:?} is not one of: {}", known.join(", ")),
            )
            .into());
        }
        let mut values = BTreeMap::from([("idp_host", core.settings.public_url.host_and_port())]);
        for Parameter { name, example, is_default, .. } in &self.parameters {
            let value = given
                .get(name)
                .map(|text| text.trim().trim_end_matches('/'))
                .filter(|text| !text.is_empty());
            values.extend(
                value
                    .or(is_default.then_some(example.as_str()))
                    .map(|value| (name.as_str(), value)),
            );
        }
        let mut app: toml::Table = self
            .app
            .iter()
            .filter_map(|(key, value)| Some((key.clone(), fill(value, &values)?)))
            .collect();
        app.insert("id".to_owned(), self.name.clone().into());
        app.entry("title").or_insert(self.title.clone().into());
        Ok(app
            .try_into()
            .map_err(|error: toml::de::Error| Invalid::new("preset_values", error.message()))?)
    }
}

fn fill(value: &Value, values: &BTreeMap<&str, &str>) -> Option<Value> {
    Some(match value {
        Value::String(text) => {
            let mut pieces = text.split("${");
            let start = pieces.next().unwrap_or_default().to_owned();
            Value::String(pieces.try_fold(start, |out, piece| {
                let (name, rest) = piece.split_once('}')?;
                Some(out + values.get(name)? + rest)
            })?)
        }
        Value::Array(items) => {
            Value::Array(items.iter().filter_map(|item| fill(item, values)).collect())
        }
        Value::Table(table) => Value::Table(
            table
                .iter()
                .map(|(key, item)| Some((key.clone(), fill(item, values)?)))
                .collect::<Option<_>>()?,
        ),
        other => other.clone(),
    })
}
