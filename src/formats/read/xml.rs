//! XML, an element at a time. Nothing is fetched, and no entity that a document defines is expanded.

use std::io::BufRead;

use anyhow::{Context, Result, bail, ensure};
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::support::invalid::quoted;

const MAX_DEPTH: usize = 64;
/// No element that is read whole is longer, and no text outside one.
const MAX_ELEMENT_BYTES: u64 = 32 << 20;

/// An element with all that is inside it. Names are without their prefixes.
#[derive(Default)]
pub struct Element {
    pub name: String,
    pub attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
    pub text: String,
}

impl Element {
    fn start(tag: &BytesStart) -> Result<Self> {
        let mut element = Self { name: tag.local_name().into_inner().into(), ..Self::default() };
        // Looking for repeated names takes quadratic time.
        for attribute in tag.attributes().with_checks(false) {
            let attribute = attribute?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0)?;
            element.attributes.push((attribute.key.local_name().into_inner().into(), value.into()));
        }
        Ok(element)
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(its, _)| its == name).map(|(_, value)| value.as_str())
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The trimmed text of the first child of that name, unless it is blank.
    pub fn text_of<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.all(name).next().map(|child| child.text.trim()).filter(|text| !text.is_empty())
    }
}

/// The name of the outermost element, if the text starts as XML does.
pub fn root(sample: &str) -> Option<String> {
    let sample = sample.trim_start();
    let is_declared = sample.starts_with("<?xml") || sample.starts_with("<!");
    let mut reader = Reader::from_str(sample);
    while sample.starts_with('<') {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => {
                let name = tag.local_name().into_inner();
                // Some tables have a header such as `<TICKER>,<DATE>`.
                return (is_declared || ["gpx", "kml", "osm", "html"].contains(&name))
                    .then(|| name.into());
            }
            Event::Eof => break,
            _ => {}
        }
    }
    None
}

/// The encoding that a document declares.
pub fn declared_encoding(start: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(start);
    let Ok(Event::Decl(declaration)) = Reader::from_str(&start).read_event() else { return None };
    Some(declaration.encoding()?.ok()?.into())
}

/// Shows `each` every element with one of `names`, and those around it. Of their children, those
/// have only a `name` that came earlier.
pub fn for_each(
    text: impl BufRead,
    names: &[&str],
    mut each: impl FnMut(Element, &[Element]) -> Result<()>,
) -> Result<()> {
    let mut reader = Reader::from_reader(text.take(MAX_ELEMENT_BYTES));
    reader.config_mut().expand_empty_elements = true;
    let mut buffer = Vec::new();
    let mut open = Vec::<Element>::new();
    // How many elements are around the wanted one that is open.
    let mut wanted_at = None;
    loop {
        let is_kept = wanted_at.is_some() || open.last().is_some_and(|it| it.name == "name");
        if !is_kept {
            reader.get_mut().set_limit(MAX_ELEMENT_BYTES);
        }
        buffer.clear();
        let event = reader.read_event_into(&mut buffer);
        ensure!(reader.get_ref().limit() > 0, "an element of its XML is longer than 32 MiB");
        let broken = || format!("its XML is broken near byte {}", reader.buffer_position());
        let text = match event.with_context(broken)? {
            Event::Start(tag) => {
                ensure!(open.len() < MAX_DEPTH, "its XML is nested more than {MAX_DEPTH} deep");
                let element = Element::start(&tag).with_context(broken)?;
                if wanted_at.is_none() && names.contains(&element.name.as_str()) {
                    wanted_at = Some(open.len());
                }
                open.push(element);
                continue;
            }
            Event::End(_) => {
                let element = open.pop().with_context(broken)?;
                if wanted_at.take_if(|depth| *depth == open.len()).is_some() {
                    each(element, &open)?;
                } else if let Some(parent) = open.last_mut()
                    && (wanted_at.is_some() || is_kept && parent.children.is_empty())
                {
                    parent.children.push(element);
                }
                continue;
            }
            Event::Text(text) => text.xml10_content(),
            Event::CData(text) => text.xml10_content(),
            Event::GeneralRef(name) if is_kept => {
                match name.resolve_char_ref().with_context(broken)? {
                    Some(character) => character.to_string().into(),
                    None => resolve_xml_entity(&name)
                        .with_context(|| {
                            format!(
                                "its XML uses the entity {}, and only XML's own five are read",
                                quoted(&*name)
                            )
                        })?
                        .into(),
                }
            }
            Event::Eof if open.is_empty() => return Ok(()),
            Event::Eof => bail!("its XML is cut short"),
            _ => continue,
        };
        if let Some(element) = open.last_mut().filter(|_| is_kept) {
            element.text += &text;
        }
    }
}
