//! Encrypted assertions, and responses by Redirect. Real SPs decrypt them in the interop suite.

use openssl::encrypt::Decrypter;
use openssl::hash::MessageDigest;
use openssl::symm::{self, Cipher};

use super::support::*;

fn decrypted(answer: &Answer, cipher: Cipher, digest: MessageDigest) -> Answer {
    let [wrapped, sealed] = [0, 1].map(|place| {
        data_encoding::BASE64.decode(answer.texts("CipherValue")[place].as_bytes()).unwrap()
    });
    let private = private(&SP_KEY);
    let mut decrypter = Decrypter::new(&private).unwrap();
    decrypter.set_rsa_padding(openssl::rsa::Padding::PKCS1_OAEP).unwrap();
    decrypter
        .set_rsa_oaep_md(digest)
        .and(decrypter.set_rsa_mgf1_md(MessageDigest::sha1()))
        .unwrap();
    let mut key = vec![0; 256];
    let length = decrypter.decrypt(&wrapped, &mut key).unwrap();
    let (start, rest) = sealed.split_at(cipher.iv_len().unwrap());
    let plain = match rest.split_last_chunk::<16>() {
        Some((body, tag)) if start.len() == 12 => {
            symm::decrypt_aead(cipher, &key[..length], Some(start), &[], body, tag)
        }
        _ => symm::decrypt(cipher, &key[..length], Some(start), rest),
    };
    Answer(String::from_utf8(plain.unwrap()).unwrap())
}

#[test]
fn the_assertion_is_signed_then_encrypted_as_the_app_chooses() {
    let idp = TestIdp::init().with_app("encrypt = true");
    let ada = idp.ada();
    for (keys, names, cipher, digest) in [
        ("", "aes256-gcm rsa-oaep-mgf1p", Cipher::aes_256_gcm(), MessageDigest::sha1()),
        (
            "encryption_cipher = 'aes128-gcm'\nkey_transport = 'rsa-oaep'",
            "aes128-gcm rsa-oaep",
            Cipher::aes_128_gcm(),
            MessageDigest::sha256(),
        ),
        (
            "encryption_cipher = 'aes256-cbc'\nkey_transport = 'rsa-oaep-sha1'",
            "aes256-cbc rsa-oaep",
            Cipher::aes_256_cbc(),
            MessageDigest::sha1(),
        ),
        (
            "encryption_cipher = 'aes128-cbc'\nkey_transport = 'rsa-oaep-mgf1p-sha256'",
            "aes128-cbc rsa-oaep-mgf1p",
            Cipher::aes_128_cbc(),
            MessageDigest::sha256(),
        ),
    ] {
        idp.set_app(keys);
        let answer = ada.redirect(&idp.request()).answer();
        assert!(!answer.0.contains(ADA_ID) && answer.signed_elements() == ["Response"]);
        assert_eq!(
            Vec::from_iter(
                answer
                    .attrs("EncryptionMethod", "Algorithm")
                    .iter()
                    .map(|uri| uri.rsplit('#').next().unwrap())
            )
            .join(" "),
            names
        );
        let assertion = decrypted(&answer, cipher, digest);
        assert_eq!(
            (assertion.text("NameID"), assertion.signed_elements()),
            (ADA_ID.into(), vec!["Assertion".into()])
        );
    }
    assert_has(&idp.app("wiki").warnings(idp.now()).join(" "), "CBC");
}

#[test]
fn with_no_usable_key_nothing_is_sent_in_the_clear() {
    let idp = TestIdp::init().with_app("encrypt = true");
    idp.write(
        "sp.xml",
        sp_metadata(SP, &key_descriptor("use='signing'", SP_KEY.certificate().base64())),
    );
    let ada = idp.ada();
    for keys in [
        "sp_certificates = []".to_owned(),
        format!("sp_certificates = {:?}", pem(&EC_KEY)),
        "metadata_file = 'sp.xml'".to_owned(),
    ] {
        idp.set_app(&keys);
        idp.assert_told(&ada.redirect(&idp.request()), Code::EncryptionKeyMissing, &["Responder"]);
    }
}

#[test]
fn a_response_goes_by_redirect_only_if_the_app_turns_that_on() {
    let idp = TestIdp::init().with_app(&format!(
        "acs = [{{ url = '{ACS}' }}, {{ url = '{ACS}2?a=1', binding = 'redirect' }}]"
    ));
    let (ada, request) =
        (idp.ada(), idp.request().attr("AssertionConsumerServiceIndex", 1).relay_state("r"));
    idp.assert_refused(&ada.redirect(&request), Code::AcsIndexUnknown);
    idp.set_app("allow_redirect_responses = true");
    let page = ada.redirect(&request);
    let answer = redirected(page.header("location").unwrap());
    assert_eq!(
        (answer.text("NameID"), answer.signed_elements(), page.parameter("RelayState")),
        (ADA_ID.into(), vec!["Assertion".into()], Some("r".into()))
    );
}
