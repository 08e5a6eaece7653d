//! Plain types, and the rules that need nothing but the values themselves.

pub mod app;
pub mod app_patch;
pub mod attribute;
pub mod certificate;
pub mod endpoint;
pub mod event;
pub mod name_id;
pub mod refusal;
mod secret;
pub mod session;
pub mod sign_in;
pub mod task;
pub mod template;
pub mod text;
mod time;
pub mod user;

pub use secret::Secret;
pub use time::{Timestamp, minutes};

/// A value that cannot be saved, and the field that it was meant for.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct Invalid {
    pub field: String,
    pub problem: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { field: field.into(), problem: problem.into() }
    }
}
