//! Reading a trace as people save them.

use anyhow::{Context, Result, bail, ensure};
use frac_text::Lines;
use hashbrown::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_LINE_BYTES: usize = 1 << 20;
const KEY_TITLES: [&str; 10] =
    ["key", "keys", "id", "obj_id", "object_id", "object", "block", "page", "url", "lba"];
const SIZE_TITLES: [&str; 6] = ["size", "obj_size", "bytes", "size_bytes", "weight", "length"];

/// Keys are numbered from 0 in order of first appearance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request {
    pub(crate) key: u32,
    pub(crate) size: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Trace {
    pub(crate) requests: Vec<Request>,
    pub(crate) keys: usize,
    /// The size of each key at its first request, summed.
    footprint: u64,
}

struct Columns {
    count: usize,
    key: usize,
    size: Option<usize>,
}

impl Trace {
    pub(crate) fn new(requests: impl IntoIterator<Item = Request>) -> Self {
        let mut numbers = HashMap::new();
        let mut trace = Self::default();
        for Request { key, size } in requests {
            let key = *numbers.entry(key).or_insert_with(|| {
                trace.footprint += u64::from(size);
                trace.keys += 1;
                trace.keys as u32 - 1
            });
            trace.requests.push(Request { key, size });
        }
        trace
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        Self::parse(File::open(path)?)
    }

    pub(crate) fn part_of_footprint(&self, percent: f64) -> u64 {
        (self.footprint as f64 * percent / 100.0) as u64
    }

    pub(crate) fn footprint(&self) -> u64 {
        self.footprint
    }

    pub(crate) fn has_sizes(&self) -> bool {
        self.requests.iter().any(|request| request.size != 1)
    }

    fn parse(input: impl Read) -> Result<Self> {
        let mut lines = Lines::new(input, MAX_LINE_BYTES)?;
        let mut numbers: HashMap<String, u32> = HashMap::new();
        let (mut columns, mut requests) = (None, Vec::new());
        while let Some(line) = lines.next_line()? {
            let mut add = || {
                let text = line.text()?.trim();
                if text.trim_matches([',', ';', '\t']).is_empty() || text.starts_with("# ") {
                    return Ok(());
                }
                let fields = split(text)?;
                let Columns { count, key, size } = match &columns {
                    Some(columns) => columns,
                    None if is_header(&fields) => {
                        return Columns::named(&fields).map(|named| columns = Some(named));
                    }
                    None => columns.insert(Columns::unnamed(fields.len())?),
                };
                ensure!(
                    fields.len() == *count,
                    "{} columns, where the first line has {count}",
                    fields.len()
                );
                ensure!(!fields[*key].is_empty(), "the key is empty");
                let size = size.map_or("1", |column| fields[column]);
                let size = whole_number(size).with_context(|| {
                    format!("the size {size:?} is not a whole number below 2^32")
                })?;
                let is_total = fields[*key].eq_ignore_ascii_case("total")
                    && !numbers.contains_key(fields[*key])
                    && *count > 1
                    && requests
                        .iter()
                        .map(|earlier: &Request| u64::from(earlier.size))
                        .sum::<u64>()
                        == u64::from(size);
                ensure!(!is_total, "this is a total of the lines above, not a request");
                let next = numbers.len() as u32;
                requests.push(Request {
                    key: *numbers.entry_ref(fields[*key]).or_insert(next),
                    size: size.max(1),
                });
                Ok(())
            };
            add().with_context(|| format!("line {}", line.number))?;
        }
        // A lone word above a column of numbers is its title, whatever it says.
        let is_number = |key: &str| key.parse::<i128>().is_ok();
        let has_title = columns.is_some_and(|columns| columns.count == 1)
            && requests.iter().filter(|request| request.key == 0).count() == 1
            && numbers.len() > 1
            && numbers.iter().all(|(key, &number)| is_number(key) == (number > 0));
        ensure!(!requests.is_empty(), "it has no requests");
        Ok(Self::new(requests.into_iter().skip(has_title.into())))
    }
}

impl Columns {
    fn unnamed(count: usize) -> Result<Self> {
        ensure!(
            count <= 2,
            "{count} columns; expected `key` or `key size`, or a header row that names them"
        );
        Ok(Self { count, key: 0, size: (count == 2).then_some(1) })
    }

    fn named(titles: &[&str]) -> Result<Self> {
        match (find_title(titles, &KEY_TITLES), find_title(titles, &SIZE_TITLES)) {
            (Some(0), None) if titles.len() == 2 => Self::unnamed(2),
            (Some(key), size) => Ok(Self { count: titles.len(), key, size }),
            (None, _) => Self::unnamed(titles.len()),
        }
    }
}

/// Also as spreadsheets write them: `400.0` or `4.00E+02`. Not `1.000`, which may be a thousand.
fn whole_number(text: &str) -> Option<u32> {
    if text.contains(['e', 'E']) {
        return text.parse::<f64>().ok()?.to_string().parse().ok();
    }
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

fn find_title(fields: &[&str], titles: &[&str]) -> Option<usize> {
    titles
        .iter()
        .find_map(|title| fields.iter().position(|field| field.eq_ignore_ascii_case(title)))
}

fn is_header(fields: &[&str]) -> bool {
    let is_word = |field: &&str| field.starts_with(|c: char| c.is_alphabetic() || c == '_');
    fields.iter().all(is_word) && (fields.len() > 1 || find_title(fields, &KEY_TITLES).is_some())
}

/// Splits at commas, semicolons or tabs if there are any, else at spaces. Quotes keep a field whole.
fn split(line: &str) -> Result<Vec<&str>> {
    let unquoted =
        |separator: &char| line.split('"').step_by(2).any(|outside| outside.contains(*separator));
    let separator = ['\t', ',', ';'].into_iter().find(unquoted);
    let mut is_quoted = false;
    let fields = line.split(|c: char| {
        is_quoted ^= c == '"';
        !is_quoted && separator.map_or(c.is_whitespace(), |separator| c == separator)
    });
    let fields = fields
        .map(str::trim)
        .filter(|field| !field.is_empty() || matches!(separator, Some(',' | ';')));
    let mut fields: Vec<&str> = fields.map(|field| field.trim_matches('"')).collect();
    if is_quoted {
        bail!("a quote is never closed");
    }
    while fields.len() > 1 && fields.last() == Some(&"") {
        fields.pop();
    }
    Ok(fields)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(text: &str, expected: Result<&[(u32, u32)], &str>) {
        let pairs = |trace: Trace| {
            trace.requests.iter().map(|request| (request.key, request.size)).collect::<Vec<_>>()
        };
        let parsed = Trace::parse(text.as_bytes()).map(pairs).map_err(|error| format!("{error:#}"));
        assert_eq!(parsed.as_deref().map_err(String::as_str), expected, "{text:?}");
    }

    #[test]
    fn every_ordinary_spelling_gives_the_same_requests() {
        for text in [
            "7\n9\n7",
            "\u{feff}key\r\n7\r\n\r\n9\r\n7\r\n",
            "sector\n7\n9\n7\n",
            "/a\n/b\n/a\n",
            "# note\n7,\n9,\n7,",
        ] {
            check(text, Ok(&[(0, 1), (1, 1), (0, 1)]));
        }
        for text in [
            "7  10\n9 20",
            "7,10.0\n,\n9,2.00E+01",
            "a\t10\nb c\t20",
            "Key, Size\n7, 10\n9, 20",
            "\"a,b\",\"10\"\nc,20",
            "time,size,key\n1,10,a\n2,20,b",
        ] {
            check(text, Ok(&[(0, 10), (1, 20)]));
        }
    }

    #[test]
    fn a_bad_line_gives_its_number() {
        check("1 10\n\n2 ten", Err("line 3: the size \"ten\" is not a whole number below 2^32"));
        check("1 ten", Err("line 1: the size \"ten\" is not a whole number below 2^32"));
        check("1 10\n2", Err("line 2: 1 columns, where the first line has 2"));
        check("1\n\"2", Err("line 2: a quote is never closed"));
        check(
            "a,1\nb,2\nTotal,3",
            Err("line 3: this is a total of the lines above, not a request"),
        );
        check("key\n", Err("it has no requests"));
    }
}
