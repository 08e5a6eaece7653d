//! Malformed, unknown, oversized and over-nested input gets a clear refusal.

use actix_web::test::TestRequest;

use super::support::*;

#[test]
fn a_malformed_request_is_refused_with_its_cause() {
    let idp = TestIdp::init();
    let (ada, xml) = (idp.ada(), idp.request().xml());
    for (query, code) in [
        (String::new(), Code::MessageMissing),
        ("SAMLRequest=".into(), Code::MessageMissing),
        ("SAMLRequest=%%%".into(), Code::EncodingInvalid),
        ("SAMLRequest=AAAA".into(), Code::EncodingInvalid),
        (query_of(&xml)[..100].into(), Code::EncodingInvalid),
        (query_of(&xml[..xml.len() - 5]), Code::XmlMalformed),
        (query_of(format!("{xml}{xml}")), Code::XmlMalformed),
        (query_of(b"<a>\xff</a>"), Code::XmlMalformed),
        (query_of(xml.replace(SP, "a&#0;b&nope;")), Code::XmlMalformed),
        (query_of(xml.replace("2.0:protocol", "1.0:protocol")), Code::MessageUnexpected),
        (idp.request().named("LogoutRequest").query(), Code::MessageUnexpected),
        (idp.request().without("ID").query(), Code::MessageInvalid),
        (idp.request().attr("ID", "a&quot;b c").query(), Code::MessageInvalid),
        (idp.request().attr("IssueInstant", "yesterday").query(), Code::MessageInvalid),
        (
            idp.request().attr("AssertionConsumerServiceIndex", "70000").query(),
            Code::MessageInvalid,
        ),
        (idp.request().issuer("").query(), Code::MessageInvalid),
        (idp.request().issuer("https://wiki.example.org/").query(), Code::UnknownIssuer),
        (idp.request().issuer(&"x".repeat(100_000)).query(), Code::UnknownIssuer),
        (idp.request().relay_state(&"x".repeat(8193)).query(), Code::RelayStateTooLong),
        (idp.request().relay_state("a\0b").query(), Code::RelayStateInvalid),
        (idp.request().query() + "&RelayState=%FF", Code::RelayStateInvalid),
    ] {
        idp.assert_refused(&ada.open_query(&query), code);
        idp.assert_refused(&ada.post("/saml2/idp/login", query), code);
    }
}

#[test]
fn a_dtd_is_refused() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    let file = idp.write("issuer.txt", SP);
    for doctype in [
        format!("<!DOCTYPE r [<!ENTITY e \"{SP}\">]>"),
        format!("<!DOCTYPE r [<!ENTITY e SYSTEM \"file://{}\">]>", file.display()),
        "<!-- first --><!DOCTYPE r>".to_owned(),
    ] {
        let xml = doctype + &idp.request().issuer("&e;").xml();
        idp.assert_refused(&ada.post_xml(&xml), Code::DtdForbidden);
        idp.assert_refused(&ada.post_xml(utf16(&xml, true)), Code::DtdForbidden);
    }
}

#[test]
fn the_size_limit_is_exact_and_stops_a_deflate_bomb() {
    let idp = TestIdp::init();
    let (ada, xml) = (idp.ada(), idp.request().xml());
    let padded = |size: usize| xml.clone() + &" ".repeat(size - xml.len());
    ada.post_xml(padded(256 * 1024)).assertion();
    ada.open_query(&query_of(padded(256 * 1024))).assertion();
    for page in [
        ada.post_xml(padded(256 * 1024 + 1)),
        ada.post_xml(padded(2 << 20)),
        ada.open_query(&query_of(padded(256 * 1024 + 1))),
        ada.post_xml(deflate(padded(4 << 20))),
    ] {
        assert_eq!(page.status, 413);
        assert_has(&page.body, "size limit");
    }
    assert_eq!(idp.last_event().detail.received.unwrap(), "more, once inflated");
}

#[test]
fn the_depth_limit_is_exact_and_spares_the_stack() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    let nested =
        |depth: usize| idp.request().child(&("<a>".repeat(depth - 1) + &"</a>".repeat(depth - 1)));
    ada.redirect(&nested(64)).assertion();
    for depth in [65, 30_000] {
        idp.assert_refused(&ada.redirect(&nested(depth)), Code::MessageTooDeep);
    }
}

#[test]
fn floods_of_attributes_and_namespaces_are_refused() {
    let idp = TestIdp::init();
    let many =
        |name: &str, count| (0..count).map(|n| format!(" {name}{n}='u:{n}'")).collect::<String>();
    let nested = format!("<a{}><a{}/></a>", many("xmlns:a", 60), many("xmlns:b", 60));
    for child in [format!("<a{}/>", many("a", 5000)), nested] {
        idp.assert_refused(
            &idp.browser().post_xml(idp.request().child(&child).xml()),
            Code::MessageTooComplex,
        );
    }
}

#[test]
fn limits_are_settings() {
    let idp = TestIdp::with_settings(
        "max_message_bytes = 500\nmax_xml_depth = 2\nmax_relay_state_bytes = 3",
    );
    let ada = idp.ada();
    ada.redirect(&idp.request().relay_state("abc")).assertion();
    idp.assert_refused(&ada.redirect(&idp.request().relay_state("abcd")), Code::RelayStateTooLong);
    idp.assert_refused(&ada.get("/saml2/idp/launch/wiki?RelayState=abcd"), Code::RelayStateTooLong);
    idp.assert_refused(&ada.redirect(&idp.request().child("<a><b/></a>")), Code::MessageTooDeep);
    idp.assert_refused(
        &ada.redirect(&idp.request().child(&" ".repeat(500))),
        Code::MessageTooLarge,
    );
}

#[test]
fn unfinished_sign_ins_are_limited_by_address_but_not_for_those_signed_in() {
    let idp = TestIdp::with_settings("max_pending_per_address = 2");
    let (ada, stranger, request) = (idp.ada(), idp.browser(), idp.request());
    assert!(stranger.redirect(&request).is_login() && stranger.redirect(&request).is_login());
    idp.assert_refused(&stranger.redirect(&request), Code::TooManyPending);
    assert!(idp.browser().at("192.0.2.2").redirect(&request).is_login());

    ada.redirect(&request).assertion();
    assert!(ada.redirect(&request.clone().attr("ForceAuthn", "1")).is_login());
    let bounced = ada.post_xml(request.xml());
    let again = encode_form(&[("SAMLRequest", &bounced.field("SAMLRequest").unwrap())]);
    ada.post(&bounced.action(), again.clone()).assertion();
    idp.assert_refused(&stranger.post(&bounced.action(), again), Code::TooManyPending);

    idp.advance(minutes(5));
    assert!(stranger.redirect(&request).is_login());
}

#[test]
fn a_refusal_page_shows_nothing_that_the_request_said() {
    let idp = TestIdp::init();
    let page = idp.browser().redirect(&idp.request().issuer("call-this-number"));
    assert!(!page.body.contains("call-this-number"));
    assert_eq!(idp.last_event().detail.received.unwrap(), "call-this-number");
}

#[test]
fn an_assertion_sent_here_by_mistake_is_not_stored() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    let response = ada.redirect(&idp.request()).assertion().0;
    idp.assert_refused(&ada.post_xml(response), Code::MessageUnexpected);
    assert_eq!(idp.count("events WHERE detail LIKE '%SignatureValue%'"), 0);
}

#[test]
fn unknown_routes_and_methods_get_a_page() {
    let idp = TestIdp::init();
    let browser = idp.browser();
    for route in [
        "/nothing",
        "/demo",
        "/static/..%2FCargo.toml",
        "/saml2/idp/metadata/%00",
        "/saml2/idp/launch/",
    ] {
        let page = browser.get(route);
        assert_eq!(
            (page.status, page.body.contains("There is nothing here")),
            (404, true),
            "{route}"
        );
    }
    assert_eq!(browser.send(TestRequest::put().uri("/login"), true).status, 405);
    assert_eq!(browser.get("/saml2/idp/artifact").status, 405);
    assert_eq!(browser.get("/login?token=%00.%FF").status, 410);
}

#[test]
fn every_code_is_in_the_troubleshooting_page_with_its_own_words() {
    let page = include_str!("../../docs/troubleshooting.md");
    for code in Code::ALL {
        assert_has(
            page,
            &format!("| `{}` | {} | {} |", code.name(), code.explanation(), code.remedy()),
        );
    }
    assert_eq!(page.matches("\n| `").count(), Code::ALL.len());
}

#[test]
fn a_signed_message_that_would_be_slow_to_check_is_refused_unchecked() {
    let idp = TestIdp::init();
    let namespaces: String = (0..30).map(|n| format!(" xmlns:n{n}='u:{n}'")).collect();
    for child in ["<a/>".repeat(1000), format!("<a{namespaces}/>")] {
        idp.assert_refused(
            &idp.browser().post_xml(idp.request().child(&child).signed_xml(&SP_KEY)),
            Code::MessageTooComplex,
        );
    }
}
