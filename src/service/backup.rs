//! Backups. A file is gzip of lines of JSON: a heading, each table's own heading and rows, then an end
//! with the SHA-256 of all before it. Secrets stay sealed under the master key.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use data_encoding::HEXLOWER;
use flate2::Compression;
use flate2::read::MultiGzDecoder;
use flate2::write::GzEncoder;
use openssl::sha::Sha256;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Error, Result, data_dir, keyring};
use crate::model::audit::json;
use crate::model::{Invalid, Timestamp};
use crate::settings::Settings;
use crate::store::backup::{self, Piece, Table};

const FORMAT: u32 = 1;
const MAX_LINE_BYTES: u64 = 64 << 20;

#[derive(Serialize, Deserialize)]
struct Heading {
    sealgate_backup: u32,
    schema: String,
    made_at: Timestamp,
}

/// Returns the number of rows. The file appears whole or not at all.
pub fn write(settings: &Settings, path: &Path, now: Timestamp) -> Result<usize> {
    let failed = |error: io::Error| Error::Setup(format!("{}: {error}", path.display()));
    let replaces = fs::metadata(path).is_ok_and(|found| !found.is_file() || found.len() > 0);
    if replaces && Lines::open(path).is_err() {
        return Err(Error::Setup(format!(
            "{} exists and is not a backup, so it was left alone",
            path.display()
        )));
    }
    let location = data_dir::database(settings)?;
    data_dir::replace(path, |file| {
        let (mut out, mut digest, mut rows) =
            (io::BufWriter::new(GzEncoder::new(file, Compression::fast())), Sha256::new(), 0);
        let (mut is_of_substance, mut has_substance) = (false, false);
        backup::read(&location, |piece| {
            let line = match piece {
                Piece::Version(schema) => json(Heading {
                    sealgate_backup: FORMAT,
                    schema: schema.to_owned(),
                    made_at: now,
                })
                .to_string(),
                Piece::Table(table) => {
                    is_of_substance = ["users", "apps"].contains(&table.table.as_str());
                    json(table).to_string()
                }
                Piece::Row(row) => {
                    (rows, has_substance) = (rows + 1, has_substance || is_of_substance);
                    row.to_owned()
                }
            } + "\n";
            digest.update(line.as_bytes());
            out.write_all(line.as_bytes()).map_err(failed)
        })?;
        if !has_substance {
            let problem = "the database has no users and no apps: check data_dir and database_url";
            if replaces {
                return Err(Error::Setup(format!("{problem}. {} was left alone", path.display())));
            }
            log::warn!("{problem}");
        }
        writeln!(out, "{}", end(digest))
            .and_then(|()| out.into_inner()?.finish())
            .map_err(failed)?;
        Ok(rows)
    })
}

fn end(digest: Sha256) -> String {
    json!({ "sha256": HEXLOWER.encode(&digest.finish()) }).to_string()
}

pub struct Restored {
    pub rows: usize,
    pub made_at: Timestamp,
    /// Why the master key could not be tried.
    pub warning: Option<String>,
}

/// All or nothing, and only into an empty database.
pub fn restore(settings: &Settings, path: &Path) -> Result<Restored> {
    // Once through first, so that damage is named as such, whatever it would have broken.
    let (mut lines, _) = Lines::open(path)?;
    while lines.next()?.is_some() {}

    let (mut lines, heading) = Lines::open(path)?;
    let mut restored = Restored { rows: 0, made_at: heading.made_at, warning: None };
    backup::load(&data_dir::database(settings)?, &heading.schema, |db| {
        let (mut table, mut batch, mut bytes) = (None::<Table>, Vec::new(), 0);
        loop {
            let line = lines.next()?;
            let is_row = line.as_ref().is_some_and(|line| line.starts_with('['));
            if !batch.is_empty() && (!is_row || bytes > 1 << 20) {
                db.add_rows(
                    table.as_ref().ok_or_else(|| lines.damaged(&"a row has no table"))?,
                    &batch,
                )?;
                (restored.rows, bytes) = (restored.rows + batch.len(), 0);
                batch.clear();
            }
            match line {
                Some(row) if is_row => {
                    bytes += row.len();
                    batch.push(row);
                }
                Some(heading) => {
                    table = Some(
                        serde_json::from_str(&heading).map_err(|error| lines.damaged(&error))?,
                    )
                }
                None => break,
            }
        }
        match data_dir::master_key(settings, false) {
            Ok(master) => keyring::check_master_key(db, &master)?,
            Err(error) => restored.warning = keyring::is_set_up(db)?.then(|| error.to_string()),
        }
        Ok::<_, Error>(())
    })?;
    Ok(restored)
}

struct Lines<'a> {
    path: &'a Path,
    input: BufReader<MultiGzDecoder<File>>,
    digest: Sha256,
}

impl<'a> Lines<'a> {
    fn open(path: &'a Path) -> Result<(Self, Heading)> {
        let fail = |problem: &str| Invalid::new(path.display().to_string(), problem);
        let file = File::open(path).map_err(|error| fail(&error.to_string()))?;
        let mut lines =
            Self { path, input: BufReader::new(MultiGzDecoder::new(file)), digest: Sha256::new() };
        let first = lines
            .next()
            .ok()
            .flatten()
            .and_then(|line| serde_json::from_str::<Heading>(&line).ok());
        match first {
            Some(heading) if heading.sealgate_backup == FORMAT => Ok((lines, heading)),
            Some(_) => Err(fail("was made by a newer release of Sealgate").into()),
            None => Err(fail("is damaged, or is not a Sealgate backup").into()),
        }
    }

    /// `None` at the end, which must be the right one.
    fn next(&mut self) -> Result<Option<String>> {
        let line = self.read()?;
        if line.starts_with("{\"sha256\"") {
            let is_whole = line.trim_end() == end(self.digest.clone()) && self.read()?.is_empty();
            return if is_whole { Ok(None) } else { Err(self.damaged(&"its checksum is wrong")) };
        }
        if !line.ends_with('\n') {
            return Err(self.damaged(&"it is cut short"));
        }
        self.digest.update(line.as_bytes());
        Ok(Some(line))
    }

    fn read(&mut self) -> Result<String> {
        let mut line = String::new();
        let outcome = self.input.by_ref().take(MAX_LINE_BYTES).read_line(&mut line);
        outcome.map(|_| line).map_err(|error| self.damaged(&error))
    }

    fn damaged(&self, cause: &dyn std::fmt::Display) -> Error {
        Invalid::new(self.path.display().to_string(), format!("is damaged: {cause}")).into()
    }
}
