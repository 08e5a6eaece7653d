//! Users as a spreadsheet has them.

use std::borrow::Cow;

use csv::{QuoteStyle, ReaderBuilder, StringRecord, Terminator, WriterBuilder};
use encoding_rs::{Encoding, WINDOWS_1252};

use super::property::ProfileProperty;
use super::text::{Texts, check_key, clip, decode, decode_unicode};
use super::user::{User, UserPatch};
use super::{Invalid, Secret};

/// How far down the heading may be, below a title.
const HEADING_WITHIN: usize = 25;
/// Appended to the file: it is read as a row of its own unless a quote was left open.
const END_MARK: &str = "\u{1}end";
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];
const ROLE_SEPARATORS: &[char] = &['|', ',', ';'];

pub struct Sheet {
    /// Each with its row number, as the spreadsheet shows it.
    pub rows: Vec<(usize, Result<UserPatch, Invalid>)>,
    /// What was assumed about the file.
    pub notes: Vec<String>,
}

#[derive(Debug, Clone, PartialEq)]
enum Column {
    Username,
    Email,
    Roles,
    Enabled,
    Id,
    Password,
    PasswordHash,
    Property { key: String, multiple: bool },
    Unnamed,
}

/// An error is a phrase that follows the file's name.
pub fn read(
    bytes: &[u8],
    encoding: Option<&str>,
    properties: &[ProfileProperty],
) -> Result<Sheet, String> {
    let mut notes = Vec::new();
    let text = decode_sheet(bytes, encoding, &mut notes)? + "\n" + END_MARK;
    let found = [b',', b';', b'\t'].into_iter().filter_map(|delimiter| {
        let is_heading = |record: &StringRecord| {
            record.iter().any(|cell| standard_column(&plain_name(cell)) == Some(Column::Username))
        };
        let (place, (_, heading)) = records(&text, delimiter)
            .take(HEADING_WITHIN)
            .enumerate()
            .find(|(_, (_, r))| is_heading(r))?;
        Some((heading.len(), delimiter, place, heading))
    });
    let (_, delimiter, place, heading) = found
        .max_by_key(|(width, delimiter, ..)| (*width, *delimiter == b','))
        .ok_or("has no heading row with a column named username")?;
    let columns = columns(&heading, properties)?;

    let mut body: Vec<_> = records(&text, delimiter).skip(place + 1).collect();
    match body.pop() {
        Some((_, last)) if last.get(0) == Some(END_MARK) => {}
        last => {
            return Err(format!(
                "has a quote that is never closed, in row {}",
                last.map_or(1, |(row, _)| row)
            ));
        }
    }
    body.retain(|(_, record)| {
        *record != heading && record.iter().any(|cell| !cell.trim().is_empty())
    });
    Ok(Sheet {
        rows: body.into_iter().map(|(row, record)| (row, patch(&columns, &record))).collect(),
        notes,
    })
}

fn decode_sheet(
    bytes: &[u8],
    encoding: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<String, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("is a workbook; save it as CSV".to_owned());
    }
    let text = match (encoding, decode_unicode(bytes)) {
        (Some(label), _) => {
            let encoding = Encoding::for_label(label.as_bytes())
                .ok_or(format!("cannot be read as {label:?}: no such encoding"))?;
            decode(bytes, encoding)?
        }
        (None, Ok(text)) => text,
        // Other lines are UTF-8, so this is damage and not another encoding.
        (None, Err(problem)) if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => {
            return Err(format!("cannot be read: {problem}, or name its encoding"));
        }
        (None, Err(problem)) => {
            // Nothing in a file marks a code page, so say what the guess made of it.
            let text = decode(bytes, WINDOWS_1252).map_err(|_| problem)?;
            let (place, letter) =
                text.char_indices().find(|(_, c)| !c.is_ascii()).unwrap_or_default();
            let line = text[..place].matches('\n').count() + 1;
            notes.push(format!("The file is not Unicode, and was read as Windows-1252: line {line} has \"{letter}\". If that is wrong, name its encoding."));
            text
        }
    };
    Ok(text.trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// The reader passes over empty lines, which a spreadsheet counts as rows.
fn records(text: &str, delimiter: u8) -> impl Iterator<Item = (usize, StringRecord)> {
    let reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    reader.into_records().map_while(Result::ok).scan(0, move |row, record| {
        let start = record.position().map_or(0, |position| position.byte() as usize);
        *row += 1 + text.as_bytes()[start..].iter().take_while(|&&byte| byte == b'\n').count();
        Some((*row, record))
    })
}

const MAX_COLUMNS: usize = 256;

fn plain_name(heading: &str) -> String {
    let words = heading
        .split(|c: char| c.is_whitespace() || "_-\"".contains(c))
        .filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_lowercase()
}

fn standard_column(name: &str) -> Option<Column> {
    Some(match name.replace('_', "").as_str() {
        "username" => Column::Username,
        "email" | "emailaddress" => Column::Email,
        "roles" | "role" => Column::Roles,
        "enabled" => Column::Enabled,
        "id" => Column::Id,
        "password" => Column::Password,
        "passwordhash" => Column::PasswordHash,
        "" => Column::Unnamed,
        _ => return None,
    })
}

fn columns(heading: &StringRecord, properties: &[ProfileProperty]) -> Result<Vec<Column>, String> {
    if heading.len() > MAX_COLUMNS {
        return Err(format!("has more than {MAX_COLUMNS} columns"));
    }
    let mut columns = Vec::new();
    for cell in heading {
        let name = plain_name(cell);
        let column = standard_column(&name)
            .map_or_else(|| property_column(cell.trim(), &name, properties), Ok)?;
        if column != Column::Unnamed && columns.contains(&column) {
            return Err(format!("has the column {:?} twice", clip(cell, 80)));
        }
        columns.push(column);
    }
    Ok(columns)
}

fn property_column(
    cell: &str,
    name: &str,
    properties: &[ProfileProperty],
) -> Result<Column, String> {
    let key = name.strip_prefix("profile.").unwrap_or(name);
    let is_like = |text: &str| plain_name(text).replace('_', "") == key.replace('_', "");
    let known =
        (properties.iter().find(|property| property.key == cell.trim_start_matches("profile.")))
            .or_else(|| properties.iter().find(|property| is_like(&property.key)))
            .or_else(|| properties.iter().find(|property| is_like(&property.label)));
    if let Some(property) = known {
        return Ok(Column::Property { key: property.key.clone(), multiple: property.multiple });
    }
    // These would be stored, in the clear and to no effect, as profile values.
    if key == name
        && (["admin", "active", "disabled", "status", "pass", "hash"].contains(&key)
            || ["passw", "passp", "pasw", "pwd", "secret"].iter().any(|part| key.contains(part)))
    {
        return Err(format!(
            "has the column {:?}, which an import does not set; for a profile property, write profile.{key}",
            clip(cell, 80)
        ));
    }
    check_key("", key).map_err(|invalid| {
        format!("has a column that cannot be a profile property: {}", invalid.problem)
    })?;
    Ok(Column::Property { key: key.to_owned(), multiple: true })
}

fn patch(columns: &[Column], record: &StringRecord) -> Result<UserPatch, Invalid> {
    if record.len() == 1 && columns.iter().filter(|column| **column != Column::Unnamed).count() > 1
    {
        return Err(Invalid::new(
            "username",
            "is alone on its row; take out a footer, or add the empty cells",
        ));
    }
    let mut patch = UserPatch::default();
    // A cell that is not there at all, as in a file that was cut short, clears nothing.
    for (place, raw) in record.iter().enumerate() {
        let cell = unguarded(raw.trim());
        let given = !cell.is_empty();
        match columns.get(place).unwrap_or(&Column::Unnamed) {
            Column::Username => patch.username = cell.to_owned(),
            Column::Email => patch.email = Some(cell.to_owned()),
            Column::Roles => patch.roles = Some(split(cell, ROLE_SEPARATORS)),
            Column::Enabled if given => patch.enabled = Some(boolean(cell)?),
            Column::Id if given => {
                patch.id = Some(cell.parse().map_err(|_| {
                    Invalid::new("id", format!("{:?} is not a UUID", clip(cell, 80)))
                })?);
            }
            Column::Password if given => patch.password = Some(Secret::new(raw)),
            Column::PasswordHash if given => patch.password_hash = Some(Secret::new(cell)),
            Column::Property { key, multiple } => {
                patch
                    .profile
                    .insert(key.clone(), if *multiple { split(cell, &['|']) } else { cell.into() });
            }
            Column::Unnamed if given => {
                return Err(Invalid::new(
                    format!("column {}", place + 1),
                    "has a value but no heading; a cell that holds the delimiter needs quotes",
                ));
            }
            _ => {}
        }
    }
    Ok(patch)
}

/// Spreadsheets write a true or false cell in their own language.
fn boolean(cell: &str) -> Result<bool, Invalid> {
    match cell.to_lowercase().as_str() {
        "true" | "yes" | "y" | "1" | "1.0" | "wahr" | "vrai" | "verdadero" | "vero" | "waar" => {
            Ok(true)
        }
        "false" | "no" | "n" | "0" | "0.0" | "falsch" | "faux" | "falso" | "onwaar" => Ok(false),
        _ => Err(Invalid::new("enabled", format!("{:?} is not true or false", clip(cell, 40)))),
    }
}

/// A backslash before a separator makes it part of the value.
fn split(cell: &str, separators: &[char]) -> Texts {
    let (mut values, mut value) = (Vec::new(), String::new());
    for c in cell.chars() {
        if !separators.contains(&c) {
            value.push(c);
        } else if value.ends_with('\\') {
            value.pop();
            value.push(c);
        } else {
            values.push(std::mem::take(&mut value));
        }
    }
    values.push(value);
    Texts(
        values
            .iter()
            .map(|value| value.trim().to_owned())
            .filter(|value| !value.is_empty())
            .collect(),
    )
}

fn join<'a>(values: impl IntoIterator<Item = &'a String>, separators: &[char]) -> String {
    let escape = |value: &String| {
        let escaped =
            separators.iter().fold(value.clone(), |text, &c| text.replace(c, &format!("\\{c}")));
        if escaped.ends_with('\\') { escaped + " " } else { escaped }
    };
    values.into_iter().map(escape).collect::<Vec<_>>().join("|")
}

fn could_be_formula(cell: &str) -> bool {
    cell.trim_start_matches(['\'', ' ']).starts_with(FORMULA_STARTS)
}

/// An apostrophe makes a spreadsheet take the cell as text.
fn guarded(cell: &str) -> Cow<'_, str> {
    if could_be_formula(cell) { format!("'{cell}").into() } else { cell.into() }
}

fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| could_be_formula(rest)).unwrap_or(cell)
}

/// With a byte-order mark, without which Excel does not read UTF-8.
pub fn write(users: &[User], properties: &[ProfileProperty]) -> csv::Result<Vec<u8>> {
    let mut out = WriterBuilder::new()
        .quote_style(QuoteStyle::Always)
        .terminator(Terminator::CRLF)
        .from_writer(b"\xef\xbb\xbf".to_vec());
    let name = |property: &ProfileProperty| match standard_column(&plain_name(&property.key)) {
        Some(_) => format!("profile.{}", property.key),
        None => property.key.clone(),
    };
    out.write_record(
        ["username", "email", "roles", "enabled", "id"]
            .map(String::from)
            .into_iter()
            .chain(properties.iter().map(name)),
    )?;
    for user in users {
        let email = user.email.clone().unwrap_or_default();
        let own = [
            user.username.clone(),
            email,
            join(&user.roles, ROLE_SEPARATORS),
            user.enabled.to_string(),
            user.id.to_string(),
        ];
        let profile = properties.iter().map(|property| match user.profile.get(&property.key) {
            Some(values) if property.multiple => join(values, &['|']),
            values => values.map(|values| values.concat()).unwrap_or_default(),
        });
        out.write_record(own.into_iter().chain(profile).map(|cell| guarded(&cell).into_owned()))?;
    }
    out.into_inner().map_err(|error| error.into_error().into())
}
