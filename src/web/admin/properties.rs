use serde_json::json;

use super::confirm;
use crate::model::audit::json;
use crate::service::properties;
use crate::web::editor::{Editor, Field, Kind, field, to_patch};
use crate::web::signed_in::{Cx, Done, Page};
use crate::web::view::{Cell, Link, View};

const ROUTE: &str = "/admin/properties";

fn fields() -> [Field; 4] {
    [
        field("label", "Label", "What forms call it.", Kind::Text),
        field(
            "claim_name",
            "Claim name",
            "With one, it is sent to every app that gets the default attributes.",
            Kind::Text,
        ),
        field("multiple", "May have several values", "", Kind::Check),
        field(
            "owner_editable",
            "People may edit their own",
            "Apps trust these values, so leave it off for anything that grants access.",
            Kind::Check,
        ),
    ]
}

pub fn list(cx: &Cx) -> Page {
    let rows = properties::list(&cx.idp)?.into_iter().map(|property| {
        [
            Cell::link(property.label, format!("{ROUTE}/{}", property.key)).note(property.key),
            Cell::code(property.claim_name.unwrap_or_default()),
            if property.multiple { "Several" } else { "One" }.into(),
            if property.owner_editable { "Its owner too" } else { "Admins" }.into(),
        ]
    });
    let view = View::new("Profile properties")
        .lead("What is kept about each person, besides their username, email and roles.");
    let view =
        view.table(["Property", "Claim name", "Values", "Edited by"], rows, "There are none.");
    let key = field(
        "key",
        "Key",
        "Its name in attribute rules, files and CSV headings, such as job_title.",
        Kind::Text,
    );
    Editor::new("Add the property").section("Add a property", [key]).fields(fields()).run(
        cx,
        view,
        &json!({}),
        |sent| {
            properties::add(&cx.idp, &to_patch(json!({ "key": "" }), &sent.values)?, &cx.author())?;
            Done::Added.then(ROUTE)
        },
    )
}

pub fn edit(cx: &Cx) -> Page {
    let property = properties::find(&cx.idp, &cx.id)?;
    let delete = Link::new("Delete", format!("{ROUTE}/{}/delete", property.key)).danger();
    let view = View::new(&property.label)
        .under("Profile properties", ROUTE)
        .lead(&property.key)
        .action(delete);
    Editor::new("Save").fields(fields()).run(cx, view, &json(&property), |sent| {
        properties::update(
            &cx.idp,
            &to_patch(json!({ "key": property.key }), &sent.changed)?,
            sent.version,
            &cx.author(),
        )?;
        Done::Saved.then(ROUTE)
    })
}

pub fn delete(cx: &Cx) -> Page {
    let property = properties::find(&cx.idp, &cx.id)?;
    let view = View::new(format!("Delete {}?", property.label))
        .under("Profile properties", ROUTE)
        .text("Every user's values for it are deleted too.");
    confirm(cx, view, "Delete the property", ROUTE, || {
        properties::delete(&cx.idp, &property.key, &cx.author())?;
        Done::Deleted.then(ROUTE)
    })
}
