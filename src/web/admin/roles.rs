use serde_json::{Value, json};

use super::confirm;
use crate::service::{self, properties};
use crate::web::editor::{Editor, Kind, field, options};
use crate::web::form::query;
use crate::web::signed_in::{Cx, Done, Page};
use crate::web::view::{Cell, Link, View};

const ROUTE: &str = "/admin/roles";

pub fn list(cx: &Cx) -> Page {
    let rows =
        properties::roles(&cx.idp)?.into_iter().map(|role| {
            let with_name = |route: &str| route.to_owned() + &query([("role", role.name.as_str())]);
            let apps =
                role.apps.iter().take(5).cloned().chain(
                    (role.apps.len() > 5).then(|| format!("and {} more", role.apps.len() - 5)),
                );
            let delete = if role.apps.is_empty() {
                Cell::button(Link::new("Delete", with_name("/admin/roles/delete")))
            } else {
                "In use".into()
            };
            [
                Cell::from(&role.name),
                Cell::link(role.users.to_string(), with_name("/admin/users")),
                Vec::from_iter(apps).join(", ").into(),
                delete,
            ]
        });
    let view = View::new("Roles")
        .lead("A role says who may use an app, and is sent to apps as an attribute.");
    let view = view.table(
        ["Role", "Users", "Apps that depend on it", "Delete"],
        rows,
        "There are no roles yet.",
    );
    Editor::new("Add the role").section("Add a role", [field("name", "Name", "", Kind::Text)]).run(
        cx,
        view,
        &json!({}),
        |sent| {
            properties::add_role(
                &cx.idp,
                sent.values["name"].as_str().unwrap_or_default(),
                &cx.author(),
            )?;
            Done::Added.then(ROUTE)
        },
    )
}

pub fn delete(cx: &Cx) -> Page {
    let name = cx.query.text("role");
    let view = View::new(format!("Delete the role {name}?"))
        .under("Roles", ROUTE)
        .text("Every user who has it loses it.");
    confirm(cx, view, "Delete the role", ROUTE, || {
        properties::delete_role(&cx.idp, name, &cx.author())?;
        Done::Deleted.then(ROUTE)
    })
}

/// A choice among the roles, after this one.
pub fn role_options(cx: &Cx, first: Option<(&str, &str)>) -> service::Result<Vec<(Value, String)>> {
    let names = properties::role_names(&cx.idp)?;
    Ok(options(first.into_iter().chain(names.iter().map(|name| (&name[..], &name[..])))))
}
