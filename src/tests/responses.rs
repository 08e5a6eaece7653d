//! What we send: responses and metadata.

use super::support::*;
use crate::saml::test_sp::TestSp;
use crate::saml::xml::XmlText;
use crate::service::demo;

const IDP: &str = "http://localhost:8080/saml2/idp/metadata";

fn test_sp_verdict(idp: &TestIdp, xml: &str) -> Result<String, String> {
    let sp = TestSp::new(SP, ACS, &idp.browser().get("/saml2/idp/metadata").body).unwrap();
    let xml = XmlText::decode(xml.as_bytes(), &idp.idp.settings.message_limits).unwrap();
    sp.accept(&xml, Some("_r1")).map(|accepted| accepted.name_id)
}

#[test]
fn a_response_carries_everything_that_an_sp_checks() {
    let idp = TestIdp::init().with_app("audiences = ['urn:second']");
    let (ada, logged_in) = (idp.ada(), idp.now());
    idp.advance(minutes(1) + std::time::Duration::from_millis(123));
    let answer = ada.redirect(&idp.request()).assertion();
    let at = |offset| (logged_in + minutes(offset)).to_string();
    for (element, attribute, value) in [
        ("Response", "InResponseTo", "_r1"),
        ("Response", "Destination", ACS),
        ("Response", "IssueInstant", &at(1)),
        ("SubjectConfirmation", "Method", "urn:oasis:names:tc:SAML:2.0:cm:bearer"),
        ("SubjectConfirmationData", "InResponseTo", "_r1"),
        ("SubjectConfirmationData", "Recipient", ACS),
        ("SubjectConfirmationData", "NotOnOrAfter", &at(6)),
        ("Conditions", "NotBefore", &(logged_in - minutes(1)).to_string()),
        ("Conditions", "NotOnOrAfter", &at(6)),
        ("AuthnStatement", "AuthnInstant", &at(0)),
        ("AuthnStatement", "SessionNotOnOrAfter", &at(720)),
        ("SubjectLocality", "Address", "192.0.2.1"),
        ("SignatureMethod", "Algorithm", RSA_SHA256),
    ] {
        assert_eq!(answer.attr(element, attribute), value, "{element} {attribute}");
    }
    assert_eq!((at(1).len(), at(1).ends_with('Z')), (20, true));
    assert_eq!(answer.texts("Issuer"), [IDP, IDP]);
    assert_eq!(
        (answer.texts("Audience"), answer.count("AudienceRestriction")),
        (vec![SP.into(), "urn:second".into()], 1)
    );
    assert_eq!(answer.text("X509Certificate"), IDP_KEY.certificate().base64());
    assert!(!answer.0.contains('\n'));
    assert_has(&answer.0, "xmlns:xs=\"http://www.w3.org/2001/XMLSchema\"");
    assert_eq!(answer.attrs("InclusiveNamespaces", "PrefixList"), ["xs", "xs"]);
}

#[test]
fn the_validity_window_is_the_apps_to_set() {
    let idp = TestIdp::init()
        .with_app("token_lifetime_minutes = 10\nnot_before_skew_minutes = 62\nnot_on_or_after_skew_minutes = 120");
    let answer = idp.ada().redirect(&idp.request()).assertion();
    assert_eq!(answer.attr("Conditions", "NotBefore"), (idp.now() - minutes(62)).to_string());
    assert_eq!(answer.attr("Conditions", "NotOnOrAfter"), (idp.now() + minutes(130)).to_string());
    assert_has(
        &idp.apply_error("[[apps]]\nid = 'wiki'\nnot_before_skew_minutes = 121"),
        "must be from 0 to 120",
    );
}

#[test]
fn the_app_chooses_what_is_signed_and_an_independent_sp_accepts_each() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    for (choice, signed) in [
        ("both", &["Response", "Assertion"][..]),
        ("response", &["Response"]),
        ("assertion", &["Assertion"]),
    ] {
        idp.set_app(&format!("sign = '{choice}'"));
        let answer = ada.redirect(&idp.request()).assertion();
        assert_eq!(answer.signed_elements(), signed);
        assert_eq!(test_sp_verdict(&idp, &answer.0).unwrap(), ADA_ID);
        assert!(test_sp_verdict(&idp, &answer.0.replace(">ada<", ">eve<")).is_err());
    }
    let refusal = idp.browser().redirect(&idp.request().attr("IsPassive", "1"));
    idp.assert_told(&refusal, Code::NoPassive, &["Responder", "NoPassive"]);
}

#[test]
fn the_test_sp_sees_no_signature_of_the_wrong_shape() {
    let idp = TestIdp::init();
    let xml = idp.ada().redirect(&idp.request()).assertion().0;
    let with_object = xml.replacen("</ds:Signature>", "<ds:Object></ds:Object></ds:Signature>", 1);
    assert_eq!(
        test_sp_verdict(&idp, &with_object).unwrap_err(),
        Code::SignatureMalformed.explanation()
    );
}

#[test]
fn the_algorithm_follows_from_the_key() {
    let idp = TestIdp::init();
    idp.apply("[[keys]]\nname = 'curve'\ngenerate = 'p256'\ndefault_from = 'now'");
    let answer = idp.ada().redirect(&idp.request()).assertion();
    assert_eq!(answer.attrs("SignatureMethod", "Algorithm"), [ECDSA_SHA256; 2]);
    assert_eq!(test_sp_verdict(&idp, &answer.0).unwrap(), ADA_ID);
}

#[test]
fn the_session_index_differs_by_app_and_by_session() {
    let idp = TestIdp::init().with_other_app();
    let index = |browser: &Browser, app| {
        browser
            .get(&format!("/saml2/idp/launch/{app}"))
            .assertion()
            .attr("AuthnStatement", "SessionIndex")
    };
    let ada = idp.ada();
    assert_eq!(index(&ada, "wiki"), index(&ada, "wiki"));
    assert_ne!(index(&ada, "wiki"), index(&ada, "other"));
    assert_eq!(
        idp.count(&format!("participants WHERE session_index = '{}'", index(&ada, "other"))),
        1
    );
    assert_ne!(index(&ada, "wiki"), index(&idp.ada(), "wiki"));
}

#[test]
fn pages_that_lead_to_an_app_let_its_acs_redirect_anywhere() {
    let idp = TestIdp::init();
    for page in [idp.ada().redirect(&idp.request()), idp.browser().redirect(&idp.request())] {
        let policy = page.header("content-security-policy").unwrap();
        assert!(!policy.contains("form-action") && !policy.contains("unsafe"));
        assert_has(policy, "default-src 'none'");
        assert_has(policy, "frame-ancestors 'none'");
        assert_eq!(page.header("cache-control"), Some("no-store"));
    }
}

#[test]
fn a_sign_in_is_recorded_with_what_was_released() {
    let idp = TestIdp::init();
    let browser = idp.browser();
    browser
        .redirect(&idp.request())
        .log_in(&browser, "ada", "wrong")
        .log_in_as_ada(&browser)
        .assertion();
    let events = idp.events();
    let summary: Vec<_> =
        events.iter().map(|event| (event.kind.name(), event.code.as_str())).collect();
    assert_eq!(summary, [("sign_in", "ok"), ("login", "ok"), ("login", "wrong_password")]);
    assert!(
        events
            .iter()
            .all(|e| e.reference == events[0].reference && e.app_id.as_deref() == Some("wiki"))
    );
    assert_eq!(events[0].detail.released.as_ref().unwrap().name_id.value, ADA_ID);
    assert_eq!(events[0].detail.request, Some(idp.request().xml()));
}

#[test]
fn metadata_advertises_only_what_works() {
    let metadata = Answer(TestIdp::init().browser().get("/saml2/idp/metadata").body);
    assert_eq!(metadata.attr("EntityDescriptor", "entityID"), IDP);
    assert_eq!(
        metadata.attrs("SingleSignOnService", "Location"),
        ["http://localhost:8080/saml2/idp/login"; 2]
    );
    assert_eq!(
        metadata.attr("ArtifactResolutionService", "Location"),
        "http://localhost:8080/saml2/idp/artifact"
    );
    assert_eq!(metadata.text("X509Certificate"), IDP_KEY.certificate().base64());
    assert_eq!((metadata.count("NameIDFormat"), metadata.count("SingleLogoutService")), (6, 3));
}

#[test]
fn an_apps_own_metadata_is_found_by_any_of_its_names() {
    let idp = TestIdp::init().with_app(
        "entity_id = 'https://wiki.example.org/a%20b?x=1'\nrequire_signed_requests = true\npairwise = true\nidp_entity_id = 'idp.test'",
    );
    let encoded = "https%3A%2F%2Fwiki.example.org%2Fa%2520b%3Fx%3D1";
    for name in [
        "wiki",
        "wiki?cache=1",
        encoded,
        "https://wiki.example.org/a%20b?x=1",
        "https:/wiki.example.org/a%20b?x=1",
    ] {
        let metadata = Answer(idp.browser().get(&format!("/saml2/idp/metadata/{name}")).body);
        assert_eq!(metadata.attr("EntityDescriptor", "entityID"), "idp.test");
        assert_eq!(metadata.attr("IDPSSODescriptor", "WantAuthnRequestsSigned"), "true");
        assert_eq!(metadata.count("NameIDFormat"), 2);
    }
    assert_eq!(
        idp.ada().get("/saml2/idp/launch/wiki").assertion().texts("Issuer"),
        ["idp.test"; 2]
    );
}

#[test]
fn the_demo_app_shows_what_samael_accepted() {
    let idp = TestIdp::empty("", true);
    let first = demo::prepare(&idp.idp, &idp.author()).unwrap();
    let accounts = demo::prepare(&idp.idp, &idp.author()).unwrap();
    assert_ne!(first[1].1.expose(), accounts[1].1.expose());

    let browser = idp.browser();
    let start = browser.get("/demo");
    let login = browser
        .get(start.header("location").unwrap().strip_prefix("http://localhost:8080").unwrap());
    let response =
        login.log_in(&browser, "editor", accounts[1].1.expose()).field("SAMLResponse").unwrap();
    let form = encode_form(&[("SAMLResponse", &response)]);
    assert_has(&browser.post("/demo/acs", form.clone()).body, "<dd>editor@example.org</dd>");
    assert_eq!(idp.browser().post("/demo/acs", form).status, 403);
}
