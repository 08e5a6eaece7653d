//! Who may use the console, and what its pages may do.

use actix_web::test::TestRequest;

use super::support::*;
use crate::service::setup;
use crate::web::signed_in::{Route, all_routes};

/// The route's URL, with the id of something that exists.
fn url_of(idp: &TestIdp, route: &Route) -> String {
    let reference = idp.events().pop().unwrap().reference;
    let id = match route.path.split("/{id}").next().unwrap() {
        "/admin/apps" => "wiki",
        "/admin/apps/new/presets" => "slack",
        "/admin/users" => ADA_ID,
        "/admin/properties" => "work_days",
        "/admin/keys" => &idp.now().format("key-%Y-%m"),
        "/admin/tasks" => "cleanup-tokens",
        "/admin/sign-ins" => &reference,
        _ => "none",
    };
    route.path.replace("{id}", id)
}

#[test]
fn every_admin_route_refuses_a_stranger_a_plain_user_and_a_form_without_its_token() {
    let idp = TestIdp::init();
    let (admin, ada, stranger) = (idp.admin(), idp.ada(), idp.browser());
    let (own_token, adas_token) =
        (admin.get("/logout").filled(&[]), ada.get("/logout").filled(&[]));
    let changes_before = idp.count("audit");
    assert!(all_routes().count() > 40);
    for route in all_routes() {
        let (url, is_admins) = (url_of(&idp, route), route.path.starts_with("/admin"));
        let get = |browser: &Browser| browser.send(TestRequest::get().uri(&url), true);
        let post =
            |browser: &Browser, body: &str| browser.send(browser.form_request(&url, body), true);
        let to_login =
            |page: Page| assert!(page.header("location").unwrap().starts_with("/login?"), "{url}");
        if route.gets {
            to_login(get(&stranger));
            assert_eq!(get(&ada).status == 403, is_admins, "{url}");
        } else {
            assert_eq!(get(&admin).status, 405, "{url}");
        }
        if route.posts {
            to_login(post(&stranger, &own_token));
            let from_elsewhere = admin.clone().with_header("sec-fetch-site", "same-site");
            for page in
                [post(&admin, ""), post(&admin, &adas_token), post(&from_elsewhere, &own_token)]
            {
                assert_eq!(page.status, 403, "{url}");
            }
            assert!(!is_admins || post(&ada, &adas_token).status == 403, "{url}");
        }
    }
    assert_eq!(idp.count("audit"), changes_before);
}

#[test]
fn every_page_shows_markup_as_text_under_a_strict_policy() {
    const MARKUP: &str = "'\"><x-evil>";
    let idp = TestIdp::init();
    let text = toml::Value::from(MARKUP);
    idp.browser().redirect(
        &idp.request().attr("AssertionConsumerServiceURL", "&lt;x-evil&gt;").child("<x-evil/>"),
    );
    idp.apply(&format!(
        "[[profile_properties]]\nkey = 'work_days'\nlabel = {text}\nclaim_name = {text}\nowner_editable = true\n\
         [[users]]\nid = '{ADA_ID}'\nusername = {text}\nroles = [{text}]\nprofile = {{ first_name = {text}, work_days = {text} }}\nadmin = true\n\
         [[apps]]\nid = 'wiki'\ntitle = {text}\nentity_id = {text}\nallowed_roles = [{text}]\naudiences = [{text}]\n\
         acs = [{{ url = 'https://sp.test/\"><x-evil>' }}]\nattributes = [{{ name = {text}, value = {text} }}]\n\
         login_page = {{ heading = {text}, text = {text} }}"
    ));
    let admin = idp.browser().with_header("user-agent", MARKUP);
    admin.get("/login").log_in(&admin, MARKUP, PASSWORD);
    let query = encode_form(&["q", "role", "name", "user", "done"].map(|name| (name, MARKUP)));
    let pages = all_routes().filter(|route| route.gets).map(|route| url_of(&idp, route));
    let mut shown = 0;
    for url in pages
        .chain(["/login/wiki".into(), "/logout".into()])
        .flat_map(|url| [format!("{url}?{query}"), url])
    {
        let page = admin.get(&url);
        assert!(page.status == 200 || url.contains("/none"), "{url}: {}", page.status);
        if page.header("content-disposition").is_none() {
            assert!(!page.body.contains("<x-evil"), "{url}");
            shown += usize::from(page.body.matches("&lt;x-evil").count() > 1);
            let policy = page.header("content-security-policy").unwrap();
            assert!(
                policy.starts_with("default-src 'none'")
                    && policy.contains("frame-ancestors 'none'")
                    && !policy.contains("unsafe")
            );
            assert_eq!(page.header("x-frame-options"), Some("DENY"));
        }
    }
    assert!(shown > 30, "{shown}");
}

#[test]
fn no_route_fails_on_an_id_or_a_query_that_means_nothing() {
    let idp = TestIdp::init();
    let admin = idp.admin();
    let token = admin.get("/logout").filled(&[]);
    let names = [
        "q",
        "role",
        "name",
        "user",
        "app",
        "after",
        "reference",
        "since",
        "event",
        "upload",
        "session",
    ];
    let query = encode_form(&names.map(|name| (name, "\0%_é")));
    for route in all_routes() {
        for url in [url_of(&idp, route), route.path.replace("{id}", "%00%FF")]
            .map(|url| format!("{url}?{query}"))
        {
            assert!(!route.gets || admin.get(&url).status < 500, "{url}");
            assert!(
                !route.posts
                    || url.contains("delete")
                    || url.contains("/end")
                    || admin.post(&url, token.clone()).status < 500,
                "{url}"
            );
        }
    }
}

#[test]
fn a_demoted_admin_is_out_from_the_next_request() {
    let idp = TestIdp::init();
    let admin = idp.admin();
    idp.apply(
        "[[users]]\nusername = 'root'\nadmin = false\n[[users]]\nusername = 'bob'\nadmin = true",
    );
    assert_eq!(admin.get("/admin").status, 403);
}

#[test]
fn after_a_login_the_browser_goes_back_to_a_page_of_ours_and_nowhere_else() {
    let idp = TestIdp::init();
    idp.admin();
    let browser = idp.browser();
    assert_has(
        &browser.get("/admin/users?q=ada").log_in(&browser, "root", PASSWORD).words(),
        "ada@example.org",
    );
    for next in
        ["https://evil.test", "//evil.test", "/\\evil.test", "/\t/evil.test", "/..//evil.test"]
    {
        let form = browser.get(&format!("/login?{}", encode_form(&[("next", next)])));
        let page = browser.send(
            browser.form_request(
                "/login",
                form.filled(&[("username", "ada"), ("password", PASSWORD)]),
            ),
            true,
        );
        assert_eq!(page.header("location"), Some("/"));
    }
}

#[test]
fn the_first_run_link_makes_one_admin_and_then_is_dead() {
    let idp = TestIdp::empty("", false);
    let link =
        || format!("/setup?token={}", setup::offer(&idp.idp, idp.now()).unwrap().unwrap().expose());
    let stale = link();
    idp.advance(minutes(24 * 60));
    let (first, second, browser) = (link(), link(), idp.browser());
    for dead in [stale.as_str(), "/setup", "/setup?token=guess"] {
        assert_eq!(
            browser
                .post(
                    dead,
                    encode_form(&[
                        ("username", "eve"),
                        ("password", PASSWORD),
                        ("again", PASSWORD)
                    ])
                )
                .status,
            404
        );
    }
    let create = |url: &str, password| {
        browser.edit(url, &[("username", "root"), ("password", password), ("again", password)])
    };
    assert_has(&create(&first, "passwordpassword").words(), "too easy to guess");
    assert_has(&create(&first, PASSWORD).words(), "Add your first app");
    assert_eq!([first, second].map(|url| browser.get(&url).status), [404, 404]);
    assert!(setup::offer(&idp.idp, idp.now()).unwrap().is_none());
}

#[test]
fn an_admin_made_another_way_also_kills_the_link() {
    let idp = TestIdp::init();
    let token = setup::offer(&idp.idp, idp.now()).unwrap().unwrap();
    idp.admin();
    assert_eq!(idp.browser().get(&format!("/setup?token={}", token.expose())).status, 404);
}
