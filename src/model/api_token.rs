//! What lets a program use the admin API.

use serde::Serialize;

use super::Timestamp;

#[derive(Debug, Clone, Serialize)]
pub struct ApiToken {
    pub name: String,
    pub read_only: bool,
    pub expires_at: Option<Timestamp>,
    pub created_at: Timestamp,
}
