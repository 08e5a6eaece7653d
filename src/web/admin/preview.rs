//! What an app would be sent about a user.

use super::apps::open;
use crate::model::attribute::AttributeRule;
use crate::model::event::Released;
use crate::saml::xml::indented;
use crate::service::preview::Preview;
use crate::service::{Error, users};
use crate::web::editor::{Editor, Kind, field};
use crate::web::form::Form;
use crate::web::signed_in::{Cx, Page};
use crate::web::view::{Cell, Link, Tone, View};

pub fn show(cx: &Cx) -> Page {
    let (app, view) = open(cx)?;
    let name = cx.query.filled("user").unwrap_or(&cx.me.user.username);
    let mut query = Form::default();
    query.push("user", name);
    let view = Editor::new("Preview")
        .fields([field("user", "Username or email", "", Kind::Text)])
        .show_as_filter(view, &query);
    let user = match users::find(&cx.idp, name) {
        Err(Error::NotFound(_)) => {
            return Ok(view.notice(Tone::Bad, "There is no such user.").into());
        }
        found => found?,
    };
    let preview = match Preview::new(&cx.idp, &app, &user, cx.visit.now)? {
        Ok(preview) => preview,
        Err(refusal) => {
            return Ok(view
                .notices(Tone::Bad, [refusal.code.explanation(), refusal.code.remedy()])
                .into());
        }
    };
    let obstacle = preview
        .obstacle
        .as_ref()
        .map(|refusal| format!("A real sign-in would be refused. {}", refusal.code.explanation()));
    let view = match cx.query.get("check").map(|_| preview.check()).transpose()? {
        Some(verdict) => view
            .notice(if verdict.accepted { Tone::Good } else { Tone::Bad }, verdict.summary)
            .notices(
                Tone::Plain,
                verdict.untested.iter().map(|what| format!("Not tested: {what}")),
            ),
        None => view.buttons([Link::new(
            "Check it with the built-in SP",
            cx.here.clone() + &query.query_with("check", Some("1")),
        )]),
    };
    let view = released(
        view.notices(Tone::Warn, obstacle).heading("What would be sent"),
        &preview.released,
    );
    let is_unsent = |rule: &&AttributeRule| {
        preview.released.attributes.iter().all(|attribute| attribute.name != rule.name)
    };
    let unsent: Vec<&str> = app
        .settings
        .attributes
        .iter()
        .flatten()
        .filter(is_unsent)
        .map(|rule| rule.name.as_str())
        .collect();
    let view = view.notices(
        Tone::Plain,
        (!unsent.is_empty()).then(|| {
            format!("Not sent, since this user has no value for them: {}.", unsent.join(", "))
        }),
    );
    Ok(view
        .code("The XML, unsigned so that it cannot be used", indented(&preview.unsigned_xml()?))
        .into())
}

pub fn released(view: View, released: &Released) -> View {
    let name_id = [
        Cell::from("NameID").note(released.name_id.format.uri()),
        Cell::code(&released.name_id.value),
    ];
    let attributes = released
        .attributes
        .iter()
        .map(|attribute| [Cell::from(&attribute.name), Cell::code(attribute.values.join("\n"))]);
    view.table(["Name", "Values"], [name_id].into_iter().chain(attributes), "")
}
