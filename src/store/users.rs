use diesel::prelude::*;
use uuid::Uuid;

use super::schema::{profile_values, user_details, user_identifiers, user_roles, users};
use super::{Db, Result, could_be_stored, damaged, from_json};
use crate::crypto::password::PasswordHash;
use crate::model::Timestamp;
use crate::model::text::fold;
use crate::model::user::{ClaimNames, User};

#[derive(Queryable)]
pub(super) struct UserRow {
    id: String,
    username: String,
    email: Option<String>,
    enabled: bool,
    admin: bool,
    roles: Option<String>,
    profile: Option<String>,
}

impl UserRow {
    pub(super) fn with_claim_names(self) -> Result<(User, ClaimNames)> {
        let mut values: Vec<(String, i32, String, Option<String>)> =
            from_json(self.profile.as_deref().unwrap_or("[]"))?;
        values.sort();
        let mut user = User {
            id: self.id.parse().map_err(damaged)?,
            username: self.username,
            email: self.email,
            enabled: self.enabled,
            admin: self.admin,
            roles: from_json(self.roles.as_deref().unwrap_or("[]"))?,
            profile: Default::default(),
        };
        let mut claim_names = ClaimNames::new();
        for (key, _, value, claim_name) in values {
            claim_names.extend(claim_name.map(|name| (key.clone(), name)));
            user.profile.entry(key).or_default().push(value);
        }
        Ok((user, claim_names))
    }

    fn into_user(self) -> Result<User> {
        self.with_claim_names().map(|(user, _)| user)
    }
}

/// Who has a name, and as which field.
pub struct Holder {
    pub user_id: Uuid,
    pub field: String,
}

impl Db {
    pub fn user(&mut self, id: Uuid) -> Result<Option<User>> {
        let row = user_details::table.find(id.to_string()).first(&mut self.conn).optional()?;
        row.map(UserRow::into_user).transpose()
    }

    pub fn users(&mut self) -> Result<Vec<User>> {
        let rows = user_details::table.load(&mut self.conn)?;
        let mut users = rows.into_iter().map(UserRow::into_user).collect::<Result<Vec<_>>>()?;
        users.sort_by_cached_key(|user| fold(&user.username));
        Ok(users)
    }

    /// Looks among usernames, emails and ids, in any letter case.
    pub fn holder_of(&mut self, name: &str) -> Result<Option<Holder>> {
        let folded = fold(name);
        if !could_be_stored(&folded) {
            return Ok(None);
        }
        let row: Option<(String, String)> = (user_identifiers::table.find(folded))
            .select((user_identifiers::user_id, user_identifiers::field))
            .first(&mut self.conn)
            .optional()?;
        row.map(|(id, field)| Ok(Holder { user_id: id.parse().map_err(damaged)?, field }))
            .transpose()
    }

    pub fn user_named(&mut self, name: &str) -> Result<Option<User>> {
        self.holder_of(name)?.map_or(Ok(None), |holder| self.user(holder.user_id))
    }

    /// Whether anyone but this user has the value, in any letter case, for a profile property.
    pub fn another_has_value(&mut self, user: Uuid, key: &str, value: &str) -> Result<bool> {
        let other: Option<String> = profile_values::table
            .filter(profile_values::key.eq(key))
            .filter(profile_values::digest.eq(digest(value)))
            .filter(profile_values::user_id.ne(user.to_string()))
            .select(profile_values::user_id)
            .first(&mut self.conn)
            .optional()?;
        Ok(other.is_some())
    }

    pub fn password_hash(&mut self, id: Uuid) -> Result<Option<PasswordHash>> {
        let hash: Option<Option<String>> = (users::table.find(id.to_string()))
            .select(users::password_hash)
            .first(&mut self.conn)
            .optional()?;
        Ok(hash.flatten().map(PasswordHash::from_stored))
    }

    pub fn set_password_hash(&mut self, id: Uuid, hash: &PasswordHash) -> Result<()> {
        diesel::update(users::table.find(id.to_string()))
            .set(users::password_hash.eq(hash.expose()))
            .execute(&mut self.conn)?;
        Ok(())
    }

    /// Sets the hash only if the user is enabled and still has the one that was checked. The row is
    /// then locked, so a change of password that races with this transaction comes wholly after it.
    pub fn confirm_password_hash(
        &mut self,
        id: Uuid,
        checked: &PasswordHash,
        keep: &PasswordHash,
    ) -> Result<bool> {
        let unchanged = users::password_hash.eq(checked.expose()).and(users::enabled.eq(true));
        let count = diesel::update(users::table.find(id.to_string()).filter(unchanged))
            .set(users::password_hash.eq(keep.expose()))
            .execute(&mut self.conn)?;
        Ok(count == 1)
    }

    /// Frees a user's names until they are saved again, so that two users can swap.
    pub fn release_names(&mut self, id: Uuid) -> Result<()> {
        diesel::delete(
            user_identifiers::table.filter(user_identifiers::user_id.eq(id.to_string())),
        )
        .execute(&mut self.conn)?;
        Ok(())
    }

    /// The user's roles and profile properties must exist.
    pub fn save_user(&mut self, user: &User, now: Timestamp) -> Result<()> {
        let id = user.id.to_string();
        let fields = (
            users::username.eq(&user.username),
            users::email.eq(&user.email),
            users::enabled.eq(user.enabled),
            users::admin.eq(user.admin),
            users::updated_at.eq(now.millis()),
        );
        if diesel::update(users::table.find(&id)).set(fields).execute(&mut self.conn)? == 0 {
            diesel::insert_into(users::table)
                .values((users::id.eq(&id), users::created_at.eq(now.millis()), fields))
                .execute(&mut self.conn)?;
        } else {
            self.release_names(user.id)?;
            diesel::delete(user_roles::table.filter(user_roles::user_id.eq(&id)))
                .execute(&mut self.conn)?;
            diesel::delete(profile_values::table.filter(profile_values::user_id.eq(&id)))
                .execute(&mut self.conn)?;
        }
        self.insert_user_parts(&id, user)
    }

    fn insert_user_parts(&mut self, id: &str, user: &User) -> Result<()> {
        let mut names: Vec<String> = Vec::new();
        for (field, name) in user.identifiers() {
            // A username may be its owner's email.
            let folded = fold(&name);
            if !names.contains(&folded) {
                use user_identifiers as t;
                diesel::insert_into(t::table)
                    .values((t::folded.eq(&folded), t::field.eq(field), t::user_id.eq(id)))
                    .execute(&mut self.conn)?;
                names.push(folded);
            }
        }
        for role in &user.roles {
            diesel::insert_into(user_roles::table)
                .values((user_roles::user_id.eq(id), user_roles::role.eq(role)))
                .execute(&mut self.conn)?;
        }
        for (key, values) in &user.profile {
            for (place, value) in (0..).zip(values) {
                use profile_values as t;
                let row = (
                    t::key.eq(key),
                    t::place.eq(place),
                    t::value.eq(value),
                    t::digest.eq(digest(value)),
                );
                diesel::insert_into(t::table)
                    .values((t::user_id.eq(id), row))
                    .execute(&mut self.conn)?;
            }
        }
        Ok(())
    }
}

fn digest(value: &str) -> i64 {
    let [a, b, c, d, e, f, g, h, ..] = openssl::sha::sha256(fold(value).as_bytes());
    i64::from_be_bytes([a, b, c, d, e, f, g, h])
}
