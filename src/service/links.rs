//! Single-use links that set a password. Using one logs nobody in, so it gets round no second factor.

use super::{Core, Error, Result, account, users};
use crate::crypto::PlainToken;
use crate::crypto::password::PasswordHash;
use crate::model::audit::Author;
use crate::model::mail::Purpose;
use crate::model::user::User;
use crate::model::{Invalid, Secret, Timestamp};
use crate::settings::routes;
use crate::store::Db;

const PURPOSE: &str = "password";

/// The kind of link that an admin gives this user.
pub(super) fn purpose_for(db: &mut Db, user: &User) -> Result<Purpose> {
    users::refuse_directory_user(db, user)?;
    if !user.enabled {
        return Err(Invalid::new("user", format!("{} is disabled", user.username)).into());
    }
    Ok(if db.password_hash(user.id)?.is_some() { Purpose::Reset } else { Purpose::Invitation })
}

/// For an admin to pass on.
pub fn make(core: &Core, user: &User, author: &Author) -> Result<(Secret, Purpose)> {
    core.change(author, |changes| {
        let purpose = purpose_for(changes.db, user)?;
        changes.note_act("make a password link for", "user", &user.username);
        Ok((issue(core, changes.db, user, purpose, author.now)?, purpose))
    })
}

/// Earlier links stay good until one is used, or a stranger's requests could spoil the owner's link.
pub(super) fn issue(
    core: &Core,
    db: &mut Db,
    user: &User,
    purpose: Purpose,
    now: Timestamp,
) -> Result<Secret> {
    let token = PlainToken::generate()?;
    db.add_link(&token.hashed(), PURPOSE, Some(user.id), now + purpose.lifetime().0)?;
    Ok(Secret::new(format!(
        "{}?token={}",
        core.settings.public_url.to(routes::NEW_PASSWORD),
        token.expose()
    )))
}

/// Only reads, so a mail scanner's visit does no harm.
pub fn owner(core: &Core, token: &PlainToken, now: Timestamp) -> Result<User> {
    core.store.read(|db| owner_in(db, token, now))
}

fn owner_in(db: &mut Db, token: &PlainToken, now: Timestamp) -> Result<User> {
    let user =
        db.link(&token.hashed(), PURPOSE, now)?.flatten().map(|id| db.user(id)).transpose()?;
    user.flatten()
        .filter(|user| user.enabled)
        .ok_or_else(|| Error::NotFound("such link".to_owned()))
}

pub fn redeem(core: &Core, token: &PlainToken, password: &Secret, now: Timestamp) -> Result<()> {
    let user = owner(core, token, now)?;
    users::check_strength(core, password, &user.username, user.email.as_deref())?;
    let hash = PasswordHash::new(password)?;
    core.change(&account::author(&user, now), |changes| {
        owner_in(changes.db, token, now)?;
        changes.note_act("use a password link of", "user", &user.username);
        changes.set_password(&user, &hash, None)
    })
}
