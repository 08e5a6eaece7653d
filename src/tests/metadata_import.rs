//! SP metadata, with each oddity that real files have.

use super::support::*;
use crate::model::app::App;
use crate::model::endpoint::Binding;
use crate::saml::ns;
use crate::service::apps;

const SAML1_POST: &str = "urn:oasis:names:tc:SAML:1.0:profiles:browser-post";

fn acs(binding: &str, path: &str, more: &str) -> String {
    format!(
        "<AssertionConsumerService Binding='{binding}' Location='https://sp.test/{path}' {more}/>"
    )
}

fn role(name: &str, attributes: &str, content: &str) -> String {
    format!(
        "<{name} protocolSupportEnumeration='urn:older {}' {attributes}>{content}</{name}>",
        ns::PROTOCOL
    )
}

fn entity(id: &str, roles: &str) -> String {
    format!("<EntityDescriptor xmlns='{}' entityID='{id}'>{roles}</EntityDescriptor>", ns::METADATA)
}

fn sp(attributes: &str, content: &str) -> String {
    entity(
        "urn:sp",
        &role(
            "SPSSODescriptor",
            attributes,
            &(content.to_owned() + &acs(POST, "acs", "index='1'")),
        ),
    )
}

fn aggregate(attributes: &str, content: &str) -> String {
    format!(
        "<EntitiesDescriptor xmlns='{}' {attributes}>{content}</EntitiesDescriptor>",
        ns::METADATA
    )
}

/// The app as it was stored, and the warnings.
fn import(idp: &TestIdp, file: impl AsRef<[u8]>, keys: &str) -> Result<(App, String), String> {
    idp.write("sp.xml", file);
    let report = idp
        .try_apply(format!("[[apps]]\nid = 'sp'\nmetadata_file = 'sp.xml'\n{keys}"))
        .map_err(|e| e.to_string())?;
    Ok((apps::find(&idp.idp, "sp").unwrap(), report.warnings.join(" ")))
}

#[test]
fn the_same_metadata_in_any_encoding_gives_the_same_app() {
    let idp = TestIdp::init();
    let name = format!(
        "<Extensions><UIInfo xmlns='{}'><DisplayName>Café</DisplayName></UIInfo></Extensions>",
        ns::METADATA_UI
    );
    let xml = sp("", &name).replace("/acs", "/café");
    let (clean, warnings) = import(&idp, &xml, "").unwrap();
    assert_eq!(
        (clean.title.as_str(), warnings.as_str(), clean.requires_signed_requests()),
        ("Café", "", false)
    );
    let declared = |encoding| format!("<?xml version='1.0' encoding='{encoding}'?>\r\n{xml}");
    for bytes in [
        format!("\u{feff}{}", declared("UTF-8")).into_bytes(),
        declared("UTF-16").into_bytes(),
        utf16(&format!("\u{feff}{}", declared("UTF-8")), false),
        utf16(&declared("UTF-16"), true),
        encoding_rs::WINDOWS_1252.encode(&declared("ISO-8859-1")).0.into_owned(),
    ] {
        assert_eq!(import(&idp, bytes, "").unwrap().0, clean);
    }
}

#[test]
fn booleans_may_be_digits_or_capitalised_and_the_admin_has_the_last_word() {
    let idp = TestIdp::init();
    for (text, signed) in [("1", true), ("False", false), ("True", true)] {
        let (app, warnings) =
            import(&idp, sp(&format!("AuthnRequestsSigned='{text}'"), ""), "").unwrap();
        assert_eq!(
            (app.requires_signed_requests(), warnings.contains("no signing certificate")),
            (signed, signed)
        );
    }
    import(&idp, sp("", ""), "require_signed_requests = true").unwrap();
    assert!(
        import(&idp, sp("AuthnRequestsSigned='false'", ""), "")
            .unwrap()
            .0
            .requires_signed_requests()
    );
}

#[test]
fn unusable_endpoints_are_left_out_with_a_warning() {
    let idp = TestIdp::init();
    let logout = |url| format!("<SingleLogoutService Binding='{POST}' Location='{url}'/>");
    let script = acs(POST, "", "index='7'").replace("https://sp.test/", "javascript:alert(1)");
    let content = [
        logout(""),
        logout("https://sp.test/out"),
        acs(SAML1_POST, "old", "index='0' isDefault='1'"),
        script,
    ]
    .concat();
    let (app, warnings) = import(&idp, sp("", &content), "").unwrap();
    assert_eq!((app.sp.acs.len(), app.sp.slo.len()), (1, 1));
    for warning in
        ["A logout endpoint was left out", "browser-post\" is not supported", "is not an http://"]
    {
        assert_has(&warnings, warning);
    }
    assert_eq!(idp.ada().get("/saml2/idp/launch/sp").action(), "https://sp.test/acs");

    let only =
        |content: &str| import(&idp, entity("urn:sp", &role("SPSSODescriptor", "", content)), "");
    assert_eq!(
        only(&acs(ARTIFACT, "art", "index='0'")).unwrap().0.sp.acs[0].binding,
        Binding::Artifact
    );
    assert_has(&only("").unwrap_err(), "needs an ACS");
}

#[test]
fn only_the_sp_roles_readable_certificates_count_each_for_its_use() {
    let idp = TestIdp::init();
    let [own, other, curve] =
        [&*SP_KEY, &*OTHER_KEY, &*EC_KEY].map(|key| key.certificate().clone());
    let keys = [
        key_descriptor("", &base64(pem(&SP_KEY))),
        key_descriptor("use='signing'", own.base64()),
        key_descriptor("use='Encryption'", other.base64()),
        key_descriptor("", "PASTE CERTIFICATE HERE"),
        key_descriptor("", curve.base64()).replace("http://www.w3", "https://www.w3"),
    ];
    let idp_role = role("IDPSSODescriptor", "", &key_descriptor("", curve.base64()));
    let (app, warnings) = import(
        &idp,
        sp("", &keys.concat()).replacen("<SPSSO", &format!("{idp_role}<SPSSO"), 1),
        "",
    )
    .unwrap();
    assert_eq!(
        (app.sp.signing_certificates, app.sp.encryption_certificates),
        (vec![own.clone()], vec![own, other])
    );
    assert_has(&warnings, "is not a certificate");
    assert_has(&warnings, "no X509Certificate");
}

#[test]
fn the_ca_in_a_chain_cannot_sign_for_the_sp() {
    let mut leaf = openssl::x509::X509::builder().unwrap();
    let day = |days| openssl::asn1::Asn1Time::days_from_now(days).unwrap();
    leaf.set_pubkey(&private(&SP_KEY))
        .and(leaf.set_not_before(&day(0)))
        .and(leaf.set_not_after(&day(9)))
        .unwrap();
    let authority = openssl::x509::X509::from_der(&OTHER_KEY.certificate().der()).unwrap();
    leaf.set_issuer_name(authority.subject_name()).unwrap();
    leaf.sign(&private(&OTHER_KEY), openssl::hash::MessageDigest::sha256()).unwrap();
    let leaf = base64(leaf.build().to_der().unwrap());
    for copies in [1, 10] {
        let issuers =
            format!("{}</X509Certificate><X509Certificate>", OTHER_KEY.certificate().base64());
        let chain = issuers.repeat(copies) + &leaf;
        let (app, _) = import(&TestIdp::init(), sp("", &key_descriptor("", &chain)), "").unwrap();
        assert_eq!(Vec::from_iter(app.sp.signing_certificates.iter().map(|c| c.base64())), [&leaf]);
    }
}

#[test]
fn one_sp_is_picked_from_an_aggregate_which_may_be_nested_and_expired() {
    let idp = TestIdp::init();
    let second = sp("", &key_descriptor("", EXPIRED_KEY.certificate().base64()))
        .replace("urn:sp", "urn:second");
    let file =
        aggregate("validUntil='2020-01-01T00:00:00Z'", &(sp("", "") + &aggregate("", &second)));
    assert_has(
        &import(&idp, &file, "").unwrap_err(),
        "holds 2 SPs, so name one, such as urn:sp or urn:second",
    );
    assert_has(
        &import(&idp, &file, "entity_id = 'urn:third'").unwrap_err(),
        "no SAML 2.0 SP named \"urn:third\"",
    );
    let (app, warnings) = import(&idp, &file, "entity_id = 'urn:second'").unwrap();
    assert_eq!(app.sp.entity_id, "urn:second");
    assert_has(&warnings, "valid until 2020-01-01");
    assert_has(&warnings, "expired at 1979");
}

#[test]
fn the_wrong_file_is_named_for_what_it_is() {
    let idp = TestIdp::with_settings("max_metadata_bytes = 5000");
    for (file, problem) in [
        (idp.browser().get("/saml2/idp/metadata").body, "the metadata of an identity provider"),
        (sp("", "").replace(ns::PROTOCOL, ""), "speak only other protocols"),
        (idp.browser().get("/login").body, "is a web page"),
        (pem(&SP_KEY), "is a certificate"),
        (idp.request().xml(), "its root is AuthnRequest"),
        (String::new(), "is empty"),
        (sp("", "<open>"), "is not well-formed XML"),
        (format!("<!DOCTYPE a>{}", sp("", "")), "(DTD)"),
        (sp("", &" ".repeat(5000)), "max_metadata_bytes"),
    ] {
        assert_has(&import(&idp, file, "").unwrap_err(), problem);
    }
}

#[test]
fn what_an_admin_sets_over_the_metadata_stays_until_they_let_go() {
    let idp = TestIdp::init();
    let url = |keys| import(&idp, sp("", ""), keys).unwrap().0.sp.acs.remove(0).url;
    assert_eq!(url("acs = [{ url = 'https://sp.test/own' }]"), "https://sp.test/own");
    assert_eq!(url(""), "https://sp.test/own");
    assert_eq!(url("follow_metadata = true"), "https://sp.test/acs");
}
