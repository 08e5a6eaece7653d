//! Adding an app: from metadata, from a preset or by hand.

use serde_json::{Value, json};

use super::app_form::{UNVERIFIED, patch_of, proposed, sp_fields, title_field};
use super::apps::route_of;
use crate::model::Invalid;
use crate::model::app_patch::AppPatch;
use crate::saml::sp_metadata::SpEntity;
use crate::service::app_draft::{Draft, one_entity, only_entity, parse_metadata};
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

pub fn metadata_fields() -> [Field; 2] {
    [
        field(
            "metadata",
            "Metadata file",
            "The XML file that the app offers for its SAML settings.",
            Kind::File(".xml,text/xml,application/samlmetadata+xml"),
        ),
        field("pasted", "Or its text", "", Kind::Area),
    ]
}

pub fn url_fields() -> [Field; 2] {
    [
        field(
            "metadata_url",
            "Metadata URL",
            "Fetched now, and again on a schedule, so that the app can change its keys by itself.",
            Kind::Text,
        ),
        field(
            "metadata_certificates",
            "Certificate that signs the metadata",
            "Optional. With one, the metadata must be signed by it.",
            Kind::Certificates,
        ),
    ]
}

fn naming_fields() -> [Field; 2] {
    [title_field(), field("id", "Id", "A short name for URLs. Empty, one is made up.", Kind::Text)]
}

fn text<'a>(values: &'a Value, name: &str) -> Option<&'a str> {
    values[name].as_str().filter(|text| !text.trim().is_empty())
}

pub fn given_metadata<'a>(cx: &'a Cx, values: &'a Value) -> service::Result<&'a [u8]> {
    let given = cx.file("metadata").or(text(values, "pasted").map(str::as_bytes));
    given.ok_or_else(|| Invalid::new("metadata", "choose a file, or paste its text").into())
}

/// Adds the app, under the title and id in `values` or under ones that suit it.
fn add(cx: &Cx, values: &Value, mut patch: AppPatch, entity: Option<SpEntity>) -> Page {
    patch.title = text(values, "title").map(str::to_owned);
    let (own_hint, typed_id) =
        (patch.title.clone().or(patch.preset.clone()), patch.entity_id.clone());
    let draft = entity
        .into_iter()
        .fold(Draft::load(&cx.idp, patch, None, cx.visit.now)?, Draft::with_metadata);
    let described = draft
        .entity()
        .map(|entity| entity.display_name.clone().unwrap_or_else(|| entity.sp.entity_id.clone()));
    let hint = own_hint.or(described).or(typed_id).unwrap_or_default();
    let id =
        text(values, "id").map_or_else(|| apps::free_id(&cx.idp, &hint), |id| Ok(id.to_owned()))?;
    let left_out = draft.entity().map(|entity| entity.warnings.clone()).unwrap_or_default();
    apps::add(&cx.idp, &draft.named(id.clone()), &cx.author())?;
    finished(Done::Added, &id, left_out)
}

/// What was left out of the metadata can be told only now.
pub fn finished(done: Done, id: &str, left_out: Vec<String>) -> Page {
    if left_out.is_empty() {
        return done.then(route_of(id));
    }
    let view =
        View::new("Saved, with parts of the metadata left out").notices(Tone::Warn, left_out);
    Ok(view.buttons([Link::new("Go to the app", route_of(id)).primary()]).into())
}

pub fn from_metadata(cx: &Cx) -> Page {
    let which = field("entity_id", "Entity ID", "Only if the URL gives several apps.", Kind::Text);
    let editor = Editor::new("Add the app")
        .fields(metadata_fields())
        .folded("Or fetch it from a URL", url_fields().into_iter().chain([which]));
    editor.fields(naming_fields()).run(cx, start(cx), &json!({}), |sent| {
        if text(&sent.values, "metadata_url").is_some() {
            return add(
                cx,
                &sent.values,
                patch_of(
                    cx,
                    "",
                    &pick(&sent.changed, &["metadata_url", "metadata_certificates", "entity_id"]),
                    &sent.values,
                )?,
                None,
            );
        }
        let bytes = given_metadata(cx, &sent.values)?;
        let mut found =
            parse_metadata(&cx.idp.settings, bytes, None).map_err(|error| match error {
                Error::Invalid(fault) if cx.file("metadata").is_none() => {
                    Invalid::new("pasted", fault.problem).into()
                }
                other => other,
            })?;
        if found.len() == 1 {
            return add(cx, &sent.values, AppPatch::default(), found.pop());
        }
        let upload = uploads::keep(&cx.idp, cx.me.user.id, bytes, cx.visit.now)?;
        let (view, editor) = chooser(&found, &upload);
        Ok(editor.show(view, &sent.values).into())
    })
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
        let entity = bytes.map(|bytes| one_entity(&cx.idp.settings, bytes, None)).transpose()?;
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

pub fn pick(values: &Value, keys: &[&str]) -> Value {
    Value::Object(
        keys.iter().filter_map(|key| Some(((*key).to_owned(), values.get(key)?.clone()))).collect(),
    )
}
