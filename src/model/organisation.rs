//! What our metadata says besides endpoints and keys.

use serde::{Deserialize, Serialize};

use super::Invalid;
use super::text::{check_line, check_url};

/// Empty text is a part that is not set.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Organisation {
    /// The key that signs the metadata: a name, `"default"`, or none.
    pub signing_key: String,
    pub display_name: String,
    pub logo_url: String,
    pub logo_width: Option<u32>,
    pub logo_height: Option<u32>,
    pub error_url: String,
    /// The domain in `subject-id` and `pairwise-id`.
    pub scope: String,
    pub contacts: Vec<Contact>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Contact {
    #[serde(rename = "type")]
    pub kind: String,
    #[serde(default)]
    pub name: String,
    #[serde(default)]
    pub email: String,
}

pub const CONTACT_TYPES: [&str; 5] = ["technical", "support", "administrative", "billing", "other"];

impl Organisation {
    pub fn validate(&self) -> Result<(), Invalid> {
        let given = |text: &&String| !text.is_empty();
        let names = self
            .contacts
            .iter()
            .map(|contact| ("contacts", &contact.name))
            .chain([("display_name", &self.display_name)]);
        names
            .filter(|(_, text)| given(text))
            .try_for_each(|(field, text)| check_line(field, text, 256))?;
        let urls = [("logo_url", &self.logo_url), ("error_url", &self.error_url)];
        urls.into_iter()
            .filter(|(_, url)| given(url))
            .try_for_each(|(field, url)| check_url(field, url))?;
        if !self
            .scope
            .bytes()
            .all(|b| b.is_ascii_lowercase() || b.is_ascii_digit() || b".-".contains(&b))
            || self.scope.len() > 127
        {
            return Err(Invalid::new("scope", "must be a domain name in small letters"));
        }
        for contact in &self.contacts {
            if !CONTACT_TYPES.contains(&contact.kind.as_str()) {
                return Err(Invalid::new(
                    "contacts",
                    format!("the type must be one of: {}", CONTACT_TYPES.join(", ")),
                ));
            }
            check_line("contacts", &contact.email, 256)?;
            super::user::check_email("contacts", &contact.email)?;
        }
        Ok(())
    }
}
