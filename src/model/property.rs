//! What is known of a profile property besides its values.

use serde::{Deserialize, Serialize};

use super::Invalid;
use super::attribute::STANDARD_CLAIMS;
use super::text::{check_key, check_line};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct ProfileProperty {
    pub key: String,
    pub label: String,
    /// With one, the property is among the default attributes.
    pub claim_name: Option<String>,
    pub multiple: bool,
    /// Off unless chosen: apps trust these values.
    pub owner_editable: bool,
}

impl ProfileProperty {
    /// Nothing says yet that it has only one value, so it may have many.
    pub fn new(key: &str) -> Self {
        Self {
            key: key.to_owned(),
            label: key.to_owned(),
            claim_name: None,
            multiple: true,
            owner_editable: false,
        }
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        check_key("key", &self.key)?;
        check_line("label", &self.label, 256)?;
        let Some(claim) = &self.claim_name else { return Ok(()) };
        if STANDARD_CLAIMS.iter().any(|(name, _)| name == claim) {
            return Err(Invalid::new("claim_name", "belongs to one of the standard claims"));
        }
        check_line("claim_name", claim, 1024)
    }
}

#[derive(Debug, Clone, Default, Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PropertyPatch {
    pub key: String,
    pub label: Option<String>,
    /// Empty text removes it.
    pub claim_name: Option<String>,
    pub multiple: Option<bool>,
    pub owner_editable: Option<bool>,
}

impl PropertyPatch {
    pub fn apply_to(&self, property: &mut ProfileProperty) {
        if let Some(label) = &self.label {
            property.label.clone_from(label);
        }
        if let Some(claim) = &self.claim_name {
            property.claim_name = Some(claim.clone()).filter(|claim| !claim.is_empty());
        }
        property.multiple = self.multiple.unwrap_or(property.multiple);
        property.owner_editable = self.owner_editable.unwrap_or(property.owner_editable);
    }
}
