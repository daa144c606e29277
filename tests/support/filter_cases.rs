//! The cases of `tests/data/filters.txt`.

use serde_json::Value;

#[derive(Default)]
pub struct Cases {
    /// Ids and attributes.
    pub points: Vec<(String, Value)>,
    pub parameters: Value,
    pub cases: Vec<Case>,
}

pub struct Case {
    line: usize,
    pub expression: String,
    expected: &'static str,
}

pub fn load() -> Cases {
    let mut all = Cases::default();
    for (text, line) in include_str!("../data/filters.txt").lines().zip(1..) {
        if text.is_empty() || text.starts_with('#') {
            continue;
        }
        if let Some((expression, expected)) = text.split_once(" =>") {
            let expression = expression.replace("\\n", "\n");
            all.cases.push(Case { line, expression, expected: expected.trim() });
        } else if let Some(json) = text.strip_prefix("parameters ") {
            all.parameters = json.parse().unwrap();
        } else {
            let point = text.strip_prefix("point ").and_then(|rest| rest.split_once(' '));
            let (id, json) = point.unwrap_or_else(|| panic!("line {line} is not a case"));
            all.points.push((id.into(), json.parse().unwrap()));
        }
    }
    assert!(!all.cases.is_empty());
    all
}

impl Case {
    /// `answer` is the ids that passed, or the message of the error.
    pub fn check(&self, answer: Result<Vec<String>, String>) {
        let is_right = match (&answer, self.expected.strip_prefix("error at ")) {
            (Ok(ids), None) => ids.join(" ") == self.expected,
            (Err(message), Some(error)) => {
                let (place, problem) = error.split_once(": ").unwrap();
                message.starts_with("expression: ")
                    && message.contains(&format!("{place}: "))
                    && message.contains(problem)
            }
            _ => false,
        };
        assert!(
            is_right,
            "filters.txt line {}: got {answer:?}, expected {:?}",
            self.line, self.expected
        );
    }
}
