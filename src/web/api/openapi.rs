//! Operations, and the OpenAPI document that is made from them and from their types.

use actix_web::http::{Method, StatusCode};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::{Answer, Call, MAX_PAGE, Problem};
use crate::model::attribute::AttributeRule;
use crate::model::audit::json;

type Components = Map<String, Value>;
/// Adds a type and those that it uses to the components, and returns a reference to it.
type Shape = fn(&mut Components) -> Value;

#[derive(Clone)]
pub struct Operation {
    pub method: Method,
    pub path: &'static str,
    summary: &'static str,
    pub(super) status: StatusCode,
    pub(super) takes: Option<Shape>,
    pub(super) gives: Option<Shape>,
    /// The names in its query, besides those for paging.
    filters: Option<&'static [&'static str]>,
    pub(super) work: fn(&Call) -> Answer,
}

impl Operation {
    pub(super) fn new(
        method: Method,
        path: &'static str,
        summary: &'static str,
        work: fn(&Call) -> Answer,
    ) -> Self {
        Self {
            method,
            path,
            summary,
            status: StatusCode::NO_CONTENT,
            takes: None,
            gives: None,
            filters: None,
            work,
        }
    }

    pub(super) fn takes<T: ToSchema>(self) -> Self {
        Self { takes: Some(reference::<T>), ..self }
    }

    pub(super) fn gives<T: ToSchema>(self) -> Self {
        Self { status: StatusCode::OK, gives: Some(reference::<T>), ..self }
    }

    pub(super) fn creates<T: ToSchema>(self) -> Self {
        Self { status: StatusCode::CREATED, ..self.gives::<T>() }
    }

    pub(super) fn lists<T: ToSchema>(self, filters: &'static [&'static str]) -> Self {
        Self { filters: Some(filters), ..self.gives::<T>() }
    }

    fn describe(&self, components: &mut Components) -> Value {
        let text = |place, name: &str| json!({ "name": name, "in": place, "required": place == "path", "schema": { "type": "string" } });
        let in_path =
            self.path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
        let mut parameters = Vec::from_iter(in_path.map(|name| text("path", name)));
        if let Some(filters) = self.filters {
            parameters.extend(filters.iter().chain(&["after"]).map(|name| text("query", name)));
            parameters.push(json!({ "name": "limit", "in": "query", "schema": { "type": "integer", "minimum": 1, "maximum": MAX_PAGE, "default": 100 } }));
        }
        parameters.extend(
            (self.method == Method::PATCH
                || self.method == Method::DELETE && self.path.ends_with("{id}"))
            .then(|| text("header", "If-Match")),
        );

        let mut success = json!({ "description": self.status.canonical_reason() });
        if let Some(mut schema) = self.gives.map(|shape| shape(components)) {
            if self.filters.is_some() {
                let properties = json!({ "items": { "type": "array", "items": schema }, "next": { "type": ["string", "null"], "description": "The next page's `after`." } });
                schema = json!({ "type": "object", "required": ["items", "next"], "properties": properties });
            }
            success["content"] = json!({ "application/json": { "schema": schema } });
        }
        let problem = json!({ "description": "A problem", "content": { "application/problem+json": { "schema": reference::<Problem>(components) } } });
        let mut operation = json!({ "summary": self.summary, "parameters": parameters, "responses": { self.status.as_str(): success, "4XX": problem, "503": problem } });
        if let Some(mut schema) = self.takes.map(|shape| shape(components)) {
            // The route names the record, so a patch needs no key at all.
            if let (&Method::PATCH, Some(name)) =
                (&self.method, schema["$ref"].as_str().and_then(|path| path.rsplit('/').next()))
            {
                schema = components[name].clone();
                schema["required"] = json!([]);
            }
            operation["requestBody"] = json!({ "required": true, "content": { "application/json": { "schema": schema } } });
        }
        operation
    }
}

fn reference<T: ToSchema>(components: &mut Components) -> Value {
    let mut schemas = vec![(T::name().into_owned(), T::schema())];
    T::schemas(&mut schemas);
    for (name, schema) in schemas {
        let mut schema = json(schema);
        if let Some(properties) = schema.get_mut("properties").and_then(Value::as_object_mut) {
            properties.retain(|key, _| !key.ends_with("_env") && key != "metadata_file");
        }
        components.insert(name, schema);
    }
    json!({ "$ref": format!("#/components/schemas/{}", T::name()) })
}

pub fn document(server: &str) -> Value {
    let (mut paths, mut components) = (json!({}), Components::new());
    // An app's list of these is written out in place, which hides the types that it uses.
    reference::<AttributeRule>(&mut components);
    for operation in super::operations() {
        paths[operation.path][operation.method.as_str().to_lowercase()] =
            operation.describe(&mut components);
    }
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Sealgate admin API", "version": env!("CARGO_PKG_VERSION") },
        "servers": [{ "url": server }],
        "security": [{ "token": [] }],
        "paths": paths,
        "components": { "schemas": components, "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } } },
    })
}
