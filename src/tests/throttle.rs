//! Guessing is slowed, and the owner is never shut out.

use super::support::*;
use crate::model::Secret;
use crate::service::factors::challenge::Then;
use crate::service::login::{self, Credentials};

/// The code of the login's event.
fn try_login(idp: &TestIdp, browser: &Browser, name: &str, password: &str) -> String {
    browser.get("/login").log_in(browser, name, password);
    idp.last_event().code
}

fn fail(idp: &TestIdp, browser: &Browser, name: &str, times: usize) {
    for _ in 0..times {
        assert_ne!(try_login(idp, browser, name, "guess"), "throttled");
    }
}

#[test]
fn five_failures_stop_that_address_for_that_account_for_fifteen_minutes() {
    let idp = TestIdp::init();
    let stranger = idp.browser();
    fail(&idp, &stranger, "ada", 5);
    let page = stranger.get("/login").log_in(&stranger, "ADA", PASSWORD);
    idp.assert_refused(&page, Code::Throttled);
    assert_eq!((page.status, page.header("retry-after").is_some()), (429, true));
    assert_eq!(try_login(&idp, &idp.browser(), "bob", PASSWORD), "ok");
    assert_eq!(try_login(&idp, &idp.browser().at("192.0.2.2"), "ada", PASSWORD), "ok");
    idp.advance(minutes(15));
    assert_eq!(try_login(&idp, &stranger, "ada", PASSWORD), "ok");
}

#[test]
fn a_name_that_nobody_has_is_throttled_the_same_and_never_stored() {
    let idp = TestIdp::init();
    fail(&idp, &idp.browser(), "hunter2", 5);
    assert_eq!(try_login(&idp, &idp.browser(), "hunter2", "guess"), "throttled");
    assert_eq!(idp.count("throttles WHERE key LIKE '%hunter2%'"), 0);
    assert!(!serde_json::to_string(&idp.events()).unwrap().contains("hunter2"));
}

#[test]
fn an_attack_from_many_addresses_gets_one_guess_each_and_locks_nobody_out() {
    let idp = TestIdp::init();
    let from = |host: u8| idp.browser().at(&format!("198.51.100.{host}"));
    (1..=4).for_each(|host| fail(&idp, &from(host), "ada", 5));
    fail(&idp, &from(5), "ada", 1);
    assert_eq!(try_login(&idp, &from(5), "ada", "guess"), "throttled");
    assert_eq!(try_login(&idp, &idp.browser(), "ada", PASSWORD), "ok");
}

#[test]
fn a_known_browser_gets_in_from_the_strangers_own_address_but_is_limited_too() {
    let idp = TestIdp::init();
    let (owner, stranger) = (idp.ada(), idp.browser_of("bob"));
    fail(&idp, &stranger, "ada", 5);
    assert_eq!(try_login(&idp, &owner, "ada", PASSWORD), "ok");
    assert_eq!(try_login(&idp, &stranger, "ada", PASSWORD), "throttled");
    fail(&idp, &owner, "ada", 5);
    assert_eq!(try_login(&idp, &owner, "ada", "guess"), "throttled");
}

#[test]
fn one_ipv6_network_cannot_spray_many_accounts() {
    let idp = TestIdp::init();
    let from = |host: u32| idp.browser().at(&format!("2001:db8::{host:x}"));
    (0..100).for_each(|n| fail(&idp, &from(n), &format!("user{n}"), 1));
    assert_eq!(try_login(&idp, &from(999), "ada", PASSWORD), "throttled");
    assert_eq!(try_login(&idp, &idp.browser().at("2001:db8:0:1::1"), "ada", PASSWORD), "ok");
}

#[test]
fn guesses_that_were_queued_together_are_still_counted() {
    let idp = TestIdp::init();
    let visit = idp.visit();
    let guess = || Credentials {
        name: "ada".into(),
        password: Secret::new("guess"),
        browser_mark: None,
        then: Then::Route("/".into()),
    };
    let queued = [(); 7].map(|()| login::admit(&idp.idp, guess(), &visit).unwrap().unwrap());
    let codes = queued.map(|admitted| refusal_in(admitted.verify(&idp.idp, &visit).unwrap()));
    assert_eq!(codes[4..], [Code::WrongPassword, Code::Throttled, Code::Throttled]);
}
