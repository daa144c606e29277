//! What nigh adds to CSV so that it is safe to open and loses nothing. `docs/files.md` explains it.

use std::borrow::Cow;

use super::{json_text, numbers};

fn is_formula(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    let starts =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    starts && !(text.starts_with('-') && numbers::parse(text, '.').is_some())
}

/// Puts an apostrophe before text that a spreadsheet would run, or that looks guarded already.
pub fn guard(text: &str) -> Cow<'_, str> {
    if is_formula(text) { format!("'{text}").into() } else { text.into() }
}

/// The text that [`guard`] was given, if it changed it.
pub fn unguard(text: &str) -> Option<&str> {
    text.strip_prefix('\'').filter(|rest| is_formula(rest))
}

/// How to read the cells of a column.
#[derive(Clone, Copy, PartialEq)]
pub enum Cast {
    None,
    Text,
    Json,
}

const CASTS: [(&str, Cast); 2] = [("::text", Cast::Text), ("::json", Cast::Json)];

/// A name, as a JSON string if it is to be an attribute whatever it says, and then any cast.
pub struct Header {
    pub name: String,
    pub is_attribute: bool,
    pub cast: Cast,
}

impl Header {
    pub fn parse(text: &str) -> Self {
        let text = unguard(text).unwrap_or(text);
        let cast =
            CASTS.iter().find_map(|(suffix, cast)| Some((text.strip_suffix(suffix)?, *cast)));
        let (name, cast) = cast.unwrap_or((text, Cast::None));
        let literal = serde_json::from_str(name).ok();
        Self { is_attribute: literal.is_some(), name: literal.unwrap_or_else(|| name.into()), cast }
    }

    pub fn to_text(&self) -> String {
        let suffix =
            CASTS.iter().find(|(_, cast)| *cast == self.cast).map_or("", |(suffix, _)| suffix);
        let name =
            if self.is_attribute { json_text::string(&self.name) } else { self.name.clone() };
        guard(&(name + suffix)).into()
    }
}
