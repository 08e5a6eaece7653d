//! Tests through the routes and services, a module per feature. They live inside the crate so that
//! they can move the clock without the crate having a public API for it.

mod account;
mod apply;
mod artifacts;
mod attributes;
mod bad_input;
mod consent;
mod console_access;
mod console_apps;
mod console_users;
mod csv;
mod directory;
mod encryption;
mod forgery;
mod inspector;
mod keys;
mod login;
mod login_pages;
mod logout;
mod metadata_fetch;
mod metadata_import;
mod name_ids;
mod passkeys;
mod password_links;
mod presets;
mod properties;
mod provisioning;
mod proxy;
mod requests;
mod responses;
mod second_factors;
mod sessions;
mod signatures;
mod storage;
mod support;
mod throttle;
