//! Adding an app: from metadata, from a preset or by hand.

use serde_json::{Value, json};

use super::app_form::{UNVERIFIED, patch_of, proposed, sp_fields, title_field};
use super::apps::{open, route_of};
use crate::model::Invalid;
use crate::model::app_patch::AppPatch;
use crate::saml::sp_metadata::SpEntity;
use crate::service::app_draft::{Draft, only_entity, parse_metadata};
use crate::service::{self, Error, apps, presets, uploads};
use crate::web::editor::{Editor, Field, Kind, field, options};
use crate::web::form::query;
use crate::web::signed_in::{Cx, Done, Page};
use crate::web::view::{Link, Tone, View};

fn start(cx: &Cx) -> View {
    let tabs =
        [("From its metadata", "metadata"), ("From a preset", "presets"), ("By hand", "by-hand")];
    View::new("Add an app")
        .under("Client apps", "/admin/apps")
        .tabs(tabs.map(|(label, tail)| (label, format!("/admin/apps/new/{tail}"))), &cx.here)
}

fn metadata_fields() -> [Field; 2] {
    [
        field(
            "metadata",
            "Metadata file",
            "The XML file that the app offers for its SAML settings.",
            Kind::File(".xml,text/xml,application/samlmetadata+xml"),
        ),
        field("pasted", "Or paste it", "", Kind::Area),
    ]
}

fn naming_fields() -> [Field; 2] {
    [title_field(), field("id", "Id", "A short name for URLs. Empty, one is made up.", Kind::Text)]
}

fn text<'a>(values: &'a Value, name: &str) -> Option<&'a str> {
    values[name].as_str().filter(|text| !text.trim().is_empty())
}

fn given_metadata<'a>(cx: &'a Cx, values: &'a Value) -> service::Result<&'a [u8]> {
    let given = cx.file("metadata").or(text(values, "pasted").map(str::as_bytes));
    given.ok_or_else(|| Invalid::new("metadata", "choose a file, or paste its text").into())
}

/// Adds the app, under the title and id in `values` or under ones that suit it.
fn add(cx: &Cx, values: &Value, mut patch: AppPatch, entity: Option<SpEntity>) -> Page {
    let display_name = entity.as_ref().and_then(|entity| entity.display_name.as_deref());
    let entity_id =
        entity.as_ref().map(|entity| entity.sp.entity_id.as_str()).or(patch.entity_id.as_deref());
    let hint = text(values, "title")
        .or(patch.preset.as_deref())
        .or(display_name)
        .or(entity_id)
        .unwrap_or_default();
    let id =
        text(values, "id").map_or_else(|| apps::free_id(&cx.idp, hint), |id| Ok(id.to_owned()))?;
    (patch.id, patch.title) = (id.clone(), text(values, "title").map(str::to_owned));
    let left_out = entity.as_ref().map(|entity| entity.warnings.clone()).unwrap_or_default();
    apps::add(
        &cx.idp,
        &entity.into_iter().fold(Draft::load(&cx.idp, patch, None)?, Draft::with_metadata),
        &cx.author(),
    )?;
    finished(Done::Added, &id, left_out)
}

/// What was left out of the metadata can be told only now.
fn finished(done: Done, id: &str, left_out: Vec<String>) -> Page {
    if left_out.is_empty() {
        return done.then(route_of(id));
    }
    let view =
        View::new("Saved, with parts of the metadata left out").notices(Tone::Warn, left_out);
    Ok(view.buttons([Link::new("Go to the app", route_of(id)).primary()]).into())
}

pub fn from_metadata(cx: &Cx) -> Page {
    Editor::new("Add the app").fields(metadata_fields()).fields(naming_fields()).run(
        cx,
        start(cx),
        &json!({}),
        |sent| {
            let bytes = given_metadata(cx, &sent.values)?;
            let mut found = parse_metadata(&cx.idp.settings, bytes, None)?;
            if found.len() == 1 {
                return add(cx, &sent.values, AppPatch::default(), found.pop());
            }
            let upload = uploads::keep(&cx.idp, cx.me.user.id, bytes, cx.visit.now)?;
            let (view, editor) = chooser(&found, &upload);
            Ok(editor.show(view, &sent.values).into())
        },
    )
}

fn chooser(found: &[SpEntity], upload: &str) -> (View, Editor) {
    let label = |entity: &SpEntity| match &entity.display_name {
        Some(name) => format!("{name} ({})", entity.sp.entity_id),
        None => entity.sp.entity_id.clone(),
    };
    let mut choices =
        options(found.iter().map(|entity| (entity.sp.entity_id.clone(), label(entity))));
    choices.sort_by_cached_key(|(_, label)| label.to_lowercase());
    let view = View::new("Choose the app")
        .under("Add an app", "/admin/apps/new/metadata")
        .lead(format!("That file describes {} service providers.", found.len()));
    let editor = Editor::new("Add the app")
        .posting_to("/admin/apps/new/chosen".to_owned() + &query([("upload", upload)]));
    (
        view,
        editor
            .fields([field("entity_id", "Service provider", "", Kind::Select(choices))])
            .fields(naming_fields()),
    )
}

pub fn from_aggregate(cx: &Cx) -> Page {
    let upload = cx.query.text("upload");
    let mut found = parse_metadata(
        &cx.idp.settings,
        &uploads::fetch(&cx.idp, cx.me.user.id, upload, cx.visit.now)?,
        None,
    )?;
    let (view, editor) = chooser(&found, upload);
    editor.run(cx, view, &json!({}), |sent| {
        let chosen = text(&sent.values, "entity_id");
        found.retain(|entity| Some(entity.sp.entity_id.as_str()) == chosen);
        add(cx, &sent.values, AppPatch::default(), Some(only_entity(found, chosen, "the file")?))
    })
}

pub fn replace_metadata(cx: &Cx) -> Page {
    let (app, view) = open(cx)?;
    let follow = field(
        "follow_metadata",
        "Also replace the endpoints and certificates that were set here",
        "",
        Kind::Check,
    );
    let has_overrides = app.sp.overridden.as_ref().is_some_and(|parts| !parts.is_empty());
    let view = view.text("Read the app's endpoints and certificates from its metadata again. Its other settings stay.");
    Editor::new("Read the metadata")
        .fields(metadata_fields())
        .fields(has_overrides.then_some(follow))
        .run(cx, view, &app.entry(), |sent| {
            let entity_id = Some(app.sp.entity_id.as_str());
            let entity = only_entity(
                parse_metadata(&cx.idp.settings, given_metadata(cx, &sent.values)?, entity_id)?,
                entity_id,
                "the metadata",
            )?;
            let patch = AppPatch {
                id: app.id.clone(),
                follow_metadata: sent.values["follow_metadata"] == true,
                ..Default::default()
            };
            let left_out = entity.warnings.clone();
            apps::update(
                &cx.idp,
                &Draft::load(&cx.idp, patch, None)?.with_metadata(entity),
                sent.version,
                &cx.author(),
            )?;
            finished(Done::Saved, &app.id, left_out)
        })
}

const UNTRIED: &str =
    "Presets follow each vendor's documentation. They were not tried against the live service.";

pub fn presets(cx: &Cx) -> Page {
    let tile = |preset: presets::Preset| json!({ "title": preset.title, "note": null, "to": format!("/admin/apps/new/presets/{}", preset.name) });
    Ok(start(cx)
        .text(UNTRIED)
        .block("tiles", json!({ "tiles": Vec::from_iter(presets::all()?.into_iter().map(tile)) }))
        .into())
}

pub fn from_preset(cx: &Cx) -> Page {
    let preset = presets::find(&cx.id).map_err(|_| Error::NotFound("such preset".to_owned()))?;
    let view = View::new(&preset.title)
        .under("Presets", "/admin/apps/new/presets")
        .lead(UNTRIED)
        .notices(Tone::Plain, &preset.notes);
    let name_of = |parameter: &presets::Parameter| format!("preset_values.{}", parameter.name);
    let parameters = preset
        .parameters
        .iter()
        .map(|p| field(&name_of(p), &p.label, &format!("For example, {}", p.example), Kind::Text));
    let defaults =
        preset.parameters.iter().filter(|p| p.is_default).map(|p| (name_of(p), json!(p.example)));

    let editor = Editor::new("Add the app").fields(parameters);
    let editor = match preset.has_endpoints() {
        true => editor.folded("The app's metadata, if you have it", metadata_fields()),
        false => {
            editor.fields(metadata_fields()).folded("Or give its addresses by hand", sp_fields())
        }
    };
    editor.fields(naming_fields()).run(cx, view, &Value::Object(defaults.collect()), |sent| {
        let bytes = given_metadata(cx, &sent.values).ok();
        let entity = bytes
            .map(|bytes| {
                only_entity(parse_metadata(&cx.idp.settings, bytes, None)?, None, "the metadata")
            })
            .transpose()?;
        let mut patch = patch_of(
            cx,
            "",
            &pick(&sent.changed, &["entity_id", "acs", "sp_certificates"]),
            &sent.values,
        )?;
        patch.preset = Some(preset.name.clone());
        for parameter in &preset.parameters {
            match text(&sent.values, &name_of(parameter)) {
                Some(value) => {
                    drop(patch.preset_values.insert(parameter.name.clone(), value.to_owned()))
                }
                None if parameter.is_optional || entity.is_some() => {}
                None => return Err(Invalid::new(name_of(parameter), "must not be empty").into()),
            }
        }
        add(cx, &sent.values, patch, entity)
    })
}

pub fn by_hand(cx: &Cx) -> Page {
    let editor = Editor::new("Add the app").fields(naming_fields()).fields(sp_fields());
    let (view, editor) = match proposed(cx, None)? {
        Some(values) => (start(cx).notice(Tone::Warn, UNVERIFIED), editor.proposing(values)),
        None => (start(cx), editor),
    };
    editor.run(cx, view, &json!({}), |sent| {
        add(
            cx,
            &sent.values,
            patch_of(
                cx,
                "",
                &pick(&sent.values, &["entity_id", "acs", "sp_certificates"]),
                &sent.values,
            )?,
            None,
        )
    })
}

fn pick(values: &Value, keys: &[&str]) -> Value {
    Value::Object(
        keys.iter().filter_map(|key| Some(((*key).to_owned(), values.get(key)?.clone()))).collect(),
    )
}
