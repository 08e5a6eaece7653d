//! Properties of the readers and the writer, over seeded random input.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::support::*;
use crate::model::Timestamp;
use crate::model::certificate::Certificate;
use crate::model::text::{check_text, fold, is_xml_char};
use crate::saml::authn_request::AuthnRequest;
use crate::saml::binding::{Inbound, with_query};
use crate::saml::verify::{Sender, verify};
use crate::saml::xml::{Element, NodeExt, XmlText};
use crate::saml::{Limits, sign, sp_metadata};

const LIMITS: Limits = Limits { bytes: 256 * 1024, depth: 64, relay_state_bytes: 8192 };

#[track_caller]
pub fn check<S: Strategy>(cases: u32, strategy: S, property: impl Fn(S::Value)) {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(&strategy, |value| {
        property(value);
        Ok(())
    });
    outcome.unwrap();
}

/// Any text, rich in what XML, HTML and URLs treat specially.
pub fn text() -> impl Strategy<Value = String> {
    let awkward = [
        "<",
        ">",
        "&",
        "\"",
        "'",
        "\r",
        "\n",
        "\t",
        " ",
        "]]>",
        "&amp;",
        "<!--",
        "\u{85}",
        "\u{2028}",
        "+",
        "%",
        " xmlns:xs=\"",
    ];
    let piece = prop_oneof![
        any::<char>().prop_map(String::from),
        proptest::sample::select(awkward.to_vec()).prop_map(String::from)
    ];
    proptest::collection::vec(piece, 0..24).prop_map(|pieces| pieces.concat())
}

fn xml_text() -> impl Strategy<Value = String> {
    text().prop_map(|text| text.replace(|c| !is_xml_char(c), ""))
}

/// A few bytes of `original` overwritten, inserted or removed.
pub fn damaged(original: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), proptest::sample::select(b"<>\"'/&=:!? ".to_vec())];
    proptest::collection::vec((any::<prop::sample::Index>(), byte, 0..3), 1..4).prop_map(
        move |edits| {
            let mut bytes = original.clone();
            for (index, byte, kind) in edits {
                let place = index.index(bytes.len());
                match kind {
                    0 => bytes[place] = byte,
                    1 => bytes.insert(place, byte),
                    _ => drop(bytes.remove(place)),
                }
            }
            bytes
        },
    )
}

fn verified(xml: &[u8], entity_id: &str, certificate: &Certificate) -> Option<AuthnRequest> {
    let inbound = Inbound::post(
        encode_form(&[("SAMLRequest", &base64(xml))]).as_bytes(),
        "SAMLRequest",
        &LIMITS,
    )
    .ok()?;
    let sender =
        Sender { entity_id, certificates: std::slice::from_ref(certificate), allow_sha1: false };
    verify(&inbound, inbound.xml.parse().ok()?.root_element(), &sender)
        .ok()
        .map(|verified| verified.into_inner())
}

#[test]
fn any_text_survives_the_writer_and_libxmlsec_accepts_the_signature() {
    check(200, (xml_text(), xml_text()), |(in_attribute, in_text)| {
        let value = Element::new("saml:AttributeValue")
            .attr("xsi:type", "xs:string")
            .attr("xml:lang", "en")
            .attr("z", &in_attribute)
            .text(&in_text);
        let message = (Element::new("samlp:AuthnRequest").attr("Version", "2.0").attr("ID", "_a"))
            .attr("IssueInstant", Timestamp::from_millis(0))
            .child(Element::new("saml:Issuer").text("us"))
            .child(Element::new("samlp:Extensions").declaring_xs().child(value));
        let xml = sign::sign(message, &sign::Signer::new(EC_KEY.clone())).unwrap().to_xml();
        assert!(verified(xml.as_bytes(), "us", EC_KEY.certificate()).is_some());
        let read = Answer(xml);
        assert_eq!(
            (read.attr("AttributeValue", "z"), read.text("AttributeValue")),
            (in_attribute, in_text)
        );
    });
}

#[test]
fn any_profile_value_is_refused_when_saved_or_reaches_the_sp_unchanged() {
    let idp = TestIdp::init().with_app("attributes = [{ name = 'v', from = 'profile.v' }]");
    let ada = idp.ada();
    check(
        40,
        prop_oneof![text(), xml_text()].prop_filter("empty removes it", |text| !text.is_empty()),
        |value| {
            let saved = idp.try_apply(format!(
                "[[users]]\nusername = 'ada'\nprofile.v = {}",
                toml::Value::from(value.as_str())
            ));
            assert_eq!(saved.is_ok(), value.chars().all(is_xml_char));
            if saved.is_ok() {
                let page = ada.redirect(&idp.request().relay_state(&value));
                assert_eq!(
                    (page.assertion().texts("AttributeValue"), page.field("RelayState")),
                    (vec![value.clone()], Some(value))
                );
            }
        },
    );
}

#[test]
fn the_writer_is_well_formed_even_on_text_that_xml_forbids() {
    check(300, text(), |text| {
        let read = Answer(Element::new("a").attr("b", &text).text(&text).to_xml()).text("a");
        assert_eq!(read == text, check_text("", &text, 1000).is_ok());
    });
}

#[test]
fn damage_to_a_signed_request_is_refused_or_changes_nothing_that_is_read() {
    let request = Request::new(Timestamp::from_millis(0), "https://idp.test/")
        .attr("ForceAuthn", "true")
        .asking_for_format("urn:f");
    let signed = request.signed_xml(&SP_KEY).into_bytes();
    let read =
        |xml: &[u8]| verified(xml, SP, SP_KEY.certificate()).map(|request| format!("{request:?}"));
    let original = read(&signed).unwrap();
    check(600, damaged(signed), |xml| assert!(read(&xml).is_none_or(|read| read == original)));
}

#[test]
fn a_damaged_query_gets_a_refusal_or_the_login_page() {
    let idp = TestIdp::init();
    let browser = idp.browser();
    let xml = idp.request().attr("AssertionConsumerServiceURL", ACS).xml().into_bytes();
    let forms = prop_oneof![
        damaged(query_of(&xml).into_bytes()),
        damaged(xml).prop_map(|xml| query_of(xml).into_bytes())
    ];
    check(200, forms, |form| {
        let page = browser.post("/saml2/idp/login", form);
        assert!(page.is_login() || page.status == 400 || page.answer().count("Assertion") == 0);
    });
}

#[test]
fn what_the_metadata_reader_keeps_from_a_damaged_file_is_usable() {
    let original = format!(
        "<EntityDescriptor xmlns='{}' entityID='urn:sp'><SPSSODescriptor AuthnRequestsSigned='1'>\
         <AssertionConsumerService Binding='{POST}' Location='https://sp.test/acs' index='1'/></SPSSODescriptor></EntityDescriptor>",
        crate::saml::ns::METADATA
    );
    check(1000, damaged(original.into_bytes()), |file| {
        for acs in sp_metadata::read(&file, None, &LIMITS)
            .into_iter()
            .flatten()
            .flat_map(|entity| entity.sp.acs)
        {
            assert!(url::Url::parse(&acs.url).unwrap().scheme().starts_with("http"));
        }
    });
}

#[test]
fn a_damaged_certificate_is_refused_or_has_a_key() {
    check(
        200,
        prop_oneof![damaged(SP_KEY.certificate().der()), damaged(pem(&EC_KEY).into_bytes())],
        |bytes| {
            assert!(
                Certificate::read_all(&bytes)
                    .into_iter()
                    .flatten()
                    .all(|certificate| certificate.public_key().is_some())
            );
        },
    );
}

#[test]
fn whatever_passes_the_depth_check_is_that_shallow_to_the_real_parser() {
    let pieces = [
        "<a>",
        "</a>",
        "<a/>",
        "<!--",
        "-->",
        "<![CDATA[",
        "]]>",
        "<?p ",
        "?>",
        "<a b='",
        "'>",
        "\"",
        ">",
    ];
    let soup = proptest::collection::vec(proptest::sample::select(pieces.to_vec()), 0..9);
    check(5000, soup, |pieces| {
        let xml = format!("<r><a>{}</a></r>", pieces.concat());
        if let Ok(document) = XmlText::decode(xml.as_bytes(), &Limits { depth: 2, ..LIMITS })
            .as_ref()
            .map_err(drop)
            .and_then(|t| t.parse().map_err(drop))
        {
            assert!(
                document
                    .descendants()
                    .filter(|n| n.is_element())
                    .all(|n| n.ancestors().count() <= 3)
            );
        }
    });
}

#[test]
fn a_parameter_added_to_a_url_is_read_back_and_fit_for_a_header() {
    check(300, text(), |text| {
        let url = with_query("https://sp.test/é?a=1#top", [("RelayState", text.as_str())]);
        assert!(url.bytes().all(|byte| byte.is_ascii_graphic()) && url.ends_with("#top"));
        assert_eq!(url::Url::parse(&url).unwrap().query_pairs().last().unwrap().1, text);
    });
}

#[test]
fn folding_ignores_letter_case_and_times_survive_writing() {
    check(1000, "[a-zA-ZßẞσςΣéÉıİǆ]{1,8}", |name| {
        assert_eq!(
            (fold(&name.to_uppercase()), fold(&name.to_lowercase())),
            (fold(&name), fold(&name))
        );
    });
    check(300, 0..10_000_000_000_i64, |second| {
        let time = Timestamp::from_millis(second * 1000);
        assert_eq!(Timestamp::parse(&time.to_string()), Some(time));
    });
}

#[test]
fn each_ascii_character_alone_reads_back_as_it_was_written() {
    for c in (0..128).map(char::from).filter(|&c| is_xml_char(c)) {
        let text = format!("AAAA]]{c}AAAA");
        let xml = Element::new("saml:Issuer").attr("Format", &text).text(&text).canonical();
        let document = roxmltree::Document::parse(&xml).unwrap();
        let root = document.root_element();
        assert_eq!([root.raw_attr("Format"), root.text()], [Some(text.as_str()); 2]);
    }
}
