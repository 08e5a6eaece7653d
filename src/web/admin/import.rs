//! Importing users from CSV, and exporting them.

use std::sync::Arc;

use serde_json::json;

use super::audit::difference;
use crate::model::Invalid;
use crate::service::user_import::{self, Import, Progress, Report};
use crate::service::{Error, uploads};
use crate::web::editor::{Editor, Kind, field};
use crate::web::form::query;
use crate::web::signed_in::{Cx, Outcome, Page};
use crate::web::view::{Cell, Link, Tone, View};

const ROUTE: &str = "/admin/users/import";

pub fn export(cx: &Cx) -> Page {
    Ok(Outcome::Download {
        name: "users.csv".to_owned(),
        content_type: "text/csv; charset=utf-8",
        bytes: user_import::export(&cx.idp)?,
    })
}

pub fn upload(cx: &Cx) -> Page {
    let view = View::new("Import users").under("Users", "/admin/users").lead("You see what would change before anything does.").facts([
        ("Columns", Cell::from("username, and any of: email, roles, enabled, id, password, password_hash, and profile properties")),
        ("Several values", "Separate them with |. Roles may also have commas or semicolons.".into()),
        ("Users who exist", "They are updated, and an empty cell clears its value. They keep their passwords.".into()),
    ]);
    let editor = Editor::new("Check the file")
        .fields([field("file", "CSV file", "As your spreadsheet saves it.", Kind::File(".csv,.tsv,.txt,text/csv"))])
        .folded("Encoding", [field("encoding", "Encoding", "Only if it is neither Unicode nor Windows-1252: windows-1250, shift_jis and so on.", Kind::Text)]);
    editor.run(cx, view, &json!({}), |sent| {
        let bytes =
            cx.file("file").ok_or(Invalid::new("file", "choose a file that is not empty"))?;
        let encoding = sent.values["encoding"].as_str().unwrap_or_default();
        let report = Import::read(&cx.idp, bytes, Some(encoding).filter(|name| !name.is_empty()))?
            .dry_run(&cx.idp)?;
        if report.error_count > 0 {
            return Ok(errors(report).into());
        }
        let id = uploads::keep(&cx.idp, cx.me.user.id, bytes, cx.visit.now)?;
        let import = Link::new(
            "Import these users",
            format!("{ROUTE}/{id}{}", query([("encoding", encoding)])),
        )
        .primary()
        .posting();
        let view = dry_run(&report)
            .notice(Tone::Good, format!("The file is in order: {}.", report.summary()))
            .buttons([import, Link::new("Cancel", ROUTE)]);
        let unlisted = (report.created + report.updated)
            .checked_sub(report.changes.len())
            .filter(|&count| count > 0);
        let rows = report.changes.iter().map(|change| {
            let [before, after] = difference(change);
            [Cell::from(&change.name).note(&change.action), before, after]
        });
        Ok(view
            .table(["User", "Before", "After"], rows, "Nothing would change.")
            .with(unlisted, |view, count| view.text(format!("And {count} more.")))
            .into())
    })
}

fn dry_run(report: &Report) -> View {
    View::new("Dry run")
        .under("Import users", ROUTE)
        .lead("Nothing has been saved.")
        .notices(Tone::Warn, &report.notes)
}

fn errors(report: Report) -> View {
    let view = dry_run(&report).notice(
        Tone::Bad,
        format!("Mend the file and upload it again. Errors: {}.", report.error_count),
    );
    let rows = report.errors.into_iter().map(|error| {
        [error.row.to_string().into(), Cell::code(error.cause.field), error.cause.problem.into()]
    });
    view.table(["Row", "Column", "Problem"], rows, "")
        .buttons([Link::new("Upload again", ROUTE).primary()])
}

/// A POST starts it, and a GET shows how far it is.
pub fn run(cx: &Cx) -> Page {
    if cx.form.is_some() {
        match user_import::claim(
            &cx.idp,
            cx.me.user.id,
            &cx.id,
            cx.query.filled("encoding"),
            cx.visit.now,
        ) {
            Ok(import) => {
                let (idp, id, author) = (Arc::clone(&cx.idp), cx.id.clone(), cx.author());
                std::thread::spawn(move || {
                    user_import::run_claimed(&idp, &import, &id, &author).unwrap_or_else(|error| {
                        log::error!("cannot record an import's end: {error}")
                    });
                });
            }
            // A second click: show the import that the first one started.
            Err(Error::Invalid(_))
                if user_import::progress(&cx.idp, &cx.id, cx.visit.now).is_ok() => {}
            Err(Error::Invalid(fault)) => {
                let view = View::new("Import of users").under("Import users", ROUTE);
                let view = view.notice(Tone::Bad, format!("The file {}.", fault.problem));
                return Ok(view.buttons([Link::new("Upload again", ROUTE).primary()]).into());
            }
            Err(error) => return Err(error),
        }
        return Ok(Outcome::Go(cx.here.clone()));
    }
    let mut view = View::new("Import of users").under("Users", "/admin/users");
    let onward = [Link::new("Go to the users", "/admin/users").primary()];
    Ok(match user_import::progress(&cx.idp, &cx.id, cx.visit.now)? {
        Progress::Working { done, total, .. } => {
            view.refreshes = true;
            let text = if done < total {
                format!("Prepared {done} of {total} rows.")
            } else if total == 0 {
                "Starting.".to_owned()
            } else {
                "Saving.".to_owned()
            };
            view.block("progress", json!({ "done": done, "total": total.max(1), "text": text }))
        }
        Progress::Finished(summary) => {
            view.notice(Tone::Good, format!("Imported: {summary}.")).buttons(onward)
        }
        Progress::Failed(problem) => view.notice(Tone::Bad, problem).buttons(onward),
    }
    .into())
}
