//! Between a record's values and a form's fields.

use std::collections::BTreeSet;

use serde_json::{Map, Value};

use super::{Field, Kind};
use crate::model::Invalid;
use crate::web::form::Form;

const MAX_ROWS: usize = 500;

/// How a value is spelt in a field.
pub fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Null => &[],
        one => std::slice::from_ref(one),
    }
}

pub fn fill(kind: &Kind, name: &str, value: &Value, form: &mut Form) {
    let joined = |lines: &mut dyn Iterator<Item = String>| Vec::from_iter(lines).join("\n");
    match kind {
        Kind::Password(_) | Kind::File(_) => {}
        Kind::Check if *value == true => form.push(name, "on"),
        Kind::Check => {}
        Kind::Lines | Kind::Certificates => {
            form.push(name, joined(&mut items(value).iter().map(plain)))
        }
        Kind::Pairs => {
            let pairs = value.as_object().into_iter().flatten();
            form.push(name, joined(&mut pairs.map(|(from, to)| format!("{from} = {}", plain(to)))));
        }
        Kind::Checks(_) => items(value).iter().for_each(|item| form.push(name, plain(item))),
        Kind::Rows(_, main, more) => {
            for (place, row) in items(value).iter().enumerate() {
                main.iter().chain(more).for_each(|f| {
                    fill(&f.kind, &format!("{name}.{place}.{}", f.name), &row[&f.name], form)
                });
            }
        }
        Kind::Optional(_, start, inner) if *value == "default" || value.is_null() => {
            fill(inner, name, start, form)
        }
        Kind::Optional(_, _, inner) => {
            form.push(&format!("{name}-own"), "on");
            fill(inner, name, value, form);
        }
        _ => form.push(name, plain(value)),
    }
}

pub fn read_all<'a>(
    fields: impl Iterator<Item = &'a Field>,
    form: &Form,
) -> Result<Map<String, Value>, Invalid> {
    let fields = fields.filter(|field| !matches!(field.kind, Kind::File(_)));
    fields.map(|field| Ok((field.name.clone(), read(&field.kind, &field.name, form)?))).collect()
}

fn read(kind: &Kind, name: &str, form: &Form) -> Result<Value, Invalid> {
    let text = form.text(name);
    let lines = || text.lines().map(str::trim).filter(|line| !line.is_empty());
    let option = |options: &[(Value, String)], chosen: &str| {
        let found = options.iter().find(|(value, _)| plain(value) == chosen);
        found
            .map(|(value, _)| value.clone())
            .ok_or_else(|| Invalid::new(name, "is not one of the choices"))
    };
    Ok(match kind {
        Kind::Text | Kind::Date | Kind::File(_) => text.trim().replace("\r\n", "\n").into(),
        Kind::Exact | Kind::Password(_) => text.into(),
        Kind::Area => text.replace("\r\n", "\n").into(),
        Kind::Number if text.trim().is_empty() => Value::Null,
        Kind::Number => text
            .trim()
            .parse::<u32>()
            .map_err(|_| Invalid::new(name, "must be a whole number"))?
            .into(),
        Kind::Check => form.get(name).is_some().into(),
        Kind::Select(options) if form.get(name).is_none() => {
            options.first().map(|(value, _)| value.clone()).unwrap_or_default()
        }
        Kind::Select(options) => option(options, text)?,
        Kind::Lines => lines().collect(),
        Kind::Certificates => certificates(text).into(),
        Kind::Pairs => {
            // Keys may be distinguished names, which hold "=" themselves.
            let pair = |line: &str| {
                let (from, to) = line
                    .split_once(" = ")
                    .or_else(|| line.rsplit_once('='))
                    .ok_or_else(|| Invalid::new(name, "needs from = to on each line"))?;
                Ok((from.trim().to_owned(), to.trim().into()))
            };
            Value::Object(lines().map(pair).collect::<Result<_, Invalid>>()?)
        }
        Kind::Checks(options) => {
            form.all(name).map(|chosen| option(options, chosen)).collect::<Result<_, _>>()?
        }
        Kind::Rows(_, main, more) => {
            let rows = row_names(name, form)
                .into_iter()
                .filter(|row| form.get(&format!("{row}.remove")).is_none());
            let rows = rows.filter(|row| !is_blank(row, main.iter().chain(more), form));
            rows.map(|row| read_row(&row, main.iter().chain(more), form))
                .collect::<Result<_, _>>()?
        }
        Kind::Optional(_, _, inner) if form.get(&format!("{name}-own")).is_some() => {
            read(inner, name, form)?
        }
        Kind::Optional(..) => "default".into(),
    })
}

/// The common start of the names of each row's fields, in order.
pub fn row_names(name: &str, form: &Form) -> Vec<String> {
    let place = |key: &str| {
        key.strip_prefix(name)?.strip_prefix('.')?.split_once('.')?.0.parse::<u32>().ok()
    };
    let places: BTreeSet<u32> = form.names().filter_map(place).collect();
    places.into_iter().take(MAX_ROWS).map(|place| format!("{name}.{place}")).collect()
}

pub fn is_blank<'a>(row: &str, mut fields: impl Iterator<Item = &'a Field>, form: &Form) -> bool {
    fields.all(|field| {
        matches!(field.kind, Kind::Select(_))
            || form.text(&format!("{row}.{}", field.name)).trim().is_empty()
    })
}

/// An empty field is left out.
fn read_row<'a>(
    row: &str,
    fields: impl Iterator<Item = &'a Field>,
    form: &Form,
) -> Result<Value, Invalid> {
    let mut record = Map::new();
    for field in fields {
        match read(&field.kind, &format!("{row}.{}", field.name), form)? {
            Value::Null => {}
            Value::String(text) if text.is_empty() => {}
            Value::Array(items) if items.is_empty() => {}
            Value::Object(pairs) if pairs.is_empty() => {}
            value => drop(record.insert(field.name.clone(), value)),
        }
    }
    Ok(record.into())
}

/// PEM blocks; and outside them, file names or one certificate in bare base64.
fn certificates(text: &str) -> Vec<String> {
    let (mut found, mut block, mut bare) = (Vec::new(), None::<String>, String::new());
    for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        if block.is_some() || line.contains("-----BEGIN") {
            block.get_or_insert_default().extend([line, "\n"]);
            found.extend(block.take_if(|_| line.contains("-----END")));
        } else if line.contains('.') {
            found.push(line.to_owned());
        } else {
            bare.push_str(line);
        }
    }
    found.extend(block);
    found.extend(
        (!bare.is_empty())
            .then(|| format!("-----BEGIN CERTIFICATE-----\n{bare}\n-----END CERTIFICATE-----\n")),
    );
    found
}
