//! One session for all apps, and the ways in which it ends.

use super::support::*;
use crate::model::Secret;
use crate::service::users;

fn is_signed_in(idp: &TestIdp, browser: &Browser) -> bool {
    !browser.redirect(&idp.request()).is_login()
}

#[test]
fn a_session_ends_when_left_idle() {
    let idp = TestIdp::with_settings("session_idle_minutes = 30");
    let ada = idp.ada();
    for _ in 0..3 {
        idp.advance(minutes(29));
        assert!(is_signed_in(&idp, &ada));
    }
    idp.advance(minutes(30));
    assert!(!is_signed_in(&idp, &ada));
}

#[test]
fn a_session_ends_at_its_lifetime_however_busy() {
    let idp = TestIdp::with_settings("session_lifetime_minutes = 60");
    let ada = idp.ada();
    idp.advance(minutes(59));
    assert!(is_signed_in(&idp, &ada));
    idp.advance(minutes(1));
    assert!(!is_signed_in(&idp, &ada));
}

#[test]
fn each_login_gives_a_new_cookie_value_and_voids_the_old() {
    let idp = TestIdp::init();
    let browser = idp.browser();
    browser.cookies.borrow_mut().insert("sealgate_session".into(), "planted".into());
    let mut seen = vec![browser.clone()];
    for (name, participants) in [("ada", 0), ("ada", 1), ("bob", 0)] {
        browser.get("/login").log_in(&browser, name, PASSWORD);
        assert_eq!((idp.count("sessions"), idp.count("participants")), (1, participants));
        assert!(is_signed_in(&idp, &browser) && !seen.iter().any(|old| is_signed_in(&idp, old)));
        seen.push(browser.clone());
    }
    assert_eq!(
        idp.count(&format!("sessions WHERE token_hash = '{}'", browser.cookie("sealgate_session"))),
        0
    );
}

#[test]
fn cookies_are_http_only_same_site_and_secure_under_https() {
    for (url, name, path) in [
        ("http://localhost:8080", "sealgate_session", "/"),
        ("https://idp.example.org", "__Host-sealgate_session", "/"),
        ("https://example.org/idp/", "__Secure-sealgate_session", "/idp"),
    ] {
        let idp = TestIdp::with_settings(&format!("public_url = '{url}'"));
        let browser = idp.browser();
        let form = browser.redirect(&idp.request());
        let cookies = [form.cookies(), form.log_in_as_ada(&browser).cookies()].concat();
        assert!(cookies.len() == 3 && cookies.iter().any(|cookie| cookie.name() == name));
        for cookie in cookies {
            assert_eq!((cookie.http_only(), cookie.path()), (Some(true), Some(path)));
            assert_eq!(cookie.same_site(), Some(actix_web::cookie::SameSite::Lax));
            assert_eq!(cookie.secure().is_some(), url.starts_with("https"));
        }
    }
}

#[test]
fn disabling_a_user_or_setting_their_password_ends_their_sessions_for_good() {
    let idp = TestIdp::init();
    let (ada, bob) = (idp.ada(), idp.browser_of("bob"));
    idp.set_user("ada", "enabled = false");
    assert!(!is_signed_in(&idp, &ada) && is_signed_in(&idp, &bob));
    idp.set_user("ada", "enabled = true");
    assert!(!is_signed_in(&idp, &ada));
    users::set_password(
        &idp.idp,
        &users::find(&idp.idp, "bob").unwrap(),
        &Secret::new("new"),
        None,
        &idp.author(),
    )
    .unwrap();
    assert!(!is_signed_in(&idp, &bob));
}

#[test]
fn a_session_that_outlived_its_users_disabling_is_worth_nothing() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    idp.sql("UPDATE users SET enabled = FALSE");
    assert!(!is_signed_in(&idp, &ada));
}

#[test]
fn signing_out_takes_a_form_of_ours_and_ends_the_session_on_the_server() {
    let idp = TestIdp::init();
    let (ada, bob) = (idp.ada(), idp.browser_of("bob"));
    let (form, stolen) = (ada.get("/logout").filled(&[]), ada.clone());
    assert_eq!(ada.post("/logout", "").status, 403);
    assert_eq!(ada.post("/logout", bob.get("/logout").filled(&[])).status, 403);
    ada.post_cross_site("/logout", form.clone());
    assert!(is_signed_in(&idp, &ada));
    assert_has(&ada.post("/logout", form).body, "You are signed out");
    assert!(!is_signed_in(&idp, &stolen) && is_signed_in(&idp, &bob));
}

#[test]
fn an_idle_session_keeps_its_apps_for_a_logout() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    ada.redirect(&idp.request()).assertion();
    idp.advance(minutes(121));
    crate::service::tasks::run_now(&idp.idp, "cleanup-tokens", &idp.author()).unwrap();
    assert_has(&ada.get("/logout").body, "<form");
    ada.redirect(&idp.request()).log_in_as_ada(&ada).assertion();
    assert_eq!((idp.count("sessions"), idp.count("participants")), (1, 1));
}
