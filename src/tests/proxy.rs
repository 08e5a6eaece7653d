//! Behind a proxy: the public URL, and whose word is taken for the client's address.

use actix_web::test::TestRequest;

use super::support::*;

#[test]
fn every_url_comes_from_the_public_url_and_none_from_the_request() {
    let idp = TestIdp::with_settings("public_url = 'https://sso.example.org/idp/'");
    let browser =
        idp.browser().with_header("host", "evil.test").with_header("x-forwarded-host", "evil.test");
    let metadata = Answer(browser.get("/saml2/idp/metadata/wiki").body);
    assert_eq!(
        metadata.attr("SingleSignOnService", "Location"),
        "https://sso.example.org/idp/saml2/idp/login"
    );
    assert_eq!(browser.send(TestRequest::get().uri("/saml2/idp/metadata"), true).status, 404);

    let form = browser.post_xml(idp.request().xml());
    assert_eq!(form.action(), "/idp/login");
    assert_eq!(
        form.log_in_as_ada(&browser).assertion().text("Issuer"),
        "https://sso.example.org/idp/saml2/idp/metadata"
    );
    for route in ["", "/", "/healthz", "/readyz", "/static/sealgate.css"] {
        assert_eq!(browser.get(route).status, 200, "{route}");
    }
}

#[test]
fn the_destination_is_compared_as_a_url_with_the_public_one() {
    let idp = TestIdp::with_settings("public_url = 'https://sso.example.org/idp'");
    let ada = idp.ada().with_header("host", "127.0.0.1:8080");
    let send = |to: &str| ada.redirect(&idp.request().attr("Destination", to));
    send("HTTPS://SSO.Example.org:443/idp/saml2/idp/login").assertion();
    send("https://sso.example.org/idp/saml2/idp/login?brand=1").assertion();
    for wrong in [
        "http://127.0.0.1:8080/idp/saml2/idp/login",
        "http://sso.example.org/idp/saml2/idp/login",
        "https://sso.example.org:8443/idp/saml2/idp/login",
        "https://sso.example.org/saml2/idp/login",
        "not a URL",
    ] {
        idp.assert_refused(&send(wrong), Code::DestinationMismatch);
    }
}

#[test]
fn a_forwarded_address_is_believed_only_from_a_trusted_proxy() {
    let idp = TestIdp::with_settings("trusted_proxies = '127.0.0.1, 192.0.2.0/28'");
    for (peer, lines, client) in [
        ("198.51.100.9", &["203.0.113.5"][..], "198.51.100.9"),
        ("127.0.0.1", &["203.0.113.5"], "203.0.113.5"),
        ("::ffff:127.0.0.1", &["[2001:db8::1]:443"], "2001:db8::1"),
        ("127.0.0.1", &["198.51.100.1, 203.0.113.5, 192.0.2.3"], "203.0.113.5"),
        ("127.0.0.1", &["198.51.100.1", "203.0.113.5"], "203.0.113.5"),
        ("127.0.0.1", &["198.51.100.1, nonsense"], "127.0.0.1"),
    ] {
        lines
            .iter()
            .fold(idp.browser().at(peer), |b, line| b.with_header("x-forwarded-for", line))
            .open_query("");
        assert_eq!(idp.last_event().address, client);
    }
}
