//! The call into libxmlsec1, by way of samael.

use std::ffi::{c_int, c_void};

use samael::crypto::{Crypto, CryptoProvider, ReduceMode};

use super::shape::Shape;
use crate::model::certificate::Certificate;
use crate::saml::xml::XmlText;

/// The bytes that the signature covers, if it holds under this certificate.
///
/// One certificate at a time: with several, a key of the wrong type ends the search.
#[expect(clippy::disallowed_methods, reason = "the Shape proves that the signature was vetted")]
pub fn signed_bytes(xml: &XmlText, _vetted: &Shape, certificate: &Certificate) -> Option<String> {
    let certificates = [certificate.der().into()];
    quietly(|| {
        Crypto::reduce_xml_to_signed(xml.as_str(), &certificates, ReduceMode::PreDigest).ok()
    })
}

/// Keeps both C libraries from printing what a stranger sent to standard error.
#[expect(unsafe_code, reason = "samael does not expose these switches")]
pub fn quietly<T>(work: impl FnOnce() -> T) -> T {
    type Handler = extern "C" fn(*mut c_void, *const c_void);
    unsafe extern "C" {
        fn xmlInitParser();
        fn xmlSecErrorsDefaultCallbackEnableOutput(enabled: c_int);
        fn xmlSetStructuredErrorFunc(context: *mut c_void, handler: Handler);
    }
    extern "C" fn ignore(_context: *mut c_void, _error: *const c_void) {}
    static ONCE: std::sync::Once = std::sync::Once::new();

    ONCE.call_once(|| {
        // libxml2 must be started before threads share it, and samael parses before it does that.
        // SAFETY: neither call takes a pointer, and `Once` keeps other threads out meanwhile.
        unsafe {
            xmlInitParser();
            xmlSecErrorsDefaultCallbackEnableOutput(0);
        }
    });
    // SAFETY: this sets a handler for the calling thread, and the handler reads neither pointer.
    unsafe { xmlSetStructuredErrorFunc(std::ptr::null_mut(), ignore) };
    let result = work();
    // A failed check leaves its reasons on OpenSSL's queue, where the next call would find them.
    drop(openssl::error::ErrorStack::get());
    result
}
