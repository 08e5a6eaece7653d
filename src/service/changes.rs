//! One transaction of admin changes, and the account of what it did.

use std::collections::HashSet;
use std::fmt;

use serde::Serialize;
use serde_json::Value;

use super::{Core, Error, Result};
use crate::model::Timestamp;
use crate::model::user::{ProfileProperty, PropertyPatch};
use crate::store::{self, Db};

pub struct Changes<'a> {
    pub(super) db: &'a mut Db,
    pub(super) now: Timestamp,
    made: Vec<Change>,
    known_roles: HashSet<String>,
    known_properties: HashSet<String>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Change {
    pub action: &'static str,
    pub kind: &'static str,
    pub name: String,
    /// The keys that differ, when a record was updated.
    pub fields: Vec<String>,
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.action, self.kind, self.name)?;
        if self.fields.is_empty() { Ok(()) } else { write!(f, ": {}", self.fields.join(", ")) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Save,
    /// Does all of the work, then rolls it back.
    DryRun,
}

enum Unsaved {
    DryRun(Vec<Change>),
    Failed(Error),
}

impl From<store::Error> for Unsaved {
    fn from(error: store::Error) -> Self {
        Self::Failed(error.into())
    }
}

impl Core {
    /// Makes all of the changes, or none.
    pub(super) fn make_changes(
        &self,
        mode: Mode,
        now: Timestamp,
        work: impl FnOnce(&mut Changes) -> Result<()>,
    ) -> Result<Vec<Change>> {
        let outcome = self.store.change(|db| {
            let known_properties =
                db.properties()?.into_iter().map(|property| property.key).collect();
            let mut changes = Changes {
                db,
                now,
                made: Vec::new(),
                known_roles: HashSet::new(),
                known_properties,
            };
            work(&mut changes).map_err(Unsaved::Failed)?;
            match mode {
                Mode::Save => Ok(changes.made),
                Mode::DryRun => Err(Unsaved::DryRun(changes.made)),
            }
        });
        match outcome {
            Ok(made) | Err(Unsaved::DryRun(made)) => Ok(made),
            Err(Unsaved::Failed(error)) => Err(error),
        }
    }
}

impl Changes<'_> {
    pub(super) fn note<T: Serialize>(
        &mut self,
        kind: &'static str,
        name: &str,
        before: Option<&T>,
        after: &T,
    ) {
        let fields = before.map(|before| differing_keys(&json(before), &json(after)));
        let action = if before.is_some() { "update" } else { "create" };
        self.made.push(Change {
            action,
            kind,
            name: name.to_owned(),
            fields: fields.unwrap_or_default(),
        });
    }

    /// Creates the roles and profile properties that are named for the first time.
    pub(super) fn introduce<'n>(
        &mut self,
        roles: impl IntoIterator<Item = &'n String>,
        properties: impl IntoIterator<Item = &'n String>,
    ) -> Result<()> {
        for role in roles {
            if self.known_roles.insert(role.clone()) && self.db.add_role(role)? {
                self.note("role", role, None, role);
            }
        }
        for key in properties {
            if !self.known_properties.contains(key) {
                self.patch_property(&PropertyPatch { key: key.clone(), ..Default::default() })?;
            }
        }
        Ok(())
    }

    pub(super) fn patch_property(&mut self, patch: &PropertyPatch) -> Result<()> {
        let before = self.db.properties()?.into_iter().find(|property| property.key == patch.key);
        let mut property = before.clone().unwrap_or_else(|| ProfileProperty::new(&patch.key));
        patch.apply_to(&mut property);
        property.validate()?;
        if before.as_ref() != Some(&property) {
            self.db.save_property(&property)?;
            self.note("profile property", &property.key, before.as_ref(), &property);
            self.known_properties.insert(property.key);
        }
        Ok(())
    }
}

fn json(value: &impl Serialize) -> Value {
    serde_json::to_value(value).unwrap_or_default()
}

fn differing_keys(before: &Value, after: &Value) -> Vec<String> {
    let keys = after.as_object().into_iter().flat_map(|object| object.keys());
    keys.filter(|key| before.get(key) != after.get(key)).cloned().collect()
}
