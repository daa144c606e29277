//! Noticing that a valid filter is probably not what its author meant.

use std::ops::Range;

use super::condition::{Condition, Path, Subject, Test};
use super::whole::Filter;
use crate::collection::attributes::{Kind, Value};
use crate::collection::snapshot::Snapshot;
use crate::collection::terms::KeyTerms;
use crate::geometry::Region;
use crate::support::invalid::quoted;

/// A condition can name thousands of keys, and advice takes a search.
const MAX_WARNINGS: usize = 3;
/// The keys of a segment among which a similar one is looked for.
const MAX_KEYS: usize = 500;
const MAX_SIMILAR_BYTES: usize = 64;

const UNKNOWN_KEY: &str = "no point has the key ";

/// The ends of the findings that hold for all points if they hold for any.
const FALSE_TIME: &str =
    "holds text that looks like a time and is none, so those points are left out";
const TIME_AS_TEXT: &str = "holds times in other forms, but is compared with one as text";
const TIME_ADVICE: &str = "TIMESTAMP needs text such as 2026-01-01T08:30:00Z, with its offset";

const STORED_KINDS: [Kind; 5] = [Kind::Bool, Kind::Number, Kind::Text, Kind::List, Kind::Object];

impl Filter {
    /// What is probably mistaken about it, given the points that it is applied to.
    pub fn warnings(&self, snapshot: &Snapshot) -> Vec<String> {
        if snapshot.len() == 0 {
            return Vec::new();
        }
        let mut warnings = Vec::new();
        if let Some(condition) = &self.condition {
            Checker(snapshot).check(condition, &mut warnings);
        }
        warnings.dedup();
        warnings.extend(self.region.iter().flat_map(|region| region.warnings()).cloned());
        if let Some(Region::Shape(shape)) = &self.region {
            warnings.extend(snapshot.warning_of_system(shape));
        }
        warnings
    }
}

/// The warnings that hold for two sets of points together, given those of each.
#[cfg(feature = "server")]
pub fn warnings_in_common(these: Vec<String>, those: Vec<String>) -> Vec<String> {
    // A warning is a finding, and then perhaps advice, which one set may lack the points to give.
    let finding = |warning: &str| warning.split("; ").next().unwrap_or_default().to_owned();
    // What one set finds about a key holds for both, if the other lacks that key.
    let yields_to = |one: &str, other: &str| {
        let one = finding(one);
        one.strip_prefix(UNKNOWN_KEY)
            .is_some_and(|key| finding(other).contains(&format!("the key {key} ")))
    };
    let of_both = |one: &String, other: &String| {
        if finding(one) == finding(other) {
            Some(std::cmp::max_by_key(one, other, |warning| warning.len()).clone())
        } else if yields_to(one, other) {
            Some(other.clone())
        } else {
            yields_to(other, one).then(|| one.clone())
        }
    };
    let mut common: Vec<_> =
        these.iter().filter_map(|one| those.iter().find_map(|other| of_both(one, other))).collect();
    for warning in these.iter().chain(&those) {
        let its = finding(warning);
        let needs_one_point = its.ends_with(FALSE_TIME) || its.ends_with(TIME_AS_TEXT);
        if needs_one_point && common.iter().all(|other| finding(other) != its) {
            common.push(warning.clone());
        }
    }
    common
}

/// Asks a snapshot's dictionaries which keys and types its live points have.
struct Checker<'a>(&'a Snapshot);

impl Checker<'_> {
    fn check(&self, condition: &Condition, warnings: &mut Vec<String>) {
        match condition {
            _ if warnings.len() >= MAX_WARNINGS => {}
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().for_each(|part| self.check(part, warnings))
            }
            Condition::IsNull { path, .. } => warnings.extend(self.if_unknown(path)),
            Condition::Test(subject, test) => warnings
                .extend(self.of_times(subject, test).or_else(|| self.of_test(subject, test))),
        }
    }

    /// Whether a live point has one of the terms that `choose` picks from a key's.
    fn has(&self, path: &[String], choose: impl Fn(KeyTerms) -> Range<u32>) -> bool {
        self.0
            .segments
            .iter()
            .any(|state| state.has_live_row_with(choose(state.segment.dictionary().of_key(path))))
    }

    /// Notices stored texts that a comparison of times leaves out, or puts in the wrong order.
    fn of_times(&self, subject: &Subject, test: &Test) -> Option<String> {
        let as_text = test.time_as_text();
        if as_text.is_none() && !test.has_instant() {
            return None;
        }
        let path = subject.path()?;
        for state in &self.0.segments {
            let mut terms = state.segment.dictionary().of_key(path);
            if !matches!(subject, Subject::Key(_)) {
                terms = terms.items();
            }
            if let Some(time) = as_text {
                let has_times = || state.has_live_row_with(terms.of_kind(Kind::Instant));
                if !terms.spells_times_as(time) && has_times() {
                    let advice = "write TIMESTAMP before the value, and give that its offset";
                    return Some(format!("the key {} {TIME_AS_TEXT}; {advice}", written(path)));
                }
            } else if let Some(run) =
                terms.false_times().iter().find(|&run| state.has_live_row_with(run.clone()))
                && let Value::Text(text) = terms.value(run.start)
            {
                let (key, text) = (written(path), quoted(text));
                return Some(format!("the key {key} {FALSE_TIME}; {TIME_ADVICE}, and not {text}"));
            }
        }
        None
    }

    fn of_test(&self, subject: &Subject, test: &Test) -> Option<String> {
        let mut wanted = test.kinds().into_iter().filter(|&kind| kind != Kind::Null);
        let Some(path) = subject.path() else {
            let kind = wanted.find(|kind| ![Kind::Text, Kind::Instant].contains(kind))?;
            return Some(format!(
                "id() is text, so comparing it with {} matches nothing; write it in single quotes",
                singular(kind)
            ));
        };
        let is_item = !matches!(subject, Subject::Key(_));
        let holds =
            |kind| self.has(path, |key| if is_item { key.items() } else { key }.of_kind(kind));
        let kind = wanted.find(|&kind| !holds(kind))?;
        if let Some(unknown) = self.if_unknown(path) {
            return Some(unknown);
        }

        let key = written(path);
        if is_item && !self.has(path, |key| key.of_kind(Kind::List)) {
            return Some(format!(
                "the key {key} never holds a list; compare it without ANY or ALL"
            ));
        }
        let held: Vec<_> = STORED_KINDS.into_iter().filter(|&kind| holds(kind)).collect();
        let advice = match kind {
            _ if is_item && held.is_empty() => return None,
            _ if !is_item && held.contains(&Kind::List) => {
                format!("to look in a list, write value = ANY({key})")
            }
            _ if !is_item && held.contains(&Kind::Object) => {
                format!("to look in an object, write {key}.name")
            }
            Kind::Instant => TIME_ADVICE.into(),
            Kind::Text if !held.is_empty() => "write the value without quotes".into(),
            _ if held.contains(&Kind::Text) => "write the value in single quotes".into(),
            _ => "that matches nothing".into(),
        };
        let held: Vec<_> = held.into_iter().map(plural).collect();
        let held = if held.is_empty() { "only nulls".into() } else { held.join(" and ") };
        let holder = if is_item { "each list of the key" } else { "the key" };
        Some(format!(
            "{holder} {key} holds {held}, but is compared with {}; {advice}",
            singular(kind)
        ))
    }

    fn if_unknown(&self, path: &Path) -> Option<String> {
        let exists = |path: &[String]| self.has(path, |key| key.stored());
        if exists(path) {
            return None;
        }
        let as_one_key = vec![path.join(".")];
        let as_nested: Path = as_one_key[0].split('.').map(String::from).collect();
        let meant = [as_one_key, as_nested].into_iter().find(|other| exists(other));
        let advice = match meant.or_else(|| self.similar(path)) {
            _ if matches!(&path[..], [name] if name == "id") => {
                "; for the point's own id, write id()".into()
            }
            Some(meant) => format!("; did you mean {}?", written(&meant)),
            None => String::new(),
        };
        Some(format!("{UNKNOWN_KEY}{}{advice}", written(path)))
    }

    /// The path with each name replaced by the closest one that exists, if all have a close one.
    fn similar(&self, path: &Path) -> Option<Path> {
        let mut found = Path::new();
        for name in path {
            let wanted = Some(name).filter(|name| name.len() <= MAX_SIMILAR_BYTES)?.to_lowercase();
            let most_edits = (wanted.len() / 3).min(2);
            let mut close = Vec::new();
            for state in &self.0.segments {
                for (other, key) in state.segment.dictionary().keys_under(&found, MAX_KEYS) {
                    if other.len().abs_diff(name.len()) > 2 {
                        continue;
                    }
                    let other = String::from_utf8_lossy(other);
                    let edits = strsim::osa_distance(&wanted, &other.to_lowercase());
                    if edits <= most_edits && state.has_live_row_with(key.stored()) {
                        close.push((edits, other != name.as_str(), other.into_owned()));
                    }
                }
            }
            let (.., closest) = close.into_iter().min()?;
            found.push(closest);
        }
        Some(found)
    }
}

/// A path as an expression spells it, and short enough for a header.
fn written(path: &Path) -> String {
    let is_plain = |name: &str| {
        name.len() <= MAX_SIMILAR_BYTES
            && name.starts_with(|letter: char| letter.is_alphabetic() || letter == '_')
            && name.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
    };
    let names =
        path.iter().take(8).map(|name| if is_plain(name) { name.clone() } else { quoted(name) });
    names.collect::<Vec<_>>().join(".")
}

fn singular(kind: Kind) -> &'static str {
    match kind {
        Kind::Bool => "a boolean",
        Kind::Number => "a number",
        Kind::Instant => "a time",
        _ => "text",
    }
}

fn plural(kind: Kind) -> &'static str {
    match kind {
        Kind::Bool => "booleans",
        Kind::Number => "numbers",
        Kind::List => "lists",
        Kind::Object => "objects",
        _ => "text",
    }
}
