//! Client apps in the console.

use super::support::*;
use crate::saml::ns;
use crate::service::preview::Preview;

#[test]
fn an_app_is_added_from_a_file_from_pasted_text_or_from_an_aggregate() {
    let idp = TestIdp::init();
    let (admin, route) = (idp.admin(), "/admin/apps/new/metadata");
    let page = admin.upload(
        route,
        ("metadata", &utf16(&sp_metadata("https://shop.test", ""), false)),
        &[],
    );
    assert_has(&page.words(), "http://localhost:8080/saml2/idp/metadata/shop");
    assert_has(&page.words(), &IDP_KEY.certificate().sha256());
    assert_eq!(admin.get(&page.link("Download certificate")).body, pem(&IDP_KEY));
    assert_eq!(
        admin.get(&page.link("Download metadata")).body,
        admin.get("/saml2/idp/metadata/shop").body
    );

    let odd = sp_metadata(
        "https://shop.example.org",
        "<SingleLogoutService Binding='urn:old' Location='https://a.test/'/>",
    );
    assert_has(&admin.edit(route, &[("pasted", &odd)]).words(), "A logout endpoint was left out");
    assert_eq!(idp.app("shop-2").sp.entity_id, "https://shop.example.org");

    let both = format!(
        "<EntitiesDescriptor xmlns='{}'>{}{}</EntitiesDescriptor>",
        ns::METADATA,
        sp_metadata("https://a.test", ""),
        sp_metadata("https://b.test", "")
    );
    let chooser = admin.edit(route, &[("pasted", &both), ("title", "The B")]);
    admin.submit(&chooser, &[("entity_id", "https://b.test")]);
    assert_eq!(idp.app("the-b").sp.acs[0].url, "https://b.test/acs");

    let wrong =
        admin.edit(route, &[("pasted", &admin.get("/saml2/idp/metadata").body), ("title", "Kept")]);
    assert_eq!((wrong.status, wrong.value("title")), (422, "Kept".into()));
    assert_has(&wrong.words(), "identity provider");
}

#[test]
fn an_app_is_added_by_hand_or_from_a_preset() {
    let idp = TestIdp::init();
    let admin = idp.admin();
    let fields = [
        ("title", "Own"),
        ("entity_id", "urn:own"),
        ("acs.0.url", "https://own.test/in"),
        ("sp_certificates", EC_KEY.certificate().base64()),
    ];
    admin.upload(
        "/admin/apps/new/by-hand",
        ("certificate_file", &OTHER_KEY.certificate().der()),
        &fields,
    );
    assert_eq!(
        idp.app("own").sp.signing_certificates,
        [EC_KEY.certificate().clone(), OTHER_KEY.certificate().clone()]
    );

    assert_has(&admin.get("/admin/apps/new/presets").words(), "not tried against the live service");
    assert_has(
        &admin.edit("/admin/apps/new/presets/slack", &[]).words(),
        "Workspace name must not be empty",
    );
    admin.edit("/admin/apps/new/presets/slack", &[("preset_values.workspace", "acme")]);
    assert_eq!(idp.app("slack").sp.acs[0].url, "https://acme.slack.com/sso/saml");
}

#[test]
fn every_setting_has_a_field_and_an_untouched_form_changes_nothing() {
    let idp = TestIdp::init().with_app(
        "require_signed_requests = false\nallowed_roles = ['staff']\nallowed_name_id_formats = ['email']\njoin_roles = ' '\n\
         slo = [{ url = 'https://wiki.example.org/out', binding = 'soap' }]\n\
         attributes = [{ name = 'a', from = 'roles', map = { 'cn=x' = 'y' }, filter = ['*'], join = ', ' }, { name = 'b', value = \" two\\nlines\" }]",
    );
    let (admin, before) = (idp.admin(), idp.app("wiki"));
    let pages = ["settings", "attributes", "metadata"]
        .map(|page| admin.get(&format!("/admin/apps/wiki/{page}")));
    for key in before.entry().as_object().unwrap().keys().filter(|key| *key != "id") {
        assert!(pages.iter().any(|page| page.body.contains(&format!("name=\"{key}"))), "{key}");
    }
    for page in &pages[..2] {
        assert_has(&admin.submit(page, &[]).words(), "Saved.");
    }
    assert_eq!(idp.app("wiki"), before);
}

#[test]
fn settings_and_attributes_are_edited_and_a_fault_keeps_what_was_typed() {
    let idp = TestIdp::init();
    let (admin, settings, attributes) =
        (idp.admin(), "/admin/apps/wiki/settings", "/admin/apps/wiki/attributes");
    let refused = admin.edit(
        settings,
        &[("title", "Typed"), ("acs.1.remove", "on"), ("token_lifetime_minutes", "0")],
    );
    assert_has(&refused.words(), "Token lifetime, in minutes must be from 1 to 1440.");
    assert_eq!(idp.app("wiki").title, "Wiki");
    admin.submit(
        &refused,
        &[("token_lifetime_minutes", "7"), ("allowed_roles", "staff"), ("-allow_sha1", "")],
    );
    let app = idp.app("wiki");
    assert_eq!(
        (app.title.as_str(), app.sp.acs.len(), app.settings.token_lifetime_minutes),
        ("Typed", 1, 7)
    );
    assert_eq!(
        (app.settings.allowed_roles, app.settings.allow_sha1),
        (vec!["staff".to_owned()], false)
    );

    let before = idp.ada().redirect(&idp.request()).assertion().attributes();
    admin.edit(attributes, &[("attributes-own", "on")]);
    assert_eq!(idp.ada().redirect(&idp.request()).assertion().attributes(), before);
    idp.set_app("attributes = []");
    let rules = [
        ("attributes.0.name", "level"),
        ("attributes.0.from", "roles"),
        ("attributes.0.map", "editors = manager\r\n"),
        ("attributes.7.name", "who"),
        ("attributes.7.template", "{first_name} {last_name}"),
    ];
    admin.edit(attributes, &rules);
    assert_eq!(
        idp.ada().redirect(&idp.request()).assertion().attributes(),
        ["level=manager", "who=Ada Example"]
    );
    assert_has(&admin.edit(attributes, &[("attributes.1.template", "{oops")]).words(), "lone '{'");
    admin.edit(attributes, &[("-attributes-own", "")]);
    assert_eq!(idp.app("wiki").settings.attributes, None);
}

#[test]
fn the_console_cannot_name_a_file_outside_the_certs_folder() {
    let idp = TestIdp::init();
    let (admin, outside) = (idp.admin(), idp.write("outside.crt", pem(&OTHER_KEY)));
    let certs = idp.settings().certs_dir;
    std::fs::create_dir(&certs).unwrap();
    std::fs::write(certs.join("inside.crt"), pem(&EC_KEY)).unwrap();
    std::os::unix::fs::symlink(&outside, certs.join("link.crt")).unwrap();
    for name in ["../outside.crt", outside.to_str().unwrap(), "link.crt"] {
        assert_has(
            &admin.edit("/admin/apps/wiki/settings", &[("sp_certificates", name)]).words(),
            "is outside the certs folder",
        );
    }
    admin.edit("/admin/apps/wiki/settings", &[("sp_certificates", "inside.crt")]);
    assert_eq!(idp.app("wiki").sp.signing_certificates, [EC_KEY.certificate().clone()]);
}

#[test]
fn the_second_of_two_edits_is_told_and_overwrites_nothing() {
    let idp = TestIdp::init();
    let admin = idp.admin();
    let user = format!("/admin/users/{ADA_ID}");
    for (route, field, first, second) in [
        ("/admin/apps/wiki/settings", "title", "First", "Second"),
        (&user, "profile.first_name", "First", "Second"),
        ("/admin/properties/work_days", "label", "First", "Second"),
        ("/admin/login-page", "heading", "First", "Second"),
        ("/admin/tasks/cleanup-tokens", "history", "3", "4"),
    ] {
        let opened = admin.get(route);
        admin.edit(route, &[(field, first)]);
        assert_eq!(admin.submit(&opened, &[(field, second)]).status, 409, "{route}");
        assert_eq!(admin.get(route).value(field), first);
    }
}

#[test]
fn apps_are_searched_paged_disabled_and_deleted() {
    let idp = TestIdp::init();
    let many: String = (10..70).map(|n| format!("[[apps]]\nid = 'a{n}'\nentity_id = 'urn:n{n}'\nacs = [{{ url = 'https://a.test/' }}]\n")).collect();
    idp.apply(&many);
    let admin = idp.admin();
    let first = admin.get("/admin/apps?q=URN:N");
    let second = admin.get(&first.link("Next page"));
    assert_eq!([&first, &second].map(|page| page.body.matches("<code>urn:n").count()), [50, 10]);
    assert!(!second.body.contains("Wiki") && !second.body.contains("Next page"));

    admin.press(&admin.get("/admin/apps/wiki"), "Disable");
    idp.assert_refused(&admin.redirect(&idp.request()), Code::AppDisabled);
    admin.edit("/admin/apps/wiki/delete", &[]);
    idp.assert_refused(&admin.redirect(&idp.request()), Code::UnknownIssuer);
}

#[test]
fn a_preview_is_what_would_be_sent_but_unsigned_and_a_check_says_what_it_left_out() {
    let idp = TestIdp::init().with_app("allowed_roles = ['staff']");
    let (admin, app) = (idp.admin(), idp.app("wiki"));
    let preview = Answer(
        Preview::new(&idp.idp, &app, &idp.user("ada"), idp.now())
            .unwrap()
            .unwrap()
            .unsigned_xml()
            .unwrap(),
    );
    let real = idp.ada().redirect(&idp.request()).assertion();
    assert_eq!(
        (preview.text("NameID"), preview.attributes(), preview.count("Signature")),
        (real.text("NameID"), real.attributes(), 0)
    );

    let page = admin.get("/admin/apps/wiki/preview?user=ada");
    let checked = admin.get(&page.link("Check it with the built-in SP"));
    assert_has(&checked.words(), "The built-in SP accepted");
    assert_has(&checked.words(), "Not tested: Whether the real SP has our certificate");
    assert!(!checked.body.contains("SignatureValue"));
    assert_has(
        &admin.get("/admin/apps/wiki/preview?user=bob").words(),
        "A real sign-in would be refused",
    );

    let long_ago =
        Preview::new(&idp.idp, &app, &idp.user("ada"), idp.now() - minutes(60)).unwrap().unwrap();
    assert!(!long_ago.check().unwrap().accepted);
}

#[test]
fn the_overview_counts_by_day_and_says_what_needs_attention() {
    let idp = TestIdp::init().with_app(&format!("sp_certificates = {:?}", pem(&EXPIRED_KEY)));
    let day = || {
        idp.ada().open_query(&idp.request().signed_query(&SP_KEY, RSA_SHA1)).assertion();
        idp.browser().open_query("");
        idp.browser().open_query("");
    };
    day();
    idp.advance(minutes(24 * 60));
    day();
    idp.sql("ALTER TABLE uploads RENAME TO away");
    for _on_two_nodes in 0..2 {
        crate::service::tasks::Runner::default().tick(&idp.idp, idp.now()).unwrap();
    }
    assert_eq!(idp.count("event_counts"), 1);
    let page = idp.admin().get("/admin");
    assert_eq!(page.body.matches(": 1 sign-ins, 2 failures").count(), 2);
    for text in [
        "2 Sign-ins in 30 days",
        "The certificate of Wiki expired",
        "Wiki signs its requests with SHA-1",
        "SAML tokens\" failed",
    ] {
        assert_has(&page.words(), text);
    }
}

#[test]
fn the_search_folds_titles_as_it_folds_the_query() {
    let idp = TestIdp::init().with_app("title = 'Straße'");
    assert_has(&idp.admin().get("/admin/apps?q=stra%C3%9Fe").words(), "Straße wiki");
}
