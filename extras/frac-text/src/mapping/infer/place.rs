//! What has been seen under one key, and the type that suits it.

use crate::json::Object;
use crate::names::is_built_in;
use crate::tokenize::{MAX_TOKEN_BYTES, Tokenizer, words};
use crate::value::FieldValue;
use crate::{Document, parse_time};
use hashbrown::HashMap;
use serde_json::value::RawValue;

/// A text of up to this length is worth counting as a whole.
pub(super) const MAX_SHORT_BYTES: usize = 256;
/// These hold prose, however short their values are in the documents at hand.
const MESSAGE_NAMES: [&str; 4] = ["message", "msg", "@m", "@mt"];
/// A field is text if one in so many of its values is prose.
const VALUES_PER_PROSE: u64 = 20;
/// A keyword's `size` is raised to fit its values, up to this.
const LARGEST_KEYWORD_BYTES: usize = 2048;
/// An object with more distinct keys is keyed by data. It becomes text, as does a deeper one.
const MAX_MEMBERS: usize = 1000;
const MAX_LEVELS: usize = 16;
const MAX_FIELDS: usize = 10_000;
const LONGEST_KEY_BYTES: usize = 256;

#[derive(Debug, Default)]
pub(super) struct Place {
    objects: u64,
    arrays: u64,
    /// All but `null`. The next three are parts of it.
    scalars: u64,
    prose: u64,
    short: u64,
    /// Not prose, and yet text would split them, as it would `1.5` or an address.
    compounds: u64,
    longest_bytes: usize,
    members: HashMap<String, Place>,
    /// Some key of it got no place among `members`.
    has_lost_keys: bool,
}

/// The taking in of one document.
struct Visit<'a> {
    document: &'a Document<'a>,
    /// How many places there are in all.
    fields: &'a mut usize,
}

impl Place {
    pub(super) fn add_document(&mut self, document: &Document<'_>, fields: &mut usize) {
        self.add_members(&document.root, 0, &mut Visit { document, fields });
    }

    /// In order of key.
    pub(super) fn members(&self) -> Vec<(&String, &Self)> {
        let mut members: Vec<(&String, &Self)> = self.members.iter().collect();
        members.sort_by_key(|&(key, _)| key);
        members
    }

    pub(super) fn has_member(&self, key: &str) -> bool {
        self.members.contains_key(key)
    }

    pub(super) fn has_lost_keys(&self) -> bool {
        self.has_lost_keys
    }

    pub(super) fn is_always_null(&self) -> bool {
        !self.has_objects() && !self.has_other_values()
    }

    pub(super) fn has_objects(&self) -> bool {
        self.objects > 0
    }

    pub(super) fn has_other_values(&self) -> bool {
        self.scalars + self.arrays > 0
    }

    /// Whether it has objects, and their keys are names rather than data.
    pub(super) fn has_named_members(&self) -> bool {
        self.has_objects()
            && (!self.has_lost_keys || (1..MAX_MEMBERS).contains(&self.members.len()))
    }

    pub(super) fn is_mostly_objects(&self) -> bool {
        self.objects >= self.scalars + self.arrays
    }

    pub(super) fn is_mostly_short(&self) -> bool {
        2 * self.short > self.scalars + self.arrays + self.objects
    }

    pub(super) fn is_mostly_compounds(&self) -> bool {
        2 * self.compounds > self.scalars
    }

    /// Text or a keyword, of a size that fits.
    pub(super) fn tokenizer(&self, key: &str) -> Tokenizer {
        let is_text = self.objects + self.arrays > 0
            || self.prose > 0 && self.prose * VALUES_PER_PROSE >= self.scalars
            || MESSAGE_NAMES.iter().any(|known| known.eq_ignore_ascii_case(key));
        self.fitted(if is_text { Tokenizer::TEXT } else { Tokenizer::KEYWORD })
    }

    /// With its size raised to the longest value, as far as its type allows.
    pub(super) fn fitted(&self, tokenizer: Tokenizer) -> Tokenizer {
        let size = tokenizer.max_value_bytes();
        if self.longest_bytes <= size || !tokenizer.makes_tokens() {
            return tokenizer;
        }
        let largest = if tokenizer.splits_words() { usize::MAX } else { LARGEST_KEYWORD_BYTES };
        tokenizer.with_size(self.longest_bytes.next_power_of_two().min(largest).max(size))
    }

    fn add_members(&mut self, object: &Object<'_>, level: usize, visit: &mut Visit<'_>) {
        for (key, json) in &object.0 {
            let name = str::from_utf8(key).unwrap_or_default();
            if let Some(member) = self.members.get_mut(name) {
                member.add(key, json, level + 1, visit);
                continue;
            }
            let is_allowed =
                if level == 0 { !is_built_in(key) } else { self.members.len() < MAX_MEMBERS };
            let has_room = *visit.fields < MAX_FIELDS;
            if is_allowed && has_room && (1..=LONGEST_KEY_BYTES).contains(&name.len()) {
                *visit.fields += 1;
                self.members.entry(name.to_owned()).or_default().add(key, json, level + 1, visit);
            } else {
                self.has_lost_keys = true;
            }
        }
    }

    fn add(&mut self, key: &[u8], json: &RawValue, level: usize, visit: &mut Visit<'_>) {
        if json.get() == "null" {
            return;
        }
        let value = FieldValue::new(visit.document, key, json);
        let whole = value.whole();
        self.longest_bytes = self.longest_bytes.max(whole.len());
        if value.is_list() {
            self.arrays += 1;
        } else if json.get().starts_with('{') {
            self.objects += 1;
            match Object::of(json) {
                Some(object) if level < MAX_LEVELS => self.add_members(&object, level, visit),
                _ => self.has_lost_keys = true,
            }
        } else {
            self.scalars += 1;
            self.short += u64::from(whole.len() <= MAX_SHORT_BYTES);
            if is_prose(&whole) {
                self.prose += 1;
            } else if words(&whole).nth(1).is_some() {
                self.compounds += 1;
            }
        }
    }
}

/// Three words or more, or two that are not a name such as `New York`.
fn is_prose(value: &[u8]) -> bool {
    let mut words = value.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let Some(second) = words.nth(1) else { return false };
    let reads_as_prose = words.next().is_some()
        || value.len() > MAX_TOKEN_BYTES
        || String::from_utf8_lossy(second).starts_with(char::is_lowercase);
    reads_as_prose && !is_time(value) && !is_list_of_decimals(value)
}

fn is_time(value: &[u8]) -> bool {
    const LONGEST_TIME_BYTES: usize = 64;
    let may_be_time =
        value.len() <= LONGEST_TIME_BYTES && memchr::memchr_iter(b':', value).count() >= 2;
    may_be_time && str::from_utf8(value).ok().and_then(parse_time).is_some()
}

/// nginx gives the durations of a retried request as `5.002, 0.004 : 0.120`. As text, the field's
/// plain numbers would be split at their points, and no range would work.
fn is_list_of_decimals(value: &[u8]) -> bool {
    let is_item = |item: &str| ["", "-"].contains(&item) || item.parse::<f64>().is_ok();
    str::from_utf8(value).is_ok_and(|text| text.split([',', ' ', ':']).all(is_item))
        && value.contains(&b'.')
}
