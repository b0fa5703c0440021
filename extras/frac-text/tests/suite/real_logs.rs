//! Times and files as real programs leave them.

use frac_text::index_format::Mid;
use frac_text::{Document, Lines, parse_period};
use std::io::{self, Read, Write};

const MILLIS: u64 = 1_790_000_000_000;

fn time(json: &str) -> Option<u64> {
    Document::parse(json).unwrap().time().map(Mid::as_millis)
}

#[test]
fn the_times_of_common_loggers_are_read() {
    for member in [
        r#""@timestamp":"2026-09-21T14:13:20.250Z""#,
        r#""@t":"2026-09-21T14:13:20.2500001Z""#,
        r#""Timestamp":"2026-09-21T09:13:20.25-05:00""#,
        r#""__REALTIME_TIMESTAMP":"1790000000250000""#,
        r#""timeMillis":1790000000250"#,
        r#""asctime":"2026-09-21 14:13:20,250""#,
        r#""time":"2026-09-21 14:13:20.25 UTC""#,
        r#""time":"2026-09-21T19:43:20.25 +05:30""#,
        r#""time":"2026-09-21 16:13:20.25 +0200 CEST m=+0.01""#,
        r#""time":"2026-09-21 14:13:20.25 +0000 UTC""#,
        r#""time":"[21/Sep/2026:07:13:20.250 -0700]""#,
        r#""@timestamp":1,"ts":1790000000.25"#,
        r#""time":99999999,"@t":1790000000250"#,
    ] {
        assert_eq!(time(&format!("{{{member}}}")), Some(MILLIS + 250), "{member}");
    }
    for value in [
        "0",
        "0.023",
        "2.3e-2",
        r#""1500""#,
        r#""2026-09-21 14:13:20 CST""#,
        r#""2026-09-21 02:13:20 PM""#,
        r#""09/10/2026 14:13:20""#,
    ] {
        assert_eq!(time(&format!(r#"{{"time":{value}}}"#)), None, "{value}");
    }
}

#[test]
fn a_time_is_found_at_any_path() {
    for json in [
        r#"{"a":{"b":{"c":1790000000}}}"#,
        r#"{"a":{},"a.b":{"c":1790000000}}"#,
        r#"{"a.b.c":1790000000}"#,
    ] {
        assert_eq!(Document::parse(json).unwrap().time_at("a.b.c"), Some(Mid::from_millis(MILLIS)));
    }
}

#[test]
fn an_end_of_a_span_covers_its_day_or_its_millisecond() {
    let nanos = MILLIS * 1_000_000;
    for (text, start, length) in [
        ("1790000000", nanos, 1_000_000),
        ("1790000000000", nanos, 1_000_000),
        ("1790000000000001", nanos + 1000, 1),
        ("2026-09-21", 1_789_948_800_000_000_000, 86_400_000_000_000),
        ("2026/09/21", 1_789_948_800_000_000_000, 86_400_000_000_000),
        ("2026-09-21T00:00:00Z", 1_789_948_800_000_000_000, 1_000_000),
        ("0", 0, 1_000_000),
        ("1900-01-01", 0, 1),
        ("99999999999999", u64::MAX, 1),
    ] {
        assert_eq!(parse_period(text), Some(Mid(start)..=Mid(start + (length - 1))), "{text}");
    }
}

#[test]
fn a_raw_control_character_in_a_key_is_not_json() {
    assert!(Document::parse(r#"{"a\u001b\ud800":1}"#).is_ok());
    for json in ["{\"a\x1b\":1}", "{\"\\n\x1b\":1}", "{\"a\":{\"\x1b\":1}}"] {
        let error = Document::parse(json).unwrap_err().to_string();
        assert!(error.contains("control character"), "{error}");
    }
}

#[test]
fn what_is_nearly_json_is_refused_with_its_cause() {
    for (json, cause) in [
        (r#"{"é":NaN}"#, "no NaN or Infinity"),
        (r#"{"a":[-Infinity]}"#, "no NaN or Infinity"),
        ("{", "spread over several lines"),
        (r#"{"a":"b"#, "cut short"),
    ] {
        let error = Document::parse(json).unwrap_err().to_string();
        assert!(error.contains(cause), "{json}: {error}");
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

/// The lines, and the error that ended them.
fn read(mut lines: Lines<'_>) -> (Vec<String>, Option<io::ErrorKind>) {
    let mut found = Vec::new();
    loop {
        match lines.next_line() {
            Ok(Some(line)) => {
                found.push(line.text().map_or_else(|error| error.to_string(), str::to_owned))
            }
            end => return (found, end.err().map(|error| error.kind())),
        }
    }
}

#[test]
fn compressed_and_padded_files_are_whole() {
    for bytes in [
        [gzip(b"a\n"), vec![0; 100_000], gzip(b"b\n"), vec![0; 3]].concat(),
        [zstd(b"a\n"), zstd(b"b")].concat(),
        [b"\x50\x2a\x4d\x18\x01\0\0\0x".to_vec(), zstd(b"a\nb")].concat(),
        gzip(&zstd(b"a\nb")),
        b"\0\0\0a\n\0b\n\0\0".to_vec(),
    ] {
        assert_eq!(read(Lines::new(&bytes[..], 8).unwrap()), (vec!["a".into(), "b".into()], None));
    }
    let junk = [gzip(b"a\n"), b"b\n".to_vec()].concat();
    assert_eq!(read(Lines::new(&junk[..], 8).unwrap()).1, Some(io::ErrorKind::InvalidData));
}

#[test]
fn a_cut_file_gives_its_whole_lines_and_then_says_so() {
    let text = |count: u32| (0..count).map(|n| format!("{n}\n")).collect::<String>();
    let utf16 = |text: String| -> Vec<u8> {
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    for bytes in
        [gzip(text(900).as_bytes()), gzip(&utf16(text(900))), zstd(text(99_000).as_bytes())]
    {
        let (lines, end) = read(Lines::new(&bytes[..bytes.len() * 2 / 3], 8).unwrap());
        assert_eq!(end, Some(io::ErrorKind::UnexpectedEof));
        assert!(lines.len() > 300 && lines.iter().zip(0..).all(|(line, n)| line.parse() == Ok(n)));
    }
}

#[test]
fn other_archives_are_refused_by_name() {
    let tar = gzip(&[&b"a.log"[..], &[0; 252], b"ustar\0"].concat());
    for (bytes, name) in [
        (&b"\xfd7zXZ\0\0"[..], "xz"),
        (b"BZh91AY&SY", "bzip2"),
        (b"PK\x03\x04", "zip"),
        (&tar, "tar"),
    ] {
        let error = Lines::new(bytes, 8).unwrap_err().to_string();
        assert!(error.contains(&format!("the {name} format")), "{error}");
    }
}

#[test]
fn an_endless_line_is_an_error_at_the_limit() {
    for byte in [0, b'x'] {
        let mut lines = Lines::new(io::repeat(byte), 1000).unwrap();
        let error = lines.next_line().unwrap().unwrap().text().unwrap_err().to_string();
        assert!(error.ends_with("over the limit of 1000 bytes"), "{error}");
    }
    let holed = || Lines::new(io::repeat(0).take(200_000).chain(&b"a"[..]), 8).unwrap();
    assert_eq!(read(holed()).0, ["a run of NUL bytes is over the limit of 8 bytes", "a"]);
    assert_eq!(read(holed().with_unlimited_nuls()).0, ["a"]);
}

#[test]
fn a_zstd_window_that_is_too_large_is_refused_with_the_way_out() {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(28).unwrap();
    encoder.write_all(b"a\n").unwrap();
    let error = Lines::new(&encoder.finish().unwrap()[..], 8).unwrap_err().to_string();
    assert!(error.ends_with("unpack it with `zstd -dc --long=31`"), "{error}");
}

#[test]
fn nginx_times_are_read_and_any_time_can_be_pasted() {
    for (key, value) in [
        ("time_local", "21/Sep/2026:16:13:20 +0200"),
        ("time_iso8601", "2026-09-21T16:13:20+02:00"),
        ("ts", "1.79e9"),
    ] {
        assert_eq!(time(&format!(r#"{{"{key}":"{value}"}}"#)), Some(MILLIS));
        assert_eq!(*parse_period(value).unwrap().start(), Mid::from_millis(MILLIS));
    }
}
