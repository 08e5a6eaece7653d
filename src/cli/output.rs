//! Printing, for people and for programs. Control characters in stored text never reach a terminal.

use std::io::{Write, stdout};

use serde::Serialize;

use super::Result;
use crate::model::text::printable;

#[derive(clap::Args, Clone, Copy)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Format {
    pub fn print<T: Serialize>(self, data: &T, for_people: impl FnOnce(&T) -> Result) -> Result {
        if !self.json {
            return for_people(data);
        }
        Ok(writeln!(stdout(), "{}", serde_json::to_string_pretty(data)?)?)
    }
}

pub fn line(text: impl AsRef<str>) -> Result {
    Ok(writeln!(stdout(), "{}", printable(text.as_ref()).trim_end())?)
}

pub fn warnings(warnings: &[String]) {
    warnings.iter().for_each(|warning| eprintln!("warning: {}", printable(warning)));
}

/// Columns lined up under a heading.
pub fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> Result {
    columns([heading.map(str::to_owned)].into_iter().chain(rows))
}

pub fn columns<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> Result {
    let rows: Vec<[String; N]> =
        rows.into_iter().map(|row| row.map(|cell| printable(&cell))).collect();
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(200)
    };
    let widths: [usize; N] = std::array::from_fn(width);
    rows.iter().try_for_each(|row| {
        line(
            row.iter()
                .zip(widths)
                .map(|(cell, width)| format!("{cell:width$}  "))
                .collect::<String>(),
        )
    })
}

pub fn yes_no(value: bool) -> String {
    if value { "yes" } else { "no" }.to_owned()
}
