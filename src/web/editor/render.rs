//! What the templates are given to draw a form.

use serde_json::{Value, json};

use super::codec::{is_blank, plain, row_names};
use super::{Editor, Field, Kind};
use crate::model::Invalid;
use crate::web::form::Form;

/// Stands for the row's number in the copy that the script adds rows from.
const NEW_ROW: &str = "NEW";

impl Editor {
    pub(super) fn draw(&self, form: &Form, fault: Option<&Invalid>) -> Value {
        let at_fault = fault
            .and_then(|fault| self.all_fields().find(|field| is_about(&fault.field, &field.name)));
        let message = fault.map(|fault| match at_fault {
            Some(field) => {
                let part = fault.field[field.name.len()..].trim_start_matches([':', ' ']);
                let part = if part.is_empty() || part.starts_with('.') {
                    String::new()
                } else {
                    format!(" ({part})")
                };
                // A problem that starts with its verb reads on from the label.
                let verbs = [
                    "must ", "is ", "has ", "holds ", "needs ", "takes ", "was ", "does ",
                    "cannot ", "gives ", "belongs ",
                ];
                let joint =
                    if verbs.iter().any(|verb| fault.problem.starts_with(verb)) { "" } else { ":" };
                format!("{}{part}{joint} {}.", field.label, fault.problem)
            }
            None => sentence(&fault.problem),
        });
        let sections = self.sections.iter().map(|section| {
            let is_at_fault = |field: &Field| at_fault.is_some_and(|other| other.name == field.name);
            let is_proposed = |field: &Field| self.proposed.contains_key(&field.name);
            let fields = section.fields.iter().map(|field| {
                let mut drawn = draw(field, &field.kind, &field.name, form);
                drawn["error"] = json!(message.as_ref().filter(|_| is_at_fault(field)));
                drawn["is_proposed"] = is_proposed(field).into();
                drawn
            });
            let is_open = section.fields.iter().any(|field| is_at_fault(field) || is_proposed(field));
            json!({ "title": section.title, "is_folded": section.is_folded, "is_open": is_open, "fields": Vec::from_iter(fields) })
        });
        json!({
            "sections": Vec::from_iter(sections),
            "submit": self.submit,
            "style": self.style,
            "action": self.action,
            "cancel": self.cancel,
            "version": form.text("version"),
            "has_files": self.all_fields().any(|field| matches!(field.kind, Kind::File(_))),
            "error": message,
            "error_at": at_fault.map(|field| id_of(&field.name)),
        })
    }
}

fn is_about(at_fault: &str, name: &str) -> bool {
    at_fault.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with([':', '.']))
}

fn sentence(phrase: &str) -> String {
    let mut letters = phrase.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

fn id_of(name: &str) -> String {
    format!("f-{name}")
}

fn draw(field: &Field, kind: &Kind, name: &str, form: &Form) -> Value {
    let value = form.text(name);
    let input =
        |kind: &str, hint: &str| ("input", json!({ "type": kind, "value": value, "hint": hint }));
    let area = |least: usize, is_code: bool| {
        (
            "area",
            json!({ "value": value, "rows": (value.lines().count() + 1).clamp(least, 12), "is_code": is_code }),
        )
    };
    let choices = |options: &[(Value, String)]| {
        let choice = |(value, label): &(Value, String)| json!({ "value": plain(value), "label": label, "is_chosen": form.all(name).any(|chosen| chosen == plain(value)) });
        json!({ "options": Vec::from_iter(options.iter().map(choice)) })
    };
    let (template, mut drawn) = match kind {
        // A browser would drop the line breaks from a one-line field.
        Kind::Text if form.text(name).contains('\n') => area(2, false),
        Kind::Text | Kind::Exact => input("text", "off"),
        Kind::Number => input("number", "off"),
        Kind::Date => input("date", "off"),
        Kind::Password(hint) => ("input", json!({ "type": "password", "value": "", "hint": hint })),

        Kind::File(accept) => ("file", json!({ "accept": accept })),
        Kind::Area => area(4, false),
        Kind::Lines | Kind::Pairs => area(2, false),
        Kind::Certificates => area(3, true),
        Kind::Check => ("check", json!({ "is_checked": form.get(name).is_some() })),
        Kind::Select(options) => ("select", choices(options)),
        Kind::Checks(options) => ("checks", choices(options)),
        Kind::Rows(noun, main, more) => {
            let row = |row: &str| {
                let cells = |fields: &[Field]| {
                    Vec::from_iter(
                        fields.iter().map(|f| draw(f, &f.kind, &format!("{row}.{}", f.name), form)),
                    )
                };
                let is_removed = form.get(&format!("{row}.remove")).is_some();
                json!({ "name": row, "noun": noun, "main": cells(main), "more": cells(more), "is_open": !is_blank(row, more.iter(), form), "is_removed": is_removed, "is_proposed": form.get(&format!("{row}.proposed")).is_some() })
            };
            let mut names = row_names(name, form);
            let next = names
                .last()
                .and_then(|last| last.rsplit('.').next()?.parse::<u64>().ok())
                .map_or(0, |last| last + 1);
            names.retain(|row| !is_blank(row, main.iter().chain(more), form));
            let rows: Vec<Value> = names.iter().map(|name| row(name)).collect();
            (
                "rows",
                json!({ "rows": rows, "noun": noun, "next": next, "blank": row(&format!("{name}.{next}")), "pattern": row(&format!("{name}.{NEW_ROW}")) }),
            )
        }
        Kind::Optional(label, _, inner) => {
            let is_checked = form.get(&format!("{name}-own")).is_some();
            (
                "optional",
                json!({ "toggle": label, "is_checked": is_checked, "inner": draw(&Field { help: String::new(), ..field.clone() }, inner, name, form) }),
            )
        }
    };
    drawn["template"] = format!("fields/{template}").into();
    for (key, text) in
        [("name", name), ("id", &id_of(name)), ("label", &field.label), ("help", &field.help)]
    {
        drawn[key] = text.into();
    }
    drawn
}
