use serde_json::json;

use super::confirm;
use crate::service::api_tokens;
use crate::web::editor::{Editor, Kind, field};
use crate::web::signed_in::{Cx, Done, Page};
use crate::web::view::{Cell, Link, View};

const ROUTE: &str = "/admin/tokens";

pub fn list(cx: &Cx) -> Page {
    let rows = api_tokens::list(&cx.idp)?.into_iter().map(|token| {
        [
            Cell::from(&token.name),
            if token.read_only { "Read" } else { "Read and change" }.into(),
            token.expires_at.map_or("Never".into(), Cell::time),
            Cell::button(Link::new("Revoke", format!("{ROUTE}/revoke?name={}", token.name))),
        ]
    });
    let view = View::new("API tokens")
        .lead("For programs that use the admin API or read the metrics.")
        .table(["Name", "May", "Expires", "Revoke"], rows, "There are none yet.");
    let fields = [
        field("name", "Name", "", Kind::Text),
        field("read_only", "Read only", "", Kind::Check),
        field(
            "expires_days",
            "Expires after, in days",
            "Empty, it lasts until it is revoked.",
            Kind::Number,
        ),
    ];
    Editor::new("Create the token").section("Create a token", fields).run(
        cx,
        view,
        &json!({}),
        |sent| {
            let values = &sent.values;
            let days = values["expires_days"].as_i64().map(|days| u32::try_from(days).unwrap_or(0));
            let token = api_tokens::create(
                &cx.idp,
                values["name"].as_str().unwrap_or_default(),
                values["read_only"] == true,
                days,
                &cx.author(),
            )?;
            Ok(View::new("Copy the token now")
                .under("API tokens", ROUTE)
                .lead("It is not shown again.")
                .copyable([("Token", token.expose().to_owned())])
                .into())
        },
    )
}

pub fn revoke(cx: &Cx) -> Page {
    let name = cx.query.text("name");
    let view = View::new(format!("Revoke the token {name}?"))
        .under("API tokens", ROUTE)
        .text("Whatever uses it stops working at once.");
    confirm(cx, view, "Revoke the token", ROUTE, || {
        api_tokens::revoke(&cx.idp, name, &cx.author())?;
        Done::Deleted.then(ROUTE)
    })
}
