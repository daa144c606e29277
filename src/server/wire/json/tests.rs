//! The HTTP tests compare both directions with Google's own JSON code, on real answers.

use prost_reflect::{DynamicMessage, Kind};

use super::schema::{Form, SERVICE};
use super::*;
use crate::testing::fuzz;

#[test]
fn every_field_of_the_proto_is_of_a_kind_that_json_is_written_for() {
    for message in SERVICE.parent_file().messages() {
        for field in message.fields() {
            let is_known = match field.kind() {
                Kind::Message(inner) => {
                    inner.parent_file() == message.parent_file() || Form::of(&inner) != Form::Fields
                }
                Kind::Bool | Kind::Enum(_) => !field.is_list(),
                Kind::Double
                | Kind::Int32
                | Kind::Int64
                | Kind::Sfixed64
                | Kind::String
                | Kind::Bytes => true,
                _ => false,
            };
            assert!(is_known && !field.is_map() && field.number() < 16, "{}", field.full_name());
        }
    }
}

/// What is accepted must be valid protobuf, and must come back as JSON that means the same.
#[test]
fn fuzz_requests() {
    let seed = r#"{"collection": "c", "ttl": "1.5s", "create_missing": true, "newerBy": null, "points": [
        {"id": "\u00e9", "coordinates": [1, -0.0, "NaN"], "expireTime": "2026-01-01T08:30:00.25+02:00",
         "attributes": {"a": [1e3, null, {"b": [true, "x"]}], "": {}}}],
        "onlyIf": {"expression": "a", "shape": {"wkb": "AQID-w==", "buffer": 2}}}"#;
    let request = method("Update").unwrap().input();
    fuzz(&[seed.into()], |text| {
        let Ok(wire) = to_wire(text, &request) else { return false };
        DynamicMessage::decode(request.clone(), &wire[..]).unwrap();
        let json = to_json(&wire, &request).unwrap();
        serde_json::from_str::<serde_json::Value>(&json).unwrap();
        assert_eq!(to_json(&to_wire(json.as_bytes(), &request).unwrap(), &request).unwrap(), json);
        true
    });
}
