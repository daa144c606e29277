//! The error for bad input, and quoting that input safely.

const MAX_QUOTED_BYTES: usize = 128;

/// Bad input: the path of the field, then what is wrong with it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
pub struct Invalid {
    field: String,
    problem: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, problem: impl ToString) -> Self {
        Self { field: field.into(), problem: problem.to_string() }
    }

    pub fn field(&self) -> &str {
        &self.field
    }

    pub fn problem(&self) -> &str {
        &self.problem
    }

    /// Places the field inside `parent`.
    pub fn within(self, parent: impl std::fmt::Display) -> Self {
        let dot = if self.field.is_empty() || self.field.starts_with('[') { "" } else { "." };
        Self { field: format!("{parent}{dot}{}", self.field), ..self }
    }
}

/// A user's text, made safe and short enough for an error message or a log.
pub fn quoted(text: impl AsRef<[u8]>) -> String {
    let text = text.as_ref();
    let shown = &text[..text.len().min(MAX_QUOTED_BYTES)];
    let more = if shown.len() < text.len() { "..." } else { "" };
    format!("{:?}{more}", String::from_utf8_lossy(shown))
}
