//! Fields for a user's password and profile, which their own pages and the console share.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::editor::{Field, Kind, field};
use crate::model::property::ProfileProperty;
use crate::model::text::Texts;
use crate::model::user::User;
use crate::model::{Invalid, Secret};
use crate::service::Core;

pub fn new_password_fields(core: &Core) -> [Field; 2] {
    let help = format!(
        "At least {} characters. A few unrelated words work well.",
        core.settings.min_password_length
    );
    [
        field("password", "New password", &help, Kind::Password("new-password")),
        field("again", "New password again", "", Kind::Password("new-password")),
    ]
}

pub fn new_password(values: &Value) -> Result<Secret, Invalid> {
    if values["password"] != values["again"] {
        return Err(Invalid::new("again", "is not the same as the one above"));
    }
    Ok(secret(values, "password"))
}

pub fn secret(values: &Value, name: &str) -> Secret {
    Secret::new(values[name].as_str().unwrap_or_default())
}

pub fn profile_field(property: &ProfileProperty) -> Field {
    let (help, kind) =
        if property.multiple { ("One value on each line.", Kind::Lines) } else { ("", Kind::Text) };
    field(&format!("profile.{}", property.key), &property.label, help, kind)
}

/// Adds each profile property under the name of its field.
pub fn with_profile(mut record: Value, user: &User) -> Value {
    for (key, values) in &user.profile {
        record[format!("profile.{key}")] =
            if let [one] = values.as_slice() { json!(one) } else { json!(values) };
    }
    record
}

pub fn profile_of(values: &Value) -> BTreeMap<String, Texts> {
    let entry = |(name, value): (&String, &Value)| {
        Some((
            name.strip_prefix("profile.")?.to_owned(),
            serde_json::from_value(value.clone()).ok()?,
        ))
    };
    values.as_object().into_iter().flatten().filter_map(entry).collect()
}
