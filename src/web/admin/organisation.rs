use super::edit_document;
use super::keys::key_options;
use crate::model::organisation::{CONTACT_TYPES, Organisation};
use crate::settings::routes;
use crate::web::editor::{Editor, Kind, field, options};
use crate::web::signed_in::{Cx, Page};
use crate::web::view::View;

pub fn edit(cx: &Cx) -> Page {
    let view = View::new("Our metadata")
        .lead("What apps and federations read about this IdP.")
        .copyable([("Metadata URL", cx.idp.settings.public_url.to(routes::METADATA))]);
    let contact = vec![
        field("email", "Email", "", Kind::Text),
        field("name", "Name", "", Kind::Text),
        field("type", "Type", "", Kind::Select(options(CONTACT_TYPES.map(|kind| (kind, kind))))),
    ];
    let editor = Editor::new("Save")
        .fields([
            field("display_name", "Display name", "What people pick from a list of IdPs.", Kind::Text),
            field("logo_url", "Logo URL", "", Kind::Text),
            field("error_url", "Error URL", "A page where apps send people for help.", Kind::Text),
            field("scope", "Scope", "The domain in subject-id and pairwise-id. Empty, it is our host name. Changing it changes those values.", Kind::Text),
            field("signing_key", "Sign it with", "A key of its own keeps a rollover from breaking apps that pin it.", key_options(cx, Some("Do not sign it"))?),
            field("contacts", "Contacts", "", Kind::Rows("contact", contact, Vec::new())),
        ])
        .folded("The logo's size", [field("logo_width", "Width, in pixels", "Empty, it is 64.", Kind::Number), field("logo_height", "Height, in pixels", "Empty, it is 64.", Kind::Number)]);
    edit_document::<Organisation>(cx, view, editor)
}
