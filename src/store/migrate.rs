//! Embedded migrations. A released one is never edited.

use diesel::backend::Backend;
use diesel::migration::MigrationSource;
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};

use super::connection::{AnyConnection, Durability};
use super::{Db, Error, Result};

const SQLITE: EmbeddedMigrations = embed_migrations!("migrations/sqlite");
const POSTGRES: EmbeddedMigrations = embed_migrations!("migrations/postgres");

/// All or nothing, and under the lock for changes, so that programs may start together.
pub fn run(db: &mut Db) -> Result<()> {
    db.transaction(Durability::Synced, |db| up_to(db, None).map(drop))
}

/// Runs those that are pending, as far as `last` or to the end. Returns the version that the database then has.
pub(super) fn up_to(db: &mut Db, last: Option<&str>) -> Result<String> {
    match &mut db.conn {
        AnyConnection::Sqlite(connection) => catch_up(connection, SQLITE, last),
        AnyConnection::Postgres(connection) => catch_up(connection, POSTGRES, last),
    }
    .map_err(|cause| Error::Schema(format!("cannot prepare the database: {cause}")))
}

fn catch_up<B: Backend>(
    connection: &mut impl MigrationHarness<B>,
    source: EmbeddedMigrations,
    last: Option<&str>,
) -> diesel::migration::Result<String> {
    let known = MigrationSource::<B>::migrations(&source)?;
    for version in connection.applied_migrations()? {
        if !known.iter().any(|migration| migration.name().version() == version) {
            return Err(format!(
                "it was written by a newer release of Sealgate (migration {version})"
            )
            .into());
        }
    }
    for migration in connection.pending_migrations(source)? {
        if last.is_none_or(|last| migration.name().version().to_string().as_str() <= last) {
            connection.run_migration(&migration)?;
        }
    }
    Ok(connection.applied_migrations()?.iter().map(ToString::to_string).max().unwrap_or_default())
}
