//! Files whose documents are the elements of an array.

use frac_text::{RecordError, Records};
use std::io::{self, Read};

/// Each record or fault.
fn read(input: impl Read, path: &str) -> Vec<String> {
    let (mut records, mut found) = (Records::new(input, path, 40).unwrap(), Vec::new());
    loop {
        match records.next_record() {
            Ok(None) => return found,
            Ok(Some(record)) => found.push(String::from_utf8(record.to_vec()).unwrap()),
            Err(error @ RecordError::Io(_)) => return [found, vec![error.to_string()]].concat(),
            Err(error) => found.push(error.to_string()),
        }
    }
}

#[test]
fn records_are_found_however_the_file_is_laid_out() {
    let (a, b) = (r#"{"s":"] \"\\"}"#, r#"{"n":[1,{}]}"#);
    for (path, file) in [
        ("r", format!(r#"{{"x":{{"r":[0]}},"rr":[0],"r":[{a},{b}],"y":-1.5}}"#)),
        ("r", format!("\u{feff}{{\"r\":[{a}]}}\u{feff}{{\"r\":[]}}\n\n{{\"\\u0072\":[{b}]}}")),
        (
            "r",
            format!("{{\r\n \"r\" : [\r\n {a} ,\r\n {{\r\n \"n\": [1,\r\n {{ }}]\r\n}}\r\n]}}\r\n"),
        ),
        (".", format!("[{a}, {b}]")),
        ("p.r", format!(r#"{{"p":[{{"r":[{a}]}},7,{{"r":[{b}]}}]}} {{"p":[]}}"#)),
        (".p[].r[]", format!(r#"{{"p":{{"r":[{a}]}},"p.r":[{b}]}}"#)),
    ] {
        assert_eq!(read(file.as_bytes(), path), [a, b], "{file}");
    }
    assert_eq!(read(&b"[[1\n2], 3, \"a\"]"[..], "."), ["[1 2]", "3", "\"a\""]);
}

#[test]
fn a_file_is_far_longer_than_the_limit_of_a_record() {
    let file =
        format!(r#"{{"pad":"{}","r":[{}{{}}]}}"#, "x".repeat(200_000), "{},".repeat(100_000));
    assert_eq!(read(file.as_bytes(), "r"), vec!["{}"; 100_001]);
}

#[test]
fn a_fault_is_placed_and_the_rest_is_read() {
    let long = format!(r#"{{"r":["{}",1]}}"#, "x".repeat(100_000));
    for (bad, said) in [
        (r#"{"R":[1]}"#, &[r#"line 2: there is no array at "r""#][..]),
        (r#"{"r":{"r":[1]}}"#, &["line 2: there is no array"]),
        ("oops", &["line 2: not JSON: expected an object or an array, found 'o'"]),
        (r#"{"r":[1 2]}"#, &["1", "line 2: not JSON: expected a comma"]),
        (r#"{"r":[1,]}"#, &["1", "line 2: not JSON: expected a value"]),
        (r#"{"r":[{"a":"b"#, &["line 2: not JSON: a string is never closed"]),
        (&long, &["line 2: a record is over the limit of 40 bytes", "1"]),
    ] {
        let found = read(format!("{{\"r\":[0]}}\n{bad}\n{{\"r\":[9]}}").as_bytes(), "r");
        let expected = [&["0"], said, &["9"]].concat();
        let is_same = found.iter().zip(&expected).all(|(found, start)| found.starts_with(start));
        assert!(is_same && found.len() == expected.len(), "{found:?}");
    }
    assert_eq!(read(&b"[{},\n{\"a"[..], "."), ["{}", "its JSON is still open at line 2"]);
}

#[test]
fn an_endless_record_is_an_error_at_the_limit() {
    let mut records = Records::new(b"[\"".chain(io::repeat(b'x')), ".", 1000).unwrap();
    assert!(matches!(records.next_record(), Err(RecordError::TooLong { .. })));
}
