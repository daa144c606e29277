//! The OpenAPI document of the JSON calls, from the descriptors and their comments.

use std::sync::LazyLock;

use prost_reflect::{EnumDescriptor, FieldDescriptor, Kind, MessageDescriptor, MethodDescriptor};
use serde_json::{Map, Value, json};

use super::schema::{Form, SERVICE};

pub fn document() -> &'static str {
    static DOCUMENT: LazyLock<String> = LazyLock::new(|| format!("{:#}\n", build()));
    &DOCUMENT
}

fn build() -> Value {
    let file = SERVICE.parent_file();
    let mut schemas = Map::new();
    schemas.extend(file.messages().map(|it| (it.name().into(), message_schema(&it))));
    schemas.extend(file.enums().map(|it| (it.name().into(), enum_schema(&it))));
    schemas.insert("Error".into(), error_schema());
    let path = |method: MethodDescriptor| {
        (format!("/{}/{}", SERVICE.full_name(), method.name()), json!({"post": operation(&method)}))
    };
    json!({
        "openapi": "3.1.0",
        "info": {"title": "nigh", "version": env!("CARGO_PKG_VERSION"), "description": comment(SERVICE.path())},
        "paths": SERVICE.methods().map(path).collect::<Map<_, _>>(),
        // Whether a key is needed depends on the server.
        "security": [{"key": []}, {}],
        "components": {
            "schemas": schemas,
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
        },
    })
}

/// The comment before the element at a path of the proto.
fn comment(path: &[i32]) -> String {
    let file = SERVICE.parent_file();
    let locations =
        file.file_descriptor_proto().source_code_info.iter().flat_map(|it| &it.location);
    let found = locations.filter(|it| it.path == path).flat_map(|it| it.leading_comments().lines());
    found.map(|line| line.strip_prefix(' ').unwrap_or(line)).collect::<Vec<_>>().join("\n")
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn operation(method: &MethodDescriptor) -> Value {
    let request = if method.is_client_streaming() { "One request a line." } else { "The request." };
    let (media_type, answer) = if method.is_server_streaming() {
        ("application/x-ndjson", "One message a line. After a failure, the last line is an Error.")
    } else {
        ("application/json", "The answer.")
    };
    json!({
        "operationId": method.name(),
        "description": comment(method.path()),
        "requestBody": {
            "description": request,
            "required": true,
            "content": {"application/json": {"schema": reference(method.input().name())}},
        },
        "responses": {
            "200": {"description": answer, "content": {media_type: {"schema": reference(method.output().name())}}},
            "default": {"description": "A failure.", "content": {"application/json": {"schema": reference("Error")}}},
        },
    })
}

fn message_schema(message: &MessageDescriptor) -> Value {
    let properties: Map<_, _> =
        message.fields().map(|field| (field.json_name().into(), field_schema(&field))).collect();
    json!({"type": "object", "description": comment(message.path()), "properties": properties})
}

fn field_schema(field: &FieldDescriptor) -> Value {
    let one = match field.kind() {
        Kind::Double => json!({"type": "number", "format": "double"}),
        Kind::Int32 => json!({"type": "integer", "format": "int32"}),
        Kind::Int64 | Kind::Sfixed64 => json!({"type": "string", "format": "int64"}),
        Kind::Bool => json!({"type": "boolean"}),
        Kind::Bytes => json!({"type": "string", "contentEncoding": "base64"}),
        Kind::Enum(choices) => reference(choices.name()),
        Kind::Message(message) => match Form::of(&message) {
            Form::Fields => reference(message.name()),
            Form::Struct => json!({"type": "object", "additionalProperties": true}),
            Form::Timestamp => json!({"type": "string", "format": "date-time"}),
            Form::Duration => json!({"type": "string", "pattern": r"^-?[0-9]+(\.[0-9]{1,9})?s$"}),
        },
        _ => json!({"type": "string"}),
    };
    let mut schema = if field.is_list() { json!({"type": "array", "items": one}) } else { one };
    let mut description = comment(field.path());
    if let Some(oneof) = field.containing_oneof().filter(|oneof| !oneof.is_synthetic()) {
        let names: Vec<_> = oneof.fields().map(|it| it.json_name().to_owned()).collect();
        description += &format!(" Give at most one of {}.", names.join(", "));
    }
    schema["description"] = description.into();
    schema
}

fn enum_schema(choices: &EnumDescriptor) -> Value {
    let names: Vec<_> = choices.values().map(|it| it.name().to_owned()).collect();
    let each = choices.values().map(|it| format!("\n- {}: {}", it.name(), comment(it.path())));
    let description = comment(choices.path()) + "\n" + &each.collect::<String>();
    json!({"type": "string", "enum": names, "description": description})
}

fn error_schema() -> Value {
    let error = json!({"type": "object", "properties": {
        "code": {"type": "integer", "description": "The HTTP status."},
        "status": {"type": "string", "description": "The gRPC status, such as NOT_FOUND."},
        "message": {"type": "string"},
        "details": {"type": "array", "items": {"type": "object", "additionalProperties": true}},
    }});
    json!({"type": "object", "required": ["error"], "properties": {"error": error}})
}
