//! A user's account at an app, as SCIM 2.0 describes it (RFC 7643).

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use uuid::Uuid;

use super::Timestamp;
use super::user::User;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Update {
    #[default]
    Patch,
    Put,
}

/// What we know of an account.
#[derive(Debug, Clone)]
pub struct Account {
    pub user_id: Uuid,
    /// Also the NameID. Once set, it never changes.
    pub user_name: Option<String>,
    pub remote_id: Option<String>,
    /// The groups that it is, or may be, in.
    pub groups: BTreeSet<String>,
    pub active: bool,
    /// Goes up with each change that the app is to hear of.
    pub revision: i64,
    pub due_at: Option<Timestamp>,
    pub attempts: u32,
    pub error: Option<String>,
    pub synced_at: Option<Timestamp>,
}

#[derive(Debug, Default, PartialEq, Eq, Serialize)]
pub struct Tally {
    pub waiting: i64,
    pub failed: i64,
    pub done: i64,
}

/// The attributes that we manage, each by its path. Null is one that should not be there.
pub struct Wanted(Vec<(&'static str, Value)>);

impl Wanted {
    pub fn inactive() -> Self {
        Self(vec![("active", json!(false))])
    }

    pub fn of(user: &User, user_name: &str) -> Self {
        let first = |key: &str| user.profile.get(key).and_then(|values| values.first());
        let names = Vec::from_iter(user.names());
        let primary = |value: Option<&String>| {
            json!(value.map(|value| json!([{ "value": value, "type": "work", "primary": true }])))
        };
        Self(vec![
            ("userName", json!(user_name)),
            ("externalId", json!(user.id)),
            ("active", json!(true)),
            ("name.givenName", json!(first("first_name"))),
            ("name.familyName", json!(first("last_name"))),
            (
                "displayName",
                json!(if names.is_empty() { user.username.clone() } else { names.join(" ") }),
            ),
            ("emails", primary(user.email.as_ref())),
            ("phoneNumbers", primary(first("phone"))),
            ("title", json!(first("title"))),
        ])
    }

    /// The PATCH operations that would make a resource agree.
    pub fn operations(&self, resource: &Value) -> Vec<Value> {
        let operation = |(path, wanted): &(&str, Value)| {
            let present = path.split('.').fold(resource, |value, key| &value[key]);
            match (essence(present), essence(wanted)) {
                (present, wanted) if present == wanted => None,
                (_, Value::Null) => Some(json!({ "op": "remove", "path": path })),
                (Value::Null, _) => Some(json!({ "op": "add", "path": path, "value": wanted })),
                _ => Some(json!({ "op": "replace", "path": path, "value": wanted })),
            }
        };
        self.0.iter().filter_map(operation).collect()
    }

    /// The resource with our attributes written over it, and the app's own kept.
    pub fn over(&self, mut resource: Value) -> Value {
        for (path, wanted) in &self.0 {
            let (parent, key) = match path.split_once('.') {
                Some((parent, key)) => (&mut resource[parent], key),
                None => (&mut resource, *path),
            };
            let mut members = parent.as_object().cloned().unwrap_or_default();
            match wanted {
                Value::Null => members.remove(key),
                value => members.insert(key.to_owned(), value.clone()),
            };
            *parent = members.into();
        }
        resource
            .as_object_mut()
            .into_iter()
            .for_each(|members| members.retain(|key, value| key != "meta" && *value != json!({})));
        resource
    }
}

/// Servers add to the items of a list, and say "nothing" in several ways.
fn essence(value: &Value) -> Value {
    match value {
        Value::Array(items) if items.is_empty() => Value::Null,
        Value::Array(items) => items.iter().map(|item| item["value"].clone()).collect(),
        Value::String(text) if text.is_empty() => Value::Null,
        other => other.clone(),
    }
}
