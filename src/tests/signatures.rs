//! Signatures that must verify, and the rules for signed requests.

use super::support::*;
use crate::service::apps;

fn strict() -> TestIdp {
    TestIdp::init().with_app("require_signed_requests = true")
}

fn warnings(idp: &TestIdp) -> String {
    apps::find(&idp.idp, "wiki").unwrap().warnings(idp.now()).join(" ")
}

#[test]
fn a_signed_query_verifies_however_it_is_escaped_or_ordered() {
    let idp = strict();
    let ada = idp.ada();
    let (message, algorithm) = (idp.request().query(), encode_form(&[("SigAlg", RSA_SHA256)]));
    let lower = |text: &str| {
        text.replace("%2F", "%2f").replace("%2B", "%2b").replace("%3A", "%3a").replace("%3D", "%3d")
    };
    for (message, relay_state, algorithm) in [
        (message.clone(), "a+b~", algorithm.clone()),
        (message.clone(), "a%20b%7E", algorithm.clone()),
        (lower(&message), "a%20b%7e", lower(&algorithm)),
    ] {
        let signature =
            query_signature(&format!("{message}&RelayState={relay_state}&{algorithm}"), &SP_KEY);
        let page = ada.open_query(&format!(
            "{signature}&{algorithm}&extra=1&RelayState={relay_state}&{message}"
        ));
        page.assertion();
        assert_eq!(page.field("RelayState").unwrap(), "a b~");
    }
}

#[test]
fn each_registered_certificate_is_tried_and_only_its_key_counts() {
    let idp = strict().with_app(&format!(
        "sp_certificates = {:?}",
        [pem(&EC_KEY), pem(&OTHER_KEY), pem(&EXPIRED_KEY)]
    ));
    let (ada, request) = (idp.ada(), idp.request());
    for (key, algorithm) in
        [(&*SP_KEY, RSA_SHA256), (&*OTHER_KEY, RSA_SHA256), (&*EC_KEY, ECDSA_SHA256)]
    {
        ada.post_xml(request.signed_xml(key)).assertion();
        ada.open_query(&request.signed_query(key, algorithm)).assertion();
    }
    assert_has(&warnings(&idp), "CN=expired expired");
}

#[test]
fn an_ecdsa_query_signature_may_be_a_bare_pair_of_numbers() {
    let idp = strict().with_app(&format!("sp_certificates = {:?}", pem(&EC_KEY)));
    let signed = format!("{}&{}", idp.request().query(), encode_form(&[("SigAlg", ECDSA_SHA256)]));
    let pair = EC_KEY.sign(Default::default(), signed.as_bytes()).unwrap();
    assert_eq!(pair.len(), 64);
    idp.ada()
        .open_query(&format!("{signed}&{}", encode_form(&[("Signature", &base64(pair))])))
        .assertion();
}

#[test]
fn an_xml_signature_may_cover_the_whole_document_or_come_by_redirect() {
    let idp = strict();
    let (ada, request) = (idp.ada(), idp.request());
    ada.post_xml(xmlsec_sign(
        &request.xml_with(&signature_template("", RSA_SHA256, SHA256)),
        &SP_KEY,
    ))
    .assertion();
    ada.open_query(&query_of(request.signed_xml(&SP_KEY))).assertion();
    ada.post_xml(utf16(&format!("\u{feff}{}", request.signed_xml(&SP_KEY)), false)).assertion();
}

#[test]
fn sha1_verifies_with_a_warning_until_a_setting_bans_it() {
    let send_each = |idp: &TestIdp, check: &dyn Fn(Page)| {
        let (ada, request) = (idp.ada(), idp.request());
        check(ada.open_query(&request.signed_query(&SP_KEY, RSA_SHA1)));
        check(ada.post_xml(request.signed_xml_with(&SP_KEY, RSA_SHA1, SHA1)));
        check(ada.post_xml(request.signed_xml_with(&SP_KEY, RSA_SHA256, SHA1)));
    };
    let idp = strict();
    assert_eq!(warnings(&idp), "");
    send_each(&idp, &|page| drop(page.assertion()));
    assert_has(&warnings(&idp), "SHA-1");
    idp.advance(minutes(61));
    idp.ada().post_xml(idp.request().signed_xml(&SP_KEY)).assertion();
    assert_eq!(warnings(&idp), "");

    for idp in
        [strict().with_app("allow_sha1 = false"), TestIdp::with_settings("allow_sha1 = false")]
    {
        send_each(&idp, &|page| idp.assert_refused(&page, Code::Sha1Banned));
    }
}

#[test]
fn with_no_certificate_a_signature_is_noted_and_ignored_unless_one_is_required() {
    let idp = TestIdp::init().with_app("sp_certificates = []");
    let (ada, query) = (idp.ada(), idp.request().signed_query(&SP_KEY, RSA_SHA256));
    ada.open_query(&query).assertion();
    assert_has(&idp.last_event().detail.steps.join(" "), "treated as unsigned");
    idp.set_app("require_signed_requests = true");
    idp.assert_refused(&ada.open_query(&query), Code::CertificateMissing);
}

#[test]
fn a_signed_request_needs_a_destination_unless_the_app_waives_it() {
    let idp = TestIdp::init();
    let (ada, request) = (idp.ada(), idp.request().without("Destination"));
    ada.post_xml(request.xml()).assertion();
    idp.assert_refused(&ada.post_xml(request.signed_xml(&SP_KEY)), Code::DestinationMissing);
    idp.set_app("allow_missing_destination = true");
    ada.post_xml(request.signed_xml(&SP_KEY)).assertion();
    let elsewhere = request.attr("Destination", "https://other-idp.example.org/sso");
    idp.assert_refused(&ada.post_xml(elsewhere.signed_xml(&SP_KEY)), Code::DestinationMismatch);
    idp.assert_refused(&ada.post_xml(elsewhere.xml()), Code::DestinationMismatch);
}

#[test]
fn age_matters_only_on_a_signed_request_and_reloading_works() {
    let idp = TestIdp::init();
    let (ada, now) = (idp.ada(), idp.now());
    let signed_at = |time| {
        ada.open_query(&idp.request().attr("IssueInstant", time).signed_query(&SP_KEY, RSA_SHA256))
    };
    ada.redirect(&idp.request().attr("IssueInstant", "2001-01-01T00:00:00Z")).assertion();
    for time in [now - minutes(18), now - minutes(18), now + minutes(3)] {
        signed_at(time).assertion();
    }
    idp.assert_refused(&signed_at(now - minutes(18) - seconds(1)), Code::RequestStale);
    idp.assert_refused(&signed_at(now + minutes(3) + seconds(1)), Code::RequestFromFuture);
    assert_has(&idp.last_event().detail.received.unwrap(), "181 seconds ahead");
}
