//! Tokens for the admin API. Only their hashes are stored.

use serde_json::Value;

use super::{Core, Error, Result};
use crate::crypto::PlainToken;
use crate::model::api_token::ApiToken;
use crate::model::audit::{Author, json};
use crate::model::text::check_key;
use crate::model::{Invalid, Timestamp, days};
use crate::store::Db;

pub fn list(core: &Core) -> Result<Vec<ApiToken>> {
    Ok(core.store.read(Db::api_tokens)?)
}

pub fn create(
    core: &Core,
    name: &str,
    read_only: bool,
    expires_days: Option<u32>,
    author: &Author,
) -> Result<PlainToken> {
    check_key("name", name)?;
    if expires_days.is_some_and(|count| !(1..=3650).contains(&count)) {
        return Err(Invalid::new("expires_days", "must be from 1 to 3650").into());
    }
    let token = ApiToken {
        name: name.to_owned(),
        read_only,
        expires_at: expires_days.map(|count| author.now + days(1) * count),
        created_at: author.now,
    };
    // The prefix lets a scanner recognise one that has leaked.
    let secret = PlainToken::presented(&format!("sealgate_{}", PlainToken::generate()?.expose()));
    core.change(author, |changes| {
        if changes.db.api_tokens()?.iter().any(|other| other.name == name) {
            return Err(Invalid::new("name", format!("there already is a token {name:?}")).into());
        }
        changes.note("token", name, Value::Null, json(&token));
        changes.db.add_api_token(&token, &secret.hashed())?;
        Ok(secret)
    })
}

pub fn revoke(core: &Core, name: &str, author: &Author) -> Result<()> {
    core.change(author, |changes| {
        let token = changes
            .db
            .api_tokens()?
            .into_iter()
            .find(|token| token.name == name)
            .ok_or_else(|| Error::NotFound(format!("token {name:?}")))?;
        changes.note("token", name, json(&token), Value::Null);
        Ok(changes.db.delete_api_token(&token)?)
    })
}

pub fn check(core: &Core, secret: &PlainToken, now: Timestamp) -> Result<Option<ApiToken>> {
    let token = core.store.read(|db| db.api_token(&secret.hashed()))?;
    Ok(token.filter(|token| token.expires_at.is_none_or(|end| now < end)))
}
