//! The JSON Schema of a case, for editors.

use serde_json::{Map, Value, json};

use super::keys::{BOUNDARY, CASE, Kind};

pub fn schema() -> Value {
    let mut schema = of_kind(&Kind::Table(CASE, &[]));
    // Only a mesh file and cutouts give walls other names.
    let sides: Vec<_> = BOUNDARY.iter().map(|key| key.name).collect();
    let has_file = json!({ "required": ["mesh"], "properties": { "mesh": { "required": ["file"] } } });
    schema["if"] = json!({ "anyOf": [has_file, { "required": ["cutout"] }] });
    let walls = json!({ "properties": { "boundary": { "propertyNames": { "enum": sides } } } });
    schema["else"] = json!({ "allOf": [walls, { "properties": { "unknown": { "additionalProperties": walls } } }] });
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "A case for saimc".into();
    schema
}

fn of_kind(kind: &Kind) -> Value {
    match kind {
        Kind::Text => json!({ "type": "string" }),
        Kind::Flag => json!({ "type": "boolean" }),
        Kind::Number => json!({ "type": ["number", "string"] }),
        Kind::Integer(low, high) => json!({ "type": ["integer", "string"], "minimum": low, "maximum": high }),
        // The list is for completion; the pattern admits the other spellings.
        Kind::Word(words) => {
            let spellings: Vec<_> = words().into_iter().map(any_spelling).collect();
            let pattern = format!("^ *({}) *$", spellings.join("|"));
            json!({ "type": "string", "anyOf": [{ "enum": words() }, { "pattern": pattern }] })
        }
        Kind::List(item) => json!({ "type": "array", "items": of_kind(item) }),
        Kind::Named(item) => json!({ "type": "object", "additionalProperties": of_kind(item) }),
        Kind::Either(kinds) => json!({ "anyOf": kinds.iter().map(of_kind).collect::<Vec<_>>() }),
        Kind::Open(keys, other) => {
            let mut schema = of_kind(&Kind::Table(keys, &[]));
            schema["additionalProperties"] = of_kind(other);
            schema
        }
        Kind::Table(keys, required) => {
            let properties = keys.iter().map(|key| {
                let mut schema = of_kind(&key.kind);
                schema["description"] = key.about.into();
                (key.name.to_owned(), schema)
            });
            let properties: Map<_, _> = properties.collect();
            json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false })
        }
    }
}

fn any_spelling(word: &str) -> String {
    let class = |c: char| match c {
        '-' => "[-_]?".to_owned(),
        'a'..='z' => format!("[{c}{}]", c.to_ascii_uppercase()),
        _ => format!("[{c}]"),
    };
    word.chars().map(class).collect()
}
