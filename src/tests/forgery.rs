//! Ways of cheating. The browser is signed in throughout, so only the check stands in the way.

use super::support::*;
use crate::saml::ns;

/// A signature that is there must hold, whether or not the app demands one.
fn each_policy(test: impl Fn(&TestIdp, &Browser)) {
    for required in [true, false] {
        let idp = TestIdp::init()
            .with_other_app()
            .with_app(&format!("require_signed_requests = {required}"));
        test(&idp, &idp.ada());
    }
}

fn signature_of(signed: &str) -> &str {
    &signed[signed.find("<ds:Signature").unwrap()..signed.find("</ds:Signature>").unwrap() + 15]
}

#[test]
fn an_unsigned_request_is_refused_where_signing_is_required() {
    let idp = TestIdp::init().with_app("require_signed_requests = true");
    let ada = idp.ada();
    idp.assert_refused(&ada.redirect(&idp.request()), Code::SignatureRequired);
    idp.assert_refused(&ada.post_xml(idp.request().xml()), Code::SignatureRequired);
    let query_signed = idp.request().signed_query(&SP_KEY, RSA_SHA256);
    idp.assert_refused(&ada.post("/saml2/idp/login", query_signed), Code::SignatureRequired);
}

#[test]
fn an_altered_request_is_refused() {
    each_policy(|idp, ada| {
        let request = idp.request().attr("ForceAuthn", "true").relay_state("good");
        let weakened = request.clone().attr("ForceAuthn", "false");
        let query = request.signed_query(&SP_KEY, RSA_SHA256);
        for altered in [
            query.replace("good", "evil"),
            query.replace("&RelayState=good", ""),
            query.replace(&request.query(), &weakened.query()),
            idp.request().signed_query(&SP_KEY, RSA_SHA256) + "&RelayState=added",
        ] {
            idp.assert_refused(&ada.open_query(&altered), Code::SignatureInvalid);
        }
        let xml = request.signed_xml(&SP_KEY).replace("\"true\"", "\"false\"");
        idp.assert_refused(&ada.post_xml(xml), Code::SignatureInvalid);
    });
}

#[test]
fn a_request_signed_with_another_apps_key_is_refused_whatever_its_key_info_says() {
    each_policy(|idp, ada| {
        let request = idp.request();
        idp.assert_refused(
            &ada.open_query(&request.signed_query(&OTHER_KEY, RSA_SHA256)),
            Code::SignatureInvalid,
        );
        let key_info = format!(
            "<ds:KeyInfo><ds:X509Data><ds:X509Certificate>{}</ds:X509Certificate></ds:X509Data></ds:KeyInfo></ds:Signature>",
            OTHER_KEY.certificate().base64()
        );
        let xml = request.signed_xml(&OTHER_KEY).replace("</ds:Signature>", &key_info);
        idp.assert_refused(&ada.post_xml(xml), Code::SignatureInvalid);
        let detail = idp.last_event().detail;
        assert_has(&detail.expected[0], "CN=wiki");
        assert_has(&detail.received.unwrap(), "another certificate: CN=other");
    });
}

#[test]
fn half_a_query_signature_or_a_weak_algorithm_is_refused() {
    each_policy(|idp, ada| {
        let query = idp.request().query();
        idp.assert_refused(
            &ada.open_query(&format!("{query}&Signature=AAAA")),
            Code::SignatureMalformed,
        );
        idp.assert_refused(&ada.open_query(&format!("{query}&SigAlg=x")), Code::SignatureMalformed);
        for algorithm in [
            "http://www.w3.org/2000/09/xmldsig#hmac-sha1",
            "http://www.w3.org/2001/04/xmldsig-more#rsa-md5",
        ] {
            idp.assert_refused(
                &ada.open_query(&idp.request().signed_query(&SP_KEY, algorithm)),
                Code::SignatureAlgorithm,
            );
            let xml = idp.request().signed_xml(&SP_KEY).replace(RSA_SHA256, algorithm);
            idp.assert_refused(&ada.post_xml(xml), Code::SignatureAlgorithm);
        }
        let md5 = idp
            .request()
            .signed_xml(&SP_KEY)
            .replace(SHA256, "http://www.w3.org/2001/04/xmldsig-more#md5");
        idp.assert_refused(&ada.post_xml(md5), Code::SignatureAlgorithm);
    });
}

#[test]
fn a_signed_request_wrapped_in_a_forged_one_is_refused() {
    each_policy(|idp, ada| {
        let signed = idp.request().signed_xml(&SP_KEY);
        let (signature, bare) = (signature_of(&signed), signed.replace(signature_of(&signed), ""));
        let forged = |id| idp.request().attr("ID", id).attr("IsPassive", "true");
        let hidden = |xml: &str| format!("<samlp:Extensions>{xml}</samlp:Extensions>");
        let in_object = signature
            .replace("</ds:Signature>", &format!("<ds:Object>{bare}</ds:Object></ds:Signature>"));
        for xml in [
            forged("_evil").child(&hidden(&signed)).xml(),
            forged("_evil").child(&hidden(&bare)).xml_with(signature),
            forged("_r1").child(&hidden(&bare)).xml_with(signature),
            forged("_r1").child(&hidden("<x xml:id='_r1'/>")).xml_with(signature),
            forged("_evil").xml_with(&in_object),
            forged("_r1").child(&hidden(&signed)).xml_with(signature),
            signed.replace(signature, &signature.repeat(2)),
        ] {
            idp.assert_refused(&ada.post_xml(xml), Code::SignatureMalformed);
        }
    });
}

#[test]
fn a_true_signature_that_does_more_than_saml_needs_is_refused() {
    let idp = TestIdp::init();
    let (ada, request) = (idp.ada(), idp.request());
    let template = signature_template("#_r1", RSA_SHA256, SHA256);
    let reference = &template
        [template.find("<ds:Reference").unwrap()..template.find("</ds:SignedInfo>").unwrap()];
    let file = format!("file://{}", idp.write("local.xml", "<a/>").display());
    let xpath = "<ds:Transform Algorithm=\"http://www.w3.org/TR/1999/REC-xpath-19991116\"><ds:XPath>not(ancestor-or-self::ds:Signature) and name() != 'ForceAuthn'</ds:XPath></ds:Transform>";
    let (enveloped, c14n) = (
        format!("<ds:Transform Algorithm=\"{ENVELOPED}\"/>"),
        format!("<ds:Transform Algorithm=\"{}\"/>", ns::EXC_C14N),
    );
    for odd in [
        template.replace(reference, &reference.repeat(2)),
        template.replace(&enveloped, xpath),
        template.replace(&c14n, xpath),
        template.replace("#_r1", "#xpointer(/)"),
        template.replace("#_r1", &file).replace(&enveloped, ""),
        template.replace("URI=", "xmlns:x=\"urn:x\" x:URI=\"\" URI="),
    ] {
        let page = ada.post_xml(xmlsec_sign(&request.xml_with(&odd), &SP_KEY));
        idp.assert_refused(&page, Code::SignatureMalformed);
    }
    let retrieval =
        format!("<ds:KeyInfo><ds:RetrievalMethod URI=\"{file}\"/></ds:KeyInfo></ds:Signature>");
    let xml = request.signed_xml(&SP_KEY).replace("</ds:Signature>", &retrieval);
    idp.assert_refused(&ada.post_xml(xml), Code::SignatureMalformed);
}

/// Under UTF-7, `+ADw-` is `<`: libxml2 would see elements where roxmltree sees text.
#[test]
fn a_declared_encoding_cannot_make_the_two_parsers_disagree() {
    let idp = TestIdp::init();
    let ada = idp.ada();
    let declaration = "<?xml version=\"1.0\" encoding=\"UTF-7\"?>";
    let signed = idp.request().child("<x></x>").signed_xml(&SP_KEY);
    let in_utf7 = signed.replace('+', "+-").replace("<x/>", "+ADw-x/+AD4-");
    idp.assert_refused(&ada.post_xml(format!("{declaration}{in_utf7}")), Code::SignatureInvalid);
    idp.assert_refused(
        &ada.post_xml(format!("{declaration}{declaration}{in_utf7}")),
        Code::XmlMalformed,
    );
    ada.post_xml(format!("{declaration}{signed}")).assertion();
}

#[test]
fn a_comment_cannot_cut_the_issuer_short() {
    let idp = TestIdp::init();
    let page = idp.ada().redirect(&idp.request().issuer(&format!("{SP}<!---->.evil.test")));
    idp.assert_refused(&page, Code::UnknownIssuer);
}

#[test]
fn a_response_never_goes_to_a_foreign_acs_even_on_a_signed_request() {
    let idp = TestIdp::init().with_other_app();
    let ada = idp.ada();
    for url in [
        "https://evil.test/acs",
        "https://other.example.org/acs",
        "https://wiki.example.org/acs/",
        "https://wiki.example.org/acs?next=evil",
        "https://wiki.example.org/acs/../x",
        "https://wiki.example.org.evil.test/acs",
        "https://wiki.example.org/ACS",
        "http://wiki.example.org/acs",
    ] {
        let request = idp.request().attr("AssertionConsumerServiceURL", url);
        idp.assert_refused(&ada.redirect(&request), Code::AcsNotRegistered);
        idp.assert_refused(&ada.post_xml(request.signed_xml(&SP_KEY)), Code::AcsNotRegistered);
        let detail = idp.last_event().detail;
        assert_eq!(
            (detail.expected, detail.received),
            (vec![ACS.into(), ARTIFACT_ACS.into()], Some(url.into()))
        );
        idp.assert_refused(
            &ada.redirect(&request.attr("AssertionConsumerServiceIndex", 0)),
            Code::AcsIndexUnknown,
        );
    }
    idp.assert_refused(
        &ada.redirect(&idp.request().attr("AssertionConsumerServiceIndex", 9)),
        Code::AcsIndexUnknown,
    );
}

#[test]
fn a_repeated_parameter_or_element_is_refused() {
    let idp = TestIdp::init();
    let (ada, request) = (idp.ada(), idp.request().relay_state("a"));
    let signed = request.signed_query(&SP_KEY, RSA_SHA256);
    for extra in [idp.request().query().as_str(), "RelayState=b", "SigAlg=x", "Signature=AAAA"] {
        idp.assert_refused(&ada.open_query(&format!("{signed}&{extra}")), Code::ParameterRepeated);
    }
    idp.assert_refused(
        &ada.redirect(&request.child("<saml:Issuer>urn:other</saml:Issuer>")),
        Code::MessageInvalid,
    );
}
