//! `apply`: making the database agree with a file, wholly or not at all.

use std::collections::HashMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use toml::Spanned;
use uuid::Uuid;

use super::apps::{Draft, read_file};
use super::changes::{Change, Changes, Mode};
use super::{Core, Error, Result, users};
use crate::crypto::password::PasswordHash;
use crate::model::app_patch::AppPatch;
use crate::model::task::TaskPatch;
use crate::model::text::{clip, decode_unicode, fold};
use crate::model::user::{PropertyPatch, User, UserPatch};
use crate::model::{Invalid, Timestamp};
use crate::settings::{line_at, parse_toml};

const MAX_FILE_BYTES: usize = 64 << 20;

#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
struct File {
    profile_properties: Vec<Spanned<PropertyPatch>>,
    users: Vec<Spanned<UserPatch>>,
    apps: Vec<Spanned<AppPatch>>,
    tasks: Vec<Spanned<TaskPatch>>,
}

#[derive(Debug, Serialize)]
pub struct Report {
    pub changes: Vec<Change>,
    pub warnings: Vec<String>,
}

pub fn apply(core: &Core, path: &Path, mode: Mode, now: Timestamp) -> Result<Report> {
    let fail = |problem: String| Invalid::new(path.display().to_string(), problem);
    let bytes = read_file(path, MAX_FILE_BYTES)?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err(fail(format!("is over the limit of {MAX_FILE_BYTES} bytes")).into());
    }
    let source = Source { path, text: decode_unicode(&bytes).map_err(fail)? };
    let file: File = parse_toml(&source.text).map_err(fail)?;
    source.refuse_repeats(&file.profile_properties)?;
    source.refuse_repeats(&file.users)?;
    source.refuse_repeats(&file.apps)?;
    source.refuse_repeats(&file.tasks)?;

    // The slow work comes first, so that sign-ins do not wait for it.
    let folder = path.parent().unwrap_or(path);
    let drafts = source.each(&file.apps, |_, patch| Draft::load(core, patch.clone(), folder))?;
    let mut warnings = Vec::new();
    let hashes = source.each(&file.users, |_, patch| {
        match core.store.read(|db| users::subject_of(db, patch))? {
            Some(user) => {
                if patch.has_password() && core.store.read(|db| db.password_hash(user.id))?.is_none() {
                    warnings.push(format!("user {}: A password is used only at creation, and this user has none. Use `user passwd`.", user.username));
                }
                Ok(None)
            }
            None => users::first_password(core, patch, mode),
        }
    })?;

    let changes = core.make_changes(mode, now, |changes| {
        source.each(&file.profile_properties, |_, patch| changes.patch_property(patch))?;
        apply_users(changes, &source, &file.users, &hashes)?;
        source.each(&file.apps, |place, patch| {
            let found = changes.patch_app(&drafts[place])?;
            warnings
                .extend(found.into_iter().map(|warning| format!("app {}: {warning}", patch.id)));
            Ok(())
        })?;
        source.each(&file.tasks, |_, patch| changes.patch_task(patch)).map(drop)
    })?;
    Ok(Report { changes, warnings })
}

fn apply_users(
    changes: &mut Changes,
    source: &Source,
    patches: &[Spanned<UserPatch>],
    hashes: &[Option<PasswordHash>],
) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    let pairs = source.each(patches, |_, patch| {
        let before = users::subject_of(changes.db, patch)?;
        let new = || User::new(patch.id.unwrap_or_else(Uuid::new_v4), &patch.username);
        let mut user = before.clone().unwrap_or_else(new);
        if !seen.insert(user.id) {
            return Err(Invalid::new("id", "an earlier entry is about the same user").into());
        }
        patch.apply_to(&mut user);
        Ok((before.as_ref() != Some(&user)).then_some((before, user)))
    })?;
    // All at once, so that names can pass from one user to another in any order.
    for (_, user) in pairs.iter().flatten() {
        changes.db.release_names(user.id)?;
    }
    source.each(patches, |place, _| {
        let Some((before, user)) = &pairs[place] else { return Ok(()) };
        changes.save_user(before.as_ref(), user)?;
        hashes[place].iter().try_for_each(|hash| Ok(changes.db.set_password_hash(user.id, hash)?))
    })?;
    Ok(())
}

/// The file, for saying where in it a fault is.
struct Source<'a> {
    path: &'a Path,
    text: String,
}

impl Source<'_> {
    fn each<E: Entry, T>(
        &self,
        entries: &[Spanned<E>],
        mut work: impl FnMut(usize, &E) -> Result<T>,
    ) -> Result<Vec<T>> {
        let attempt = |(place, entry): (usize, &Spanned<E>)| {
            work(place, entry.get_ref()).map_err(|error| match error {
                Error::Invalid(cause) => {
                    let (line, name) =
                        (line_at(&self.text, entry.span().start), clip(entry.get_ref().name(), 80));
                    let problem = format!("line {line}: {} {name:?}: {cause}", E::KIND);
                    Invalid::new(self.path.display().to_string(), problem).into()
                }
                other => other,
            })
        };
        entries.iter().enumerate().map(attempt).collect()
    }

    fn refuse_repeats<E: Entry>(&self, entries: &[Spanned<E>]) -> Result<()> {
        let mut starts = HashMap::new();
        self.each(entries, |place, entry| {
            match starts.insert(fold(entry.name()), entries[place].span().start) {
                Some(first) => Err(Invalid::new(
                    "named twice",
                    format!("first on line {}", line_at(&self.text, first)),
                )
                .into()),
                None => Ok(()),
            }
        })
        .map(drop)
    }
}

trait Entry {
    const KIND: &'static str;

    fn name(&self) -> &str;
}

macro_rules! entries {
    ($($type:ty: $kind:literal by $name:ident),*) => {$(
        impl Entry for $type {
            const KIND: &'static str = $kind;

            fn name(&self) -> &str {
                &self.$name
            }
        }
    )*};
}

entries!(PropertyPatch: "profile property" by key, UserPatch: "user" by username, AppPatch: "app" by id, TaskPatch: "task" by name);
