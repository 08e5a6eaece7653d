//! The form for the look of a login page.

use serde_json::json;

use super::apps::open;
use crate::model::audit::json;
use crate::model::login_page::{LoginPagePatch, logo_url};
use crate::service::login_pages;
use crate::settings::routes;
use crate::web::editor::{Editor, Kind, field, to_patch};
use crate::web::signed_in::{Cx, Done, Page};
use crate::web::view::{Link, View};

pub fn of_site(cx: &Cx) -> Page {
    let view =
        View::new("Login page").lead("What everyone sees, unless their app has a page of its own.");
    edit(cx, view.action(Link::new("See the page", routes::LOGIN)), None)
}

pub fn of_app(cx: &Cx) -> Page {
    let (app, view) = open(cx)?;
    let route = format!("{}/{}", routes::LOGIN, app.id);
    let view = view
        .text("What is left empty is taken from the site's login page.")
        .copyable([("Its address", cx.idp.settings.public_url.to(&route))]);
    edit(cx, view.action(Link::new("See the page", route)), Some(&app.id))
}

fn edit(cx: &Cx, view: View, app_id: Option<&str>) -> Page {
    let page = login_pages::own(&cx.idp, app_id)?;
    let remove = field("remove_logo", "Remove the logo", "", Kind::Check);
    let editor = Editor::new("Save")
        .fields([
            field("heading", "Heading", "Empty, it says which app is asking.", Kind::Text),
            field("text", "Text", "Markdown, shown above the form.", Kind::Area),
            field("colour", "Colour", "For the button, such as #0f6b63.", Kind::Text),
            field("logo", "Logo", "PNG, JPEG, GIF, WebP or SVG, up to 200 KiB.", Kind::File("image/*")),
        ])
        .fields((!page.logo.is_empty()).then_some(remove))
        .folded("An operator's template", [field("template", "Template", "The name of a .hbs file in the templates folder. Sealgate reads these when it starts.", Kind::Text)]);
    editor.run(cx, view, &json(&page), |mut sent| {
        if sent.changed.as_object_mut().and_then(|changed| changed.remove("remove_logo")).is_some()
        {
            sent.changed["logo"] = "".into();
        }
        if let Some(image) = cx.file("logo") {
            sent.changed["logo"] = logo_url(image)?.into();
        }
        login_pages::update(
            &cx.idp,
            app_id,
            &to_patch::<LoginPagePatch>(json!({}), &sent.changed)?,
            sent.version,
            &cx.author(),
        )?;
        Done::Saved.then(&cx.here)
    })
}
