//! Adding and changing users.

use uuid::Uuid;

use super::changes::{Changes, Mode};
use super::{Core, Error, Result};
use crate::crypto::password::PasswordHash;
use crate::model::text::clip;
use crate::model::user::{User, UserPatch};
use crate::model::{Invalid, Secret, Timestamp};
use crate::store::Db;

pub fn list(core: &Core) -> Result<Vec<User>> {
    Ok(core.store.read(Db::users)?)
}

/// By username, email or id.
pub fn find(core: &Core, name: &str) -> Result<User> {
    core.store
        .read(|db| db.user_named(name))?
        .ok_or_else(|| Error::NotFound(format!("user {name:?}")))
}

pub fn add(core: &Core, patch: &UserPatch, now: Timestamp) -> Result<User> {
    let hash = first_password(core, patch, Mode::Save)?;
    let mut user = User::new(patch.id.unwrap_or_else(Uuid::new_v4), &patch.username);
    patch.apply_to(&mut user);
    core.make_changes(Mode::Save, now, |changes| {
        if changes.db.user(user.id)?.is_some() {
            return Err(Invalid::new("id", format!("{} already belongs to a user", user.id)).into());
        }
        changes.save_user(None, &user)?;
        hash.iter().try_for_each(|hash| Ok(changes.db.set_password_hash(user.id, hash)?))
    })?;
    Ok(user)
}

/// Ends the user's sessions too: the old password may be why it is being changed.
pub fn set_password(core: &Core, user: &User, password: &Secret, now: Timestamp) -> Result<()> {
    check_password(core, password)?;
    let hash = PasswordHash::new(password)?;
    core.make_changes(Mode::Save, now, |changes| {
        changes.db.set_password_hash(user.id, &hash)?;
        Ok(changes.db.end_sessions_of(user.id)?)
    })
    .map(drop)
}

/// The user that a patch is about: by its id if it has one, else by its username.
pub(super) fn subject_of(db: &mut Db, patch: &UserPatch) -> Result<Option<User>> {
    if let Some(id) = patch.id {
        return Ok(db.user(id)?);
    }
    // Folding also merges "aslı" with "asli". That is right for a clash, but these may be two people.
    let is_spelt_so =
        |user: &User| user.username.to_lowercase() == patch.username.trim().to_lowercase();
    Ok(db.user_named(&patch.username)?.filter(is_spelt_so))
}

/// Hashing is slow, so this is done before the transaction opens.
pub(super) fn first_password(
    core: &Core,
    patch: &UserPatch,
    mode: Mode,
) -> Result<Option<PasswordHash>> {
    let password = match (&patch.password, &patch.password_env, &patch.password_hash) {
        (None, None, None) => return Ok(None),
        (None, None, Some(hash)) => {
            return Ok(Some(
                PasswordHash::import(hash).map_err(|p| Invalid::new("password_hash", p))?,
            ));
        }
        (Some(password), None, None) => password.clone(),
        (None, Some(name), None) => Secret::new(std::env::var(name).map_err(|_| {
            Invalid::new("password_env", format!("the variable {} is not set", clip(name, 80)))
        })?),
        _ => {
            return Err(Invalid::new(
                "password",
                "give only one of password, password_hash and password_env",
            )
            .into());
        }
    };
    check_password(core, &password)?;
    Ok(Some(if mode == Mode::DryRun {
        PasswordHash::decoy()
    } else {
        PasswordHash::new(&password)?
    }))
}

fn check_password(core: &Core, password: &Secret) -> Result<()> {
    let limit = core.settings.max_password_bytes;
    let problem = match password.expose() {
        "" => "must not be empty".to_owned(),
        text if text.len() > limit => format!("is over the limit max_password_bytes, of {limit}"),
        text if text.contains(['\n', '\r']) => {
            "holds a line break, which the login form cannot send".to_owned()
        }
        _ => return Ok(()),
    };
    Err(Invalid::new("password", problem).into())
}

impl Changes<'_> {
    pub(super) fn save_user(&mut self, before: Option<&User>, user: &User) -> Result<()> {
        user.validate()?;
        for (field, name) in user.identifiers() {
            if let Some(holder) =
                self.db.holder_of(&name)?.filter(|holder| holder.user_id != user.id)
            {
                let owner =
                    self.db.user(holder.user_id)?.map(|owner| owner.username).unwrap_or_default();
                let problem =
                    format!("{name:?} is already the {} of the user {owner:?}", holder.field);
                return Err(Invalid::new(field, problem).into());
            }
        }
        self.introduce(&user.roles, user.profile.keys())?;
        self.db.save_user(user, self.now)?;
        if !user.enabled {
            self.db.end_sessions_of(user.id)?;
        }
        self.note("user", &user.username, before, user);
        Ok(())
    }
}
