//! One line of a container runtime's log file, and the document for what it wraps.

use super::{ContainerError, ContainerFormat};
use crate::json::{Object, content};
use crate::message::quoted;
use crate::{Document, MESSAGE_FIELD, message_document, parse_time};
use index_format::Mid;

/// All that Docker itself writes. A shipper that adds more has joined the parts already.
const DOCKER_KEYS: [&[u8]; 4] = [b"log", b"stream", b"time", b"attrs"];
/// Docker splits a line only at this length, or where the container stopped in the middle of it.
const DOCKER_PART_BYTES: usize = 16 << 10;
/// Goes before the name of a wrapper's member if the program has one of that name too.
const CLASH_PREFIX: &[u8] = b"container_";

/// A line that a program printed, or a part of one.
pub(super) struct Part {
    pub(super) stream: Stream,
    pub(super) time: Mid,
    pub(super) text: Vec<u8>,
    pub(super) ends_line: bool,
    /// Whether it may be the last of a run. A restarted container goes on in the same file.
    pub(super) may_end_output: bool,
    pub(super) members: Members,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stream {
    Stdout,
    Stderr,
}

/// What the wrapper has besides the text: each key, and its value as JSON.
#[derive(Debug)]
pub(super) struct Members(Vec<(Vec<u8>, Vec<u8>)>);

impl ContainerFormat {
    /// The format that a line is in, if it is in one.
    ///
    /// ```
    /// use frac_text::ContainerFormat;
    ///
    /// let line = b"2026-09-21T14:13:20.5Z stdout F listening";
    /// assert_eq!(ContainerFormat::of(line), Some(ContainerFormat::Cri));
    /// assert_eq!(ContainerFormat::of(br#"{"level":"info"}"#), None);
    /// ```
    pub fn of(line: &[u8]) -> Option<Self> {
        let is_plain =
            |part: Part| part.members.0.iter().all(|(key, _)| DOCKER_KEYS.contains(&&**key));
        [Self::Docker, Self::Cri].into_iter().find(|format| format.parse(line).is_ok_and(is_plain))
    }

    pub(super) fn parse(self, line: &[u8]) -> Result<Part, ContainerError> {
        let (part, name) = match self {
            Self::Docker => (docker(line), "Docker json-file"),
            Self::Cri => (cri(line), "CRI"),
        };
        part.map_err(|cause| ContainerError {
            problem: format!("not in the {name} format: {cause}"),
            is_too_long: false,
        })
    }
}

/// `{"log":"text\n","stream":"stdout","time":"…"}`. Only a line's last part has the newline.
fn docker(line: &[u8]) -> Result<Part, String> {
    let line = str::from_utf8(line).map_err(|_| "it is not valid UTF-8")?;
    let root = Document::parse(line).map_err(|error| error.to_string())?.root;
    let string = |key: &str| match root.get(key) {
        Some(value) if value.get().starts_with('"') => Ok(content(value)),
        _ => Err(format!("it has no string {key:?}")),
    };
    let mut text = string("log")?.into_owned();
    let ends_line = text.pop_if(|&mut byte| byte == b'\n').is_some();
    let (time, stream) = (time(&string("time")?)?, stream(&string("stream")?)?);
    let others = root.0.iter().filter(|(key, _)| **key != *b"log");
    let members = others.map(|(key, value)| (key.to_vec(), value.get().into())).collect();
    let may_end_output = text.len() < DOCKER_PART_BYTES;
    Ok(Part { stream, time, text, ends_line, may_end_output, members: Members(members) })
}

/// `TIME STREAM TAGS text`. The first of the tags is `F` for a line's last part, and else `P`.
fn cri(line: &[u8]) -> Result<Part, String> {
    let mut columns = line.splitn(4, |&byte| byte == b' ');
    let [time_text, stream_text, tags, text] = [(); 4].map(|()| columns.next().unwrap_or_default());
    let (time, stream) = (time(time_text)?, stream(stream_text)?);
    let ends_line = match tags {
        [b'F'] | [b'F', b':', ..] => true,
        [b'P'] | [b'P', b':', ..] => false,
        _ => return Err("it has no F or P after the stream".to_owned()),
    };
    let members = vec![("stream".into(), quoted(stream_text)), ("time".into(), quoted(time_text))];
    let (text, members) = (text.to_vec(), Members(members));
    Ok(Part { stream, time, text, ends_line, may_end_output: false, members })
}

fn time(text: &[u8]) -> Result<Mid, &'static str> {
    str::from_utf8(text).ok().and_then(parse_time).ok_or("its time cannot be read")
}

fn stream(text: &[u8]) -> Result<Stream, &'static str> {
    match text {
        b"stdout" => Ok(Stream::Stdout),
        b"stderr" => Ok(Stream::Stderr),
        _ => Err("its stream is neither stdout nor stderr"),
    }
}

impl Members {
    /// The program's JSON object, or its text as a message, with these members at the end.
    pub(super) fn add_to(&self, text: &[u8]) -> Vec<u8> {
        let lossy = String::from_utf8_lossy(text);
        let (mut json, own) = match Document::parse(&lossy) {
            // A document is one line.
            Ok(document) if !lossy.contains('\n') => {
                (text.trim_ascii().to_vec(), Some(document.root))
            }
            _ => (message_document(text), None),
        };
        let mut needs_comma = own.as_ref().is_none_or(|Object(members)| !members.is_empty());
        let value_of = |key: &[u8]| own.as_ref()?.get(str::from_utf8(key).ok()?);
        let is_taken = |key: &[u8]| match own {
            Some(_) => value_of(key).is_some(),
            None => key == MESSAGE_FIELD.as_bytes(),
        };
        json.pop();
        for (key, value) in &self.0 {
            if value_of(key).is_some_and(|same| same.get().as_bytes() == value) {
                continue;
            }
            let mut key = key.clone();
            while is_taken(&key) {
                key = [CLASH_PREFIX, &key].concat();
            }
            if needs_comma {
                json.push(b',');
            }
            json.extend([&quoted(&key)[..], b":", value].concat());
            needs_comma = true;
        }
        json.push(b'}');
        json
    }
}
