//! Tests through the routes and services, a module per feature. They live inside the crate so that
//! they can move the clock without the crate having a public API for it.

mod apply;
mod artifacts;
mod attributes;
mod bad_input;
mod forgery;
mod login;
mod metadata_import;
mod name_ids;
mod properties;
mod proxy;
mod requests;
mod responses;
mod sessions;
mod signatures;
mod storage;
mod support;
mod throttle;
