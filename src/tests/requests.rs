//! What SPs ask for, in all the ways that they spell it.

use super::support::*;

const CLASSES: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:";

#[test]
fn a_posted_request_may_be_deflated_or_have_line_breaks() {
    let idp = TestIdp::init();
    let (ada, xml) = (idp.ada(), idp.request().xml());
    ada.post_xml(deflate(&xml)).assertion();
    for separator in ["\n", "\r\n", " "] {
        let lines: Vec<String> =
            base64(&xml).as_bytes().chunks(64).map(|c| String::from_utf8_lossy(c).into()).collect();
        ada.post("/saml2/idp/login", encode_form(&[("SAMLRequest", &lines.join(separator))]))
            .assertion();
    }
}

#[test]
fn a_redirected_request_may_be_plain_unpadded_or_unescaped() {
    let idp = TestIdp::init();
    let (ada, xml) = (idp.ada(), idp.request().child("<!-- >>>>>> -->").xml());
    assert!(base64(&xml).contains('+'));
    ada.open_query(&encode_form(&[("SAMLRequest", &base64(&xml))])).assertion();
    ada.open_query(&format!("brand_id=7&SAMLRequest={}", base64(&xml).trim_end_matches('=')))
        .assertion();
}

#[test]
fn every_spelling_of_the_same_xml_gives_the_same_result() {
    let idp = TestIdp::init();
    let (ada, plain) = (idp.ada(), idp.request().xml());
    let texts = [
        plain.replace("samlp:", "p:").replace("xmlns:samlp", "xmlns:p").replace('"', "'"),
        plain.replace("samlp:", "").replace("xmlns:samlp", "xmlns"),
        format!("\u{feff}<?xml version=\"1.0\" encoding=\"utf-8\"?>\r\n{plain}\r\n"),
        format!("\n<?xml version=\"1.0\" encoding=\"utf-16\"?>{plain}"),
        idp.request().issuer(&format!("\n\t{SP}  \n")).xml(),
        idp.request().issuer("https://<!-- x -->wiki.<![CDATA[example]]>.org").xml(),
        idp.request().attr("x:ForceAuthn", "true").attr("xmlns:x", "urn:x").xml(),
        idp.request()
            .child("<samlp:Extensions><x:Issuer xmlns:x='urn:x'>no</x:Issuer></samlp:Extensions>")
            .xml(),
        idp.request().child("<samlp:Scoping ProxyCount='0'/><saml:Conditions/>").xml(),
    ];
    let wide =
        [utf16(&format!("\u{feff}{plain}"), false), utf16(&format!("\u{feff}{plain}"), true)];
    for xml in texts.map(String::into_bytes).into_iter().chain(wide) {
        for page in [ada.post_xml(&xml), ada.open_query(&query_of(&xml))] {
            assert_eq!(page.assertion().attr("Response", "InResponseTo"), "_r1");
        }
    }
}

#[test]
fn timestamps_may_have_an_offset_no_zone_or_long_fractions() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    let local = |hours: u32| (idp.now() + minutes(hours * 60)).to_string().replace('Z', "");
    for instant in [local(2) + "+02:00", local(0), local(0) + ".1234567Z", local(0) + ".123456789"]
    {
        ada.open_query(
            &idp.request().attr("IssueInstant", instant).signed_query(&SP_KEY, RSA_SHA256),
        )
        .assertion();
    }
}

#[test]
fn booleans_may_be_digits_or_capitalised() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    for (text, forces) in
        [("1", true), ("True", true), ("true", true), ("0", false), ("False", false)]
    {
        assert_eq!(
            ada.redirect(&idp.request().attr("ForceAuthn", text)).is_login(),
            forces,
            "{text}"
        );
    }
    idp.assert_refused(
        &ada.redirect(&idp.request().attr("ForceAuthn", "yes")),
        Code::MessageInvalid,
    );
}

#[test]
fn an_issuer_may_be_a_bare_host_name() {
    let idp = TestIdp::init().with_app("entity_id = 'wiki.example.org'");
    assert_eq!(
        idp.ada().redirect(&idp.request().issuer("wiki.example.org")).assertion().text("Audience"),
        "wiki.example.org"
    );
}

#[test]
fn a_subject_is_honoured_or_refused_with_a_status() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    let ask = |inner: &str| {
        ada.redirect(&idp.request().child(&format!("<saml:Subject>{inner}</saml:Subject>")))
    };
    let email = "<saml:NameID Format='urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress'>";
    assert_eq!(ask("<saml:NameID/>").assertion().text("NameID"), ADA_ID);
    assert_eq!(
        ask(&format!("<saml:NameID>{ADA_ID}</saml:NameID>")).assertion().text("NameID"),
        ADA_ID
    );
    assert_eq!(
        ask(&format!("{email}ada@example.org</saml:NameID>")).assertion().text("NameID"),
        "ada@example.org"
    );
    let foreign = ask(&format!("<saml:NameID NameQualifier='urn:else'>{ADA_ID}</saml:NameID>"));
    idp.assert_told(&foreign, Code::SubjectMismatch, &["Responder", "UnknownPrincipal"]);
    let by_key =
        ask("<saml:SubjectConfirmation Method='urn:oasis:names:tc:SAML:2.0:cm:holder-of-key'/>");
    idp.assert_told(&by_key, Code::SubjectUnsupported, &["Requester", "RequestUnsupported"]);
    let other = ask(&format!("{email}bob@example.org</saml:NameID>"));
    idp.assert_told(&other, Code::SubjectMismatch, &["Responder", "UnknownPrincipal"]);
    idp.assert_told(
        &ask("<saml:EncryptedID/>"),
        Code::SubjectUnsupported,
        &["Requester", "RequestUnsupported"],
    );
}

#[test]
fn relay_state_comes_back_byte_for_byte_or_not_at_all() {
    let idp = TestIdp::init();
    assert_eq!(idp.ada().redirect(&idp.request()).field("RelayState"), None);
    for text in ["\"><script>alert('&amp;')</script>", " a+b %20 é\r\n😀 ", &"x".repeat(8192)] {
        let (browser, request) = (idp.browser(), idp.request().relay_state(text));
        let after_login = browser.redirect(&request).log_in_as_ada(&browser);
        assert!(!after_login.body.contains("<script>alert"));
        assert_eq!(after_login.field("RelayState").unwrap(), text);
        assert_eq!(
            browser
                .post_cross_site("/saml2/idp/login", request.query())
                .field("RelayState")
                .unwrap(),
            text
        );
        let by_artifact = browser.redirect(&request.attr("ProtocolBinding", ARTIFACT));
        assert_eq!(by_artifact.parameter("RelayState").unwrap(), text);
    }
}

#[test]
fn the_acs_is_the_one_asked_for_or_else_the_default() {
    let idp = TestIdp::init().with_app(
        "acs = [
          { url = 'https://sp.test/paos', binding = 'paos', index = 1, default = true },
          { url = 'https://sp.test/old', index = 2, default = false },
          { url = 'https://sp.test/new', index = 3 },
          { url = 'https://sp.test/art?a=1', binding = 'artifact', index = 4 },
          { url = 'https://sp.test/new', binding = 'artifact', index = 5 },
        ]",
    );
    let ada = idp.ada();
    let sent_to = |request: Request| {
        let page = ada.redirect(&request);
        page.header("location")
            .map_or_else(|| page.action(), |url| url.split("SAMLart").next().unwrap().to_owned())
    };
    let url = |url| idp.request().attr("AssertionConsumerServiceURL", url);
    assert_eq!(sent_to(idp.request()), "https://sp.test/new");
    assert_eq!(sent_to(url("https://sp.test/old")), "https://sp.test/old");
    assert_eq!(sent_to(url("https://sp.test/art?a=1")), "https://sp.test/art?a=1&");
    assert_eq!(
        sent_to(url("https://sp.test/new").attr("ProtocolBinding", ARTIFACT)),
        "https://sp.test/new?"
    );
    assert_eq!(
        sent_to(url("https://sp.test/new").attr("ProtocolBinding", POST)),
        "https://sp.test/new"
    );
    assert_eq!(
        sent_to(idp.request().attr("AssertionConsumerServiceIndex", 2)),
        "https://sp.test/old"
    );
    assert_eq!(
        sent_to(idp.request().attr("ProtocolBinding", ARTIFACT)),
        "https://sp.test/art?a=1&"
    );
    idp.assert_refused(&ada.redirect(&url("https://sp.test/paos")), Code::AcsNotRegistered);
}

#[test]
fn a_binding_that_the_endpoint_lacks_is_refused_with_a_status() {
    let idp = TestIdp::init();
    let request =
        idp.request().attr("AssertionConsumerServiceURL", ACS).attr("ProtocolBinding", ARTIFACT);
    idp.assert_told(
        &idp.ada().redirect(&request),
        Code::BindingUnsupported,
        &["Requester", "UnsupportedBinding"],
    );
}

#[test]
fn another_version_is_refused_with_a_status() {
    let idp = TestIdp::init();
    idp.assert_told(
        &idp.ada().redirect(&idp.request().attr("Version", "2.1")),
        Code::VersionMismatch,
        &["VersionMismatch"],
    );
}

#[test]
fn a_password_login_meets_only_the_contexts_that_are_true_of_it() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    let ppt = Some("PasswordProtectedTransport");
    for (comparison, asked, named) in [
        ("exact", "PasswordProtectedTransport", ppt),
        ("exact", "Password", Some("Password")),
        ("exact", "X509 Password", Some("Password")),
        ("exact", "X509", None),
        ("minimum", "Password", Some("Password")),
        ("minimum", "InternetProtocol", ppt),
        ("minimum", "Smartcard", None),
        ("minimum", "Unheard", None),
        ("better", "Password", ppt),
        ("better", "PasswordProtectedTransport", None),
        ("maximum", "Smartcard", ppt),
        ("maximum", "Password", Some("Password")),
        ("maximum", "InternetProtocol", None),
    ] {
        let class = |name| {
            format!("<saml:AuthnContextClassRef>{CLASSES}{name}</saml:AuthnContextClassRef>")
        };
        let classes: String = asked.split(' ').map(class).collect();
        let context = format!(
            "<samlp:RequestedAuthnContext Comparison='{comparison}'>{classes}</samlp:RequestedAuthnContext>"
        );
        let page = ada.redirect(&idp.request().child(&context));
        match named {
            Some(name) => assert_eq!(
                page.assertion().text("AuthnContextClassRef"),
                format!("{CLASSES}{name}")
            ),
            None => {
                idp.assert_told(&page, Code::ContextUnavailable, &["Responder", "NoAuthnContext"])
            }
        }
    }
    let declaration = "<samlp:RequestedAuthnContext><saml:AuthnContextDeclRef>urn:x</saml:AuthnContextDeclRef></samlp:RequestedAuthnContext>";
    let before_login = idp.browser().redirect(&idp.request().child(declaration));
    idp.assert_told(&before_login, Code::ContextUnavailable, &["Responder", "NoAuthnContext"]);
}

#[test]
fn a_passive_request_never_shows_a_page() {
    let idp = TestIdp::init();
    let passive = idp.request().attr("IsPassive", "true");
    let no_passive =
        |page: Page| idp.assert_told(&page, Code::NoPassive, &["Responder", "NoPassive"]);
    no_passive(idp.browser().redirect(&passive));
    no_passive(idp.browser().post_xml(passive.xml()));
    let ada = idp.ada();
    ada.redirect(&passive).assertion();
    ada.post_xml(passive.xml()).assertion();
    no_passive(ada.redirect(&passive.attr("ForceAuthn", "true")));
}

#[test]
fn force_authn_is_met_only_by_a_login_made_for_it() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    idp.advance(minutes(10));
    let page = ada.redirect(&idp.request().attr("ForceAuthn", "true"));
    let resume = format!("/login?token={}", page.field("token").unwrap());
    assert!(ada.get(&resume).is_login());
    assert!(page.log_in(&ada, "ada", "wrong").is_login());
    assert!(ada.post_xml(idp.request().attr("ForceAuthn", "true").xml()).is_login());
    assert_eq!(
        page.log_in_as_ada(&ada).assertion().attr("AuthnStatement", "AuthnInstant"),
        idp.now().to_string()
    );
}

#[test]
fn a_cross_site_post_still_finds_the_session() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    let first = ada.send(ada.form_request("/saml2/idp/login", idp.request().query()), false);
    assert_eq!(first.status, 303);
    assert!(first.cookies().is_empty());
    assert_eq!(ada.get(first.header("location").unwrap()).assertion().text("NameID"), ADA_ID);
}

#[test]
fn two_tabs_and_the_back_button_are_each_answered_with_their_own_request() {
    let idp = TestIdp::init();
    let browser = idp.browser();
    let request = |id| idp.request().attr("ID", id).relay_state(id);
    let (one, two) = (browser.redirect(&request("_one")), browser.redirect(&request("_two")));
    for (page, id) in [
        (two.log_in_as_ada(&browser), "_two"),
        (one.log_in_as_ada(&browser), "_one"),
        (browser.redirect(&request("_two")), "_two"),
    ] {
        assert_eq!(page.assertion().attr("Response", "InResponseTo"), id);
        assert_eq!(page.field("RelayState").unwrap(), id);
    }
}

#[test]
fn a_sign_in_can_start_at_the_idp_unless_the_app_forbids_it() {
    let idp = TestIdp::init().with_app("default_relay_state = '/home'");
    let browser = idp.browser();
    let page = browser.get("/saml2/idp/launch/wiki").log_in_as_ada(&browser);
    assert!(!page.assertion().0.contains("InResponseTo"));
    assert_eq!((page.action(), page.field("RelayState").unwrap()), (ACS.into(), "/home".into()));
    let by_entity_id =
        browser.get("/saml2/idp/launch/https%3A%2F%2Fwiki.example.org?RelayState=%2Fa+b");
    assert_eq!(by_entity_id.field("RelayState").unwrap(), "/a b");
    idp.assert_refused(&browser.get("/saml2/idp/launch/nothing%00"), Code::UnknownApp);

    idp.set_app("allow_idp_initiated = false");
    idp.assert_refused(&browser.get("/saml2/idp/launch/wiki"), Code::LaunchDisabled);
    browser.redirect(&idp.request()).assertion();
}

#[test]
fn only_allowed_roles_are_admitted() {
    let idp = TestIdp::init().with_app("allowed_roles = ['editors', 'owners']");
    let (ada, bob) = (idp.ada(), idp.browser_of("bob"));
    let denied =
        |page: Page| idp.assert_told(&page, Code::AccessDenied, &["Responder", "RequestDenied"]);
    ada.redirect(&idp.request()).assertion();
    denied(bob.redirect(&idp.request()));
    denied(bob.get("/saml2/idp/launch/wiki"));
    assert!(ada.get("/").body.contains("Wiki") && !bob.get("/").body.contains("Wiki"));

    idp.set_app("allowed_roles = []");
    denied(ada.redirect(&idp.request()));

    idp.set_app("failed_login_url = 'https://wiki.example.org/sorry'");
    assert_eq!(
        ada.redirect(&idp.request()).header("location"),
        Some("https://wiki.example.org/sorry")
    );
    denied(ada.redirect(&idp.request().attr("IsPassive", "true")));
}

#[test]
fn a_change_to_the_app_holds_for_a_sign_in_that_is_already_waiting() {
    for (change, code) in [
        ("enabled = false", Code::AppDisabled),
        ("acs = [{ url = 'https://wiki.example.org/moved' }]", Code::AcsNotRegistered),
        ("require_signed_requests = true", Code::SignatureRequired),
    ] {
        let idp = TestIdp::init();
        let (browser, request) =
            (idp.browser(), idp.request().attr("AssertionConsumerServiceURL", ACS));
        let page = browser.redirect(&request);
        idp.set_app(change);
        idp.assert_refused(&page.log_in_as_ada(&browser), code);
        idp.assert_refused(&browser.redirect(&request), code);
    }
}
