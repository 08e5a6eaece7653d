//! Login pages with a look of their own.

use super::support::*;

#[test]
fn an_app_has_its_own_page_at_its_own_url_over_the_sites() {
    let idp = TestIdp::init().with_other_app();
    idp.write("logo.svg", "<svg xmlns='http://www.w3.org/2000/svg'/>");
    idp.apply("[login_page]\nheading = 'The site'\nlogo = 'logo.svg'\ncolour = '#FFEE00'");
    idp.set_app("login_page = { heading = 'Knowledge', text = 'Ask **IT**.' }");
    let browser = idp.browser();
    let first = browser.send(
        actix_web::test::TestRequest::get()
            .uri(&format!("/saml2/idp/login?{}", idp.request().query())),
        true,
    );
    assert!(first.header("location").unwrap().starts_with("/login/wiki?token="));

    let page = browser.follow(first);
    for part in [
        "<h1>Knowledge</h1>",
        "Sign in to Wiki",
        "<strong>IT</strong>",
        "data:image/svg+xml;base64,",
        "--accent:#ffee00;--on-accent:#000",
    ] {
        assert_has(&page.body, part);
    }
    assert_has(page.header("content-security-policy").unwrap(), "style-src 'self' 'sha256-");
    assert_has(&browser.get("/saml2/idp/launch/other").body, "<h1>The site</h1>");
    assert_has(&page.log_in(&browser, "ada", "wrong").body, "<h1>Knowledge</h1>");
    assert_eq!(page.log_in_as_ada(&browser).assertion().attr("Response", "InResponseTo"), "_r1");
    assert_eq!(browser.get("/login/wiki").log_in_as_ada(&browser).action(), ACS);
}

#[test]
fn the_text_and_the_look_cannot_carry_a_script() {
    let idp = TestIdp::init();
    let admin = idp.admin();
    let text = "<script>a</script>\n\n[b](javascript:x) ![c](https://t.test/i.png) <i onclick=x> [d](https://help.test)";
    admin.edit("/admin/login-page", &[("text", text)]);
    let body = admin.get("/login").body;
    assert!(
        ["<script", "javascript:", "t.test/i.png", "<i "].iter().all(|part| !body.contains(part)),
        "{body}"
    );
    assert_has(&body, "<a href=\"https://help.test\">d</a>");
    assert_has(
        &admin.edit("/admin/login-page", &[("colour", "red}</style>")]).words(),
        "six hex digits",
    );
    assert_has(&admin.edit("/admin/login-page", &[("template", "../x")]).words(), "will not do");
    assert_has(
        &admin.upload("/admin/login-page", ("logo", b"<html>"), &[]).words(),
        "must be a PNG",
    );
    admin.upload("/admin/login-page", ("logo", b"\x89PNG"), &[]);
    assert_has(&admin.get("/login").body, "data:image/png");
    admin.edit("/admin/login-page", &[("remove_logo", "on")]);
    assert!(!admin.get("/login").body.contains("data:image"));
}

#[test]
fn an_operators_template_is_used_unless_it_is_broken() {
    let folder = tempfile::TempDir::new().unwrap();
    std::fs::create_dir(folder.path().join("static")).unwrap();
    for (name, text) in [
        ("own.hbs", "<h1>Ours: {{app_title}}</h1>{{> login_form}}"),
        ("broken.hbs", "{{nothing}}"),
        ("static/own.css", "h1{}"),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let idp = TestIdp::with_settings(&format!("templates_dir = {:?}", folder.path()))
        .with_app("login_page.template = 'own'");
    let browser = idp.browser();
    let page = browser.redirect(&idp.request());
    assert!(page.body.starts_with("<h1>Ours: Wiki</h1>"));
    assert_eq!(browser.get("/static/custom/own.css").body, "h1{}");
    page.log_in_as_ada(&browser).assertion();
    idp.set_app("login_page.template = 'broken'");
    assert_has(&idp.browser().redirect(&idp.request()).body, "<h1>Sign in to Wiki</h1>");
    assert_has(&idp.apply_error("[login_page]\ntemplate = 'absent'"), "there is no file");
}
