use diesel::prelude::*;

use super::schema::api_tokens as tokens;
use super::{Db, Result};
use crate::crypto::HashedToken;
use crate::model::Timestamp;
use crate::model::api_token::ApiToken;

fn token(
    (name, _, read_only, expires_at, created_at): (String, String, bool, Option<i64>, i64),
) -> ApiToken {
    ApiToken {
        name,
        read_only,
        expires_at: expires_at.map(Timestamp::from_millis),
        created_at: Timestamp::from_millis(created_at),
    }
}

impl Db {
    pub fn api_tokens(&mut self) -> Result<Vec<ApiToken>> {
        Ok(tokens::table.order(tokens::name).load(&mut self.conn)?.into_iter().map(token).collect())
    }

    pub fn api_token(&mut self, secret: &HashedToken) -> Result<Option<ApiToken>> {
        Ok(tokens::table
            .filter(tokens::token_hash.eq(secret.as_str()))
            .first(&mut self.conn)
            .optional()?
            .map(token))
    }

    pub fn add_api_token(&mut self, token: &ApiToken, secret: &HashedToken) -> Result<()> {
        diesel::insert_into(tokens::table)
            .values((
                tokens::name.eq(&token.name),
                tokens::token_hash.eq(secret.as_str()),
                tokens::read_only.eq(token.read_only),
                tokens::expires_at.eq(token.expires_at.map(Timestamp::millis)),
                tokens::created_at.eq(token.created_at.millis()),
            ))
            .execute(&mut self.conn)?;
        Ok(())
    }

    pub fn delete_api_token(&mut self, token: &ApiToken) -> Result<()> {
        diesel::delete(tokens::table.find(&token.name)).execute(&mut self.conn)?;
        Ok(())
    }
}
