//! Signing keys and their rollover.

use serde_json::{Value, json};

use super::apps::route_of;
use super::{FETCH, confirm, paged};
use crate::model::Invalid;
use crate::model::app::App;
use crate::model::certificate::Certificate;
use crate::model::key::{DEFAULT_KEY, parse_moment};
use crate::service::keys::{self, KeyStatus, NewKey};
use crate::service::overview::EXPIRY_WARNING;
use crate::service::{self, Error, apps};
use crate::web::editor::{Editor, Field, Kind, field, options};
use crate::web::signed_in::{Cx, Done, Outcome, Page};
use crate::web::user_fields::secret;
use crate::web::view::{Cell, Link, Tone, View, moment};

const ROUTE: &str = "/admin/keys";

/// A choice among the keys, after an empty choice with this label.
pub fn key_options(cx: &Cx, none: Option<&str>) -> service::Result<Kind> {
    let fixed = none
        .map(|label| ("", label))
        .into_iter()
        .chain([(DEFAULT_KEY, "The default key")])
        .map(|(value, label)| (value.to_owned(), label.to_owned()));
    Ok(Kind::Select(options(
        fixed.chain(keys::all(&cx.idp)?.into_iter().map(|key| (key.name.clone(), key.name))),
    )))
}

fn find(cx: &Cx) -> service::Result<KeyStatus> {
    keys::find(&cx.idp, &cx.id, cx.visit.now)
}

fn expiry(cx: &Cx, key: &KeyStatus) -> Cell {
    match key.summary.not_after {
        Some(end) if end < cx.visit.now + EXPIRY_WARNING => {
            Cell::badge(end.format("%-d %B %Y"), Tone::Bad)
        }
        end => end.map(|end| end.format("%-d %B %Y")).unwrap_or_default().into(),
    }
}

fn state(key: &KeyStatus) -> Cell {
    Cell::badge(&key.state, if key.is_default { Tone::Good } else { Tone::Plain })
}

pub fn list(cx: &Cx) -> Page {
    let (statuses, now) = (keys::list(&cx.idp, cx.visit.now)?, cx.visit.now);
    let rows = statuses.iter().map(|key| {
        [
            Cell::link(&key.info.name, format!("{ROUTE}/{}", key.info.name)).note(&key.summary.key),
            state(key),
            expiry(cx, key),
            key.apps.len().to_string().into(),
        ]
    });
    let view = View::new("Signing keys")
        .lead("To change keys with no outage: stage the next one, wait until the apps have fetched it, move them over, then retire the old one.")
        .action(Link::new("Import a key", "/admin/keys/new/import"))
        .action(Link::new("Generate a key", "/admin/keys/new/generate").primary())
        .table(["Key", "State", "Expires", "Apps on it"], rows, "");

    let infos: Vec<_> = statuses.into_iter().map(|key| key.info).collect();
    let staged_at = infos.iter().filter_map(|key| key.published_at).max();
    let row = |app: App| {
        let key = Cell::from(
            keys::key_of(&app, &infos, now)
                .or(app.settings.signing_key_file.as_deref())
                .unwrap_or_default(),
        );
        let planned = app
            .settings
            .next_signing_key
            .as_ref()
            .zip(app.settings.next_signing_key_at.filter(|&at| at > now));
        let fetched = match app.metadata_fetched_at {
            Some(at) if Some(at) >= staged_at => Cell::badge("Yes", Tone::Good).note(moment(at)),
            Some(at) => Cell::badge("No", Tone::Warn).note(format!("Last at {}", moment(at))),
            None => Cell::badge("No", Tone::Warn).note("Never"),
        };
        [
            Cell::link(&app.title, route_of(&app.id)),
            planned.into_iter().fold(key, |key, (next, at)| {
                key.note(format!("Moves to {next} at {}", moment(at)))
            }),
            fetched,
        ]
    };
    let mut apps = apps::list(&cx.idp)?;
    apps.sort_by(|a, b| a.id.cmp(&b.id));
    let page = apps
        .into_iter()
        .filter(|app| app.id.as_str() > cx.query.text("after"))
        .take(FETCH as usize)
        .collect();
    paged(
        cx,
        page,
        |app: &App| app.id.clone(),
        |apps| {
            view.heading("Apps").table(
                ["App", "Key", "Has fetched the newest key"],
                apps.into_iter().map(row),
                "There are no apps yet.",
            )
        },
    )
}

fn naming_fields() -> [Field; 2] {
    [
        field("name", "Name", "Empty, it is made from the date.", Kind::Text),
        field(
            "stage",
            "Stage it",
            "Publishes it in our metadata beside the one in use. Nothing is signed with it yet.",
            Kind::Check,
        ),
    ]
}

fn add(cx: &Cx, values: &Value, key: &NewKey) -> Page {
    let name = values["name"].as_str().filter(|name| !name.is_empty());
    Done::Added.then(format!(
        "{ROUTE}/{}",
        keys::add(&cx.idp, name, key, values["stage"] == true, &cx.author())?
    ))
}

pub fn generate(cx: &Cx) -> Page {
    let kinds = options([
        ("rsa2048", "RSA 2048"),
        ("rsa3072", "RSA 3072"),
        ("rsa4096", "RSA 4096"),
        ("p256", "ECDSA P-256"),
    ]);
    let kind = field("type", "Type", "Every app takes RSA. Few take ECDSA.", Kind::Select(kinds));
    Editor::new("Generate").fields([kind]).fields(naming_fields()).run(
        cx,
        View::new("Generate a key").under("Signing keys", ROUTE),
        &json!({ "stage": true }),
        |sent| {
            let kind = serde_json::from_value(sent.values["type"].clone()).unwrap_or_default();
            add(cx, &sent.values, &NewKey::generate(&cx.idp, &cx.idp.keyring, kind, cx.visit.now)?)
        },
    )
}

pub fn import(cx: &Cx) -> Page {
    let editor = Editor::new("Import").fields([
        field(
            "file",
            "Key file",
            "A .pfx or .p12 file, or a private key in PEM, DER or base64.",
            Kind::File(""),
        ),
        field("password", "Its password", "If it has one.", Kind::Password("off")),
        field(
            "certificate",
            "Certificate file",
            "Only if the certificate is not in the key file.",
            Kind::File(""),
        ),
    ]);
    editor.fields(naming_fields()).run(
        cx,
        View::new("Import a key").under("Signing keys", ROUTE),
        &json!({ "stage": true }),
        |sent| {
            let file =
                cx.file("file").ok_or(Invalid::new("file", "choose a file that is not empty"))?;
            let separate = cx
                .file("certificate")
                .map(Certificate::read_all)
                .transpose()
                .map_err(|problem| Invalid::new("certificate", problem))?;
            add(
                cx,
                &sent.values,
                &NewKey::import(
                    &cx.idp.keyring,
                    file,
                    &separate.unwrap_or_default(),
                    &secret(&sent.values, "password"),
                )?,
            )
        },
    )
}

pub fn show(cx: &Cx) -> Page {
    let key = find(cx)?;
    let (name, here) = (&key.info.name, format!("{ROUTE}/{}", key.info.name));
    let view = View::new(name)
        .under("Signing keys", ROUTE)
        .action(Link::new("Download certificate", format!("{here}/certificate.pem")))
        .action(Link::new(
            if key.info.published_at.is_some() { "Retire" } else { "Stage" },
            format!("{here}/published"),
        ))
        .action(Link::new("Delete", format!("{here}/delete")).danger())
        .facts([
            ("State", state(&key)),
            ("Certificate", format!("{} ({})", key.summary.subject, key.summary.key).into()),
            ("Expires", expiry(cx, &key)),
            ("SHA-256", Cell::code(&key.summary.sha256)),
            ("Apps on it", key.apps.len().to_string().into()),
        ]);
    let apps = apps::list(&cx.idp)?.into_iter().map(|app| (app.id, app.title));
    let editor = Editor::new("Move to this key").section(
        "Move apps to this key",
        [
            field(
                "app",
                "Which",
                "All of them makes it the default. Apps with a key of their own stay on that.",
                Kind::Select(options(
                    [(String::new(), "All apps".to_owned())].into_iter().chain(apps),
                )),
            ),
            field(
                "at",
                "When",
                "Empty for now, or a date and time in UTC such as 2027-03-01 06:00.",
                Kind::Text,
            ),
        ],
    );
    editor.run(cx, view, &json!({}), |sent| {
        let at = parse_moment("at", sent.values["at"].as_str().unwrap_or_default(), cx.visit.now)?;
        keys::activate(
            &cx.idp,
            name,
            sent.values["app"].as_str().filter(|id| !id.is_empty()),
            at,
            &cx.author(),
        )?;
        Done::Saved.then(ROUTE)
    })
}

pub fn download(cx: &Cx) -> Page {
    let info = find(cx)?.info;
    Ok(Outcome::Download {
        name: format!("{}.pem", info.name),
        content_type: "application/x-pem-file",
        bytes: info.certificate.pem().into_bytes(),
    })
}

pub fn set_published(cx: &Cx) -> Page {
    let info = find(cx)?.info;
    let (verb, text) = match info.published_at {
        Some(_) => {
            ("Retire", "It leaves our metadata, and stays in the store. No app may be on it.")
        }
        None => (
            "Stage",
            "Our metadata will list it beside the one in use. Nothing is signed with it yet.",
        ),
    };
    let view = View::new(format!("{verb} {}?", info.name)).under("Signing keys", ROUTE).text(text);
    // The version is of the state that the page was drawn for, so a second click cannot undo the first.
    let record = json!(info.published_at.is_some());
    Editor::new(verb).cancel_to(ROUTE).run(cx, view, &json!({ "published": record }), |sent| {
        if sent.version != Some(&crate::model::audit::version_of(&json!({ "published": record }))) {
            return Err(Error::Stale);
        }
        keys::set_published(&cx.idp, &info.name, info.published_at.is_none(), &cx.author())?;
        Done::Saved.then(ROUTE)
    })
}

pub fn delete(cx: &Cx) -> Page {
    let name = find(cx)?.info.name;
    confirm(
        cx,
        View::new(format!("Delete {name}?"))
            .under("Signing keys", ROUTE)
            .text("Its private key is destroyed."),
        "Delete the key",
        ROUTE,
        || {
            keys::delete(&cx.idp, &name, &cx.author())?;
            Done::Deleted.then(ROUTE)
        },
    )
}
