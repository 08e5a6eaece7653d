//! Where an app's endpoints and certificates come from.

use serde_json::json;

use super::app_add::{finished, given_metadata, metadata_fields, pick, url_fields};
use super::apps::{open, route_of};
use crate::model::Timestamp;
use crate::service::app_draft::{Draft, one_entity};
use crate::service::{apps, metadata_fetch};
use crate::web::editor::{Editor, Kind, field, to_patch};
use crate::web::signed_in::{Cx, Done, Outcome, Page};
use crate::web::view::{Cell, Link, Tone};

pub fn edit(cx: &Cx) -> Page {
    let (app, view) = open(cx)?;
    let state = metadata_fetch::state(&cx.idp, &app)?;
    let view = view.with(state, |view, state| {
        let time = |time: Option<Timestamp>| time.map_or("Never".into(), Cell::time);
        view.notices(
            Tone::Bad,
            state
                .problem
                .map(|problem| format!("The last good copy is in use, because {problem}.")),
        )
        .facts([("Last good fetch", time(state.succeeded_at)), ("Next fetch", time(state.next_at))])
        .buttons([Link::new("Fetch it now", route_of(&app.id) + "/metadata/refresh").posting()])
    });
    let follow = field(
        "follow_metadata",
        "Also replace the endpoints and certificates that were set here",
        "",
        Kind::Check,
    );
    let has_overrides = app.sp.overridden.as_ref().is_some_and(|parts| !parts.is_empty());
    let editor = Editor::new("Save")
        .section("From a URL", url_fields())
        .section("Or once, from a file", metadata_fields());
    editor.fields(has_overrides.then_some(follow)).run(cx, view, &app.entry(), |sent| {
        let patch = to_patch(
            json!({ "id": app.id }),
            &pick(&sent.changed, &["metadata_url", "metadata_certificates", "follow_metadata"]),
        )?;
        let mut draft = Draft::load(&cx.idp, patch, None, cx.visit.now)?;
        if let Ok(bytes) = given_metadata(cx, &sent.values) {
            let entity_id = Some(app.sp.entity_id.as_str());
            draft = draft.with_metadata(one_entity(&cx.idp.settings, bytes, entity_id)?);
        }
        apps::update(&cx.idp, &draft, sent.version, &cx.author())?;
        finished(
            Done::Saved,
            &app.id,
            draft.entity().map(|entity| entity.warnings.clone()).unwrap_or_default(),
        )
    })
}

pub fn refresh(cx: &Cx) -> Page {
    let app = apps::find(&cx.idp, &cx.id)?;
    metadata_fetch::refresh(&cx.idp, std::slice::from_ref(&app), &cx.author())?;
    Ok(Outcome::Go(route_of(&app.id) + "/metadata"))
}
