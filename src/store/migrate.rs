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
    db.transaction(Durability::Synced, |db| {
        match &mut db.conn {
            AnyConnection::Sqlite(connection) => catch_up(connection, SQLITE),
            AnyConnection::Postgres(connection) => catch_up(connection, POSTGRES),
        }
        .map_err(|cause| Error::Schema(format!("cannot prepare the database: {cause}")))
    })
}

fn catch_up<B: Backend>(
    connection: &mut impl MigrationHarness<B>,
    source: EmbeddedMigrations,
) -> diesel::migration::Result<()> {
    let known = MigrationSource::<B>::migrations(&source)?;
    for version in connection.applied_migrations()? {
        if !known.iter().any(|migration| migration.name().version() == version) {
            return Err(format!(
                "it was written by a newer release of Sealgate (migration {version})"
            )
            .into());
        }
    }
    connection.run_pending_migrations(source).map(drop)
}
