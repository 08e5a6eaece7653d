//! The login form.

use super::support::*;
use crate::crypto::password::PasswordHash;
use crate::model::Secret;
use crate::service::factors::challenge::Then;
use crate::service::login::{self, Credentials};
use crate::service::users;

#[test]
fn a_person_logs_in_by_username_or_email_in_any_letter_case() {
    let idp = TestIdp::init();
    idp.set_user("Straße", &format!("password = '{PASSWORD}'"));
    for name in ["ADA", " Ada@Example.ORG ", "STRASSE"] {
        let browser = idp.browser();
        let page = browser.redirect(&idp.request());
        assert_has(&page.body, "<h1>Sign in to Wiki</h1>");
        page.log_in(&browser, name, PASSWORD).assertion();
    }
}

#[test]
fn every_failed_login_looks_alike_and_the_admin_sees_why() {
    let idp = TestIdp::init();
    idp.set_user("bob", "enabled = false");
    idp.set_user("new", "");
    let browser = idp.browser();
    let form = browser.get("/login");
    let pages = [
        ("ada", "wrong", Code::WrongPassword),
        ("ada", "", Code::WrongPassword),
        ("new", "", Code::WrongPassword),
        ("eve", PASSWORD, Code::UnknownUser),
        ("a\0'; --", PASSWORD, Code::UnknownUser),
        (ADA_ID, PASSWORD, Code::UnknownUser),
        ("bob", PASSWORD, Code::UserDisabled),
    ]
    .map(|(name, password, code)| {
        let page = form.log_in(&browser, name, password);
        idp.assert_refused(&page, code);
        assert_eq!(page.field("username").unwrap(), name);
        let typed = format!("value=\"{}\"", name.replace('\'', "&#39;"));
        (
            page.status,
            page.cookies().len(),
            page.body.replace(&idp.last_event().reference, "").replace(&typed, ""),
        )
    });
    assert!(pages.iter().all(|page| *page == pages[0]));
    assert_eq!(idp.count("sessions"), 0);
}

#[test]
fn the_decoy_costs_what_a_real_hash_does() {
    let cost = |hash: &PasswordHash| {
        hash.expose()
            .split('$')
            .map(|part| if part.len() > 20 { part.len().to_string() } else { part.into() })
            .collect::<Vec<_>>()
    };
    assert_eq!(cost(&PasswordHash::decoy()), cost(&PASSWORD_HASHES[0]));
    assert_eq!(
        cost(&PasswordHash::decoy()),
        ["", "argon2id", "v=19", "m=19456,t=2,p=1", "22", "43"]
    );
    assert!(PasswordHash::import(&Secret::new(PasswordHash::decoy().expose())).is_ok());
}

#[test]
fn a_hash_from_elsewhere_works_and_is_replaced_at_the_first_login() {
    use argon2::password_hash::{PasswordHasher, SaltString};
    let params = argon2::Params::new(64, 1, 1, None).unwrap();
    let hasher = argon2::Argon2::new(argon2::Algorithm::Argon2i, argon2::Version::V0x13, params);
    let salt = SaltString::encode_b64(b"sixteen byte salt").unwrap();
    let hash = hasher.hash_password(PASSWORD.as_bytes(), &salt).unwrap().to_string();
    let idp = TestIdp::init();
    idp.set_user("moved", &format!("password_hash = '{hash}'"));
    idp.browser_of("moved");
    assert_eq!(idp.count("users WHERE password_hash LIKE '$argon2id$v=19$m=19456,%'"), 3);
    idp.browser_of("moved");
    let costly = hash.replace("m=64", "m=4000000");
    assert_has(
        &idp.apply_error(&format!("[[users]]\nusername = 'x'\npassword_hash = '{costly}'")),
        "costs too much",
    );
}

#[test]
fn a_form_from_another_site_logs_nobody_in() {
    let idp = TestIdp::init();
    let (victim, attacker) = (idp.browser(), idp.browser());
    let (own, foreign) = (victim.get("/login"), attacker.get("/login"));
    let fields = [("username", "ada"), ("password", PASSWORD)];
    for page in [
        victim.post("/login", encode_form(&fields)),
        victim.post("/login", foreign.filled(&fields)),
        victim.clone().post_cross_site("/login", own.filled(&fields)),
        victim
            .clone()
            .with_header("sec-fetch-site", "same-site")
            .post("/login", own.filled(&fields)),
    ] {
        assert_eq!((page.status, page.is_login()), (403, true));
    }
    assert_eq!((idp.last_event().code.as_str(), idp.count("sessions")), ("form_expired", 0));
    assert_has(&own.log_in_as_ada(&victim).body, "signed in as");
}

#[test]
fn cancel_answers_the_app_with_authn_failed() {
    let idp = TestIdp::init();
    let browser = idp.browser();
    let form = browser.redirect(&idp.request().relay_state("back"));
    let page = browser.post("/login", form.filled(&[("cancel", "1")]));
    idp.assert_told(&page, Code::Cancelled, &["Responder", "AuthnFailed"]);
    assert_eq!(
        (page.answer().attr("Response", "InResponseTo"), page.field("RelayState").unwrap()),
        ("_r1".into(), "back".into())
    );
    idp.assert_refused(&form.log_in_as_ada(&browser), Code::SignInExpired);
}

#[test]
fn an_answered_sign_in_is_good_only_for_the_back_button_of_the_same_session() {
    let idp = TestIdp::init();
    let browser = idp.browser();
    let form = browser.post_xml(idp.request().xml());
    form.log_in_as_ada(&browser).assertion();
    let url = format!("/login?token={}", form.field("token").unwrap());
    assert_eq!(browser.get(&url).assertion().attr("Response", "InResponseTo"), "_r1");
    form.log_in_as_ada(&browser).assertion();
    idp.assert_refused(&idp.ada().get(&url), Code::SignInExpired);
    idp.assert_refused(&form.log_in(&browser, "bob", PASSWORD), Code::SignInExpired);
}

#[test]
fn a_pending_sign_in_lasts_the_apps_token_lifetime_then_offers_a_way_on() {
    let idp = TestIdp::init().with_app("token_lifetime_minutes = 2");
    let (quick, slow) = (idp.browser(), idp.browser());
    let (quick_form, slow_form) = (quick.redirect(&idp.request()), slow.redirect(&idp.request()));
    idp.advance(seconds(119));
    quick_form.log_in_as_ada(&quick).assertion();
    idp.advance(seconds(1));
    for _with_and_without_its_row in 0..2 {
        let page = slow_form.log_in_as_ada(&slow);
        idp.assert_refused(&page, Code::SignInExpired);
        assert_has(&page.body, "has expired");
        assert_has(&page.body, "href=\"/saml2/idp/launch/wiki\"");
        assert_has(&page.body, "href=\"https://wiki.example.org/\"");
        idp.sql("DELETE FROM pending_sign_ins");
    }
    slow.get("/saml2/idp/launch/wiki").assertion();
}

#[test]
fn markup_in_a_title_or_a_typed_name_stays_text() {
    let idp = TestIdp::init().with_app("title = '<b>R&D</b>'");
    let browser = idp.browser();
    let page = browser.redirect(&idp.request()).log_in(&browser, "\"><b>", "x");
    assert_has(&page.body, "&lt;b&gt;R&amp;D&lt;/b&gt;");
    assert!(!page.body.contains("<b>") && !page.log_in_as_ada(&browser).body.contains("<b>"));
}

#[test]
fn a_password_over_the_limit_is_refused_unhashed() {
    let idp = TestIdp::init();
    let browser = idp.browser();
    let form = browser.get("/login");
    idp.assert_refused(&form.log_in(&browser, "ada", &"é".repeat(512)), Code::WrongPassword);
    idp.assert_refused(&form.log_in(&browser, "ada", &"x".repeat(1025)), Code::PasswordTooLong);
    assert_eq!(form.log_in(&browser, "ada", &"x".repeat(100_000)).status, 413);
}

#[test]
fn with_the_hash_queue_full_a_login_gets_a_503_and_sign_ins_go_on() {
    let idp = TestIdp::with_settings("max_password_hashes = 1\nmax_password_queue = 0");
    let (ada, browser) = (idp.ada(), idp.browser());
    let turn = idp.runtime.block_on(idp.state.hashes.turn()).unwrap();
    let page = browser.get("/login").log_in_as_ada(&browser);
    assert_eq!((page.status, page.header("retry-after")), (503, Some("5")));
    ada.redirect(&idp.request()).assertion();
    drop(turn);
    idp.ada();
}

#[test]
fn a_password_that_is_changed_while_it_is_being_checked_starts_no_session() {
    let idp = TestIdp::init();
    let visit = idp.visit();
    let credentials = Credentials {
        name: "ada".into(),
        password: Secret::new(PASSWORD),
        browser_mark: None,
        then: Then::Route("/".into()),
    };
    let admitted = login::admit(&idp.idp, credentials, &visit).unwrap().unwrap();
    users::set_password(
        &idp.idp,
        &users::find(&idp.idp, "ada").unwrap(),
        &Secret::new("new"),
        None,
        &idp.author(),
    )
    .unwrap();
    assert_eq!(refusal_in(admitted.verify(&idp.idp, &visit).unwrap()), Code::WrongPassword);
    assert_eq!(idp.count("sessions"), 0);
}
