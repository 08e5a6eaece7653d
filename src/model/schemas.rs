//! For the OpenAPI document: the shape of each type that is not written as its fields are.

use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{ArrayBuilder, ObjectBuilder, OneOfBuilder, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

use super::certificate::Certificate;
use super::template::Template;
use super::text::Texts;
use super::user::Field;
use super::{Secret, Timestamp};

macro_rules! written_as {
    ($($type:ty => $schema:expr),*) => {$(
        impl PartialSchema for $type {
            fn schema() -> RefOr<Schema> {
                $schema
            }
        }

        impl ToSchema for $type {}
    )*};
}

written_as!(
    Certificate => String::schema(), Field => String::schema(), Secret => String::schema(), Template => String::schema(), Timestamp => String::schema(),
    Texts => either(String::schema(), Vec::<String>::schema()).into()
);

fn either(one: RefOr<Schema>, other: RefOr<Schema>) -> Schema {
    Schema::OneOf(OneOfBuilder::new().item(one).item(other).build())
}

fn or_default(value: RefOr<Schema>) -> Schema {
    either(
        value,
        ObjectBuilder::new().schema_type(Type::String).enum_values(Some(["default"])).into(),
    )
}

pub fn choice_or_default() -> Schema {
    or_default(bool::schema())
}

pub fn list_or_default<T: PartialSchema>() -> Schema {
    or_default(ArrayBuilder::new().items(T::schema()).into())
}
