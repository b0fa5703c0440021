//! The log files of Docker and of CRI runtimes.

use frac_text::{ContainerFormat, ContainerLine, ContainerLog};

const LIMIT: usize = 64;

fn cri(second: u32, rest: &str) -> Vec<u8> {
    format!("2026-09-21T14:13:{second:02}Z {rest}").into_bytes()
}

fn lines(format: ContainerFormat, files: &[&[Vec<u8>]]) -> Vec<ContainerLine> {
    let mut log = ContainerLog::new(format, LIMIT);
    for (at, file) in files.iter().enumerate() {
        if at > 0 {
            log.end_file();
        }
        file.iter().for_each(|line| log.push(line).unwrap());
    }
    log.end_input();
    std::iter::from_fn(|| log.pop()).collect()
}

/// Each line's message, and a mark if it is cut.
fn messages(files: &[&[Vec<u8>]]) -> Vec<String> {
    let message = |line: ContainerLine| {
        let document: serde_json::Value = serde_json::from_slice(&line.document).unwrap();
        document["message"].as_str().unwrap().to_owned() + if line.is_cut { "…" } else { "" }
    };
    lines(ContainerFormat::Cri, files).into_iter().map(message).collect()
}

#[test]
fn docker_lines_become_the_programs_documents() {
    let wrapper = r#""stream":"stdout","time":"2026-09-21T14:13:20.5Z""#;
    for (logs, expected) in [
        (&[r#"{\"n\": 1.0"#, r#"}\r\n"#][..], format!(r#"{{"n": 1.0,{wrapper}}}"#)),
        (&[r"{ }\n"], format!("{{ {wrapper}}}")),
        (&[r"\u003ca\u003e \t", r#"\"b\"\n"#], format!(r#"{{"message":"<a> \t\"b\"",{wrapper}}}"#)),
        (&[r"\n", r"[1]\n"], format!(r#"{{"message":"[1]",{wrapper}}}"#)),
        (&[r"{\n}\n"], format!(r#"{{"message":"{{\n}}",{wrapper}}}"#)),
        (
            &[r#"{\"time\":7,\"stream\":\"stdout\"}\n"#],
            r#"{"time":7,"stream":"stdout","container_time":"2026-09-21T14:13:20.5Z"}"#.to_owned(),
        ),
    ] {
        let wrap = |log| format!(r#"{{"log":"{log}",{wrapper}}}"#).into_bytes();
        let file: Vec<Vec<u8>> = logs.iter().map(wrap).collect();
        assert_eq!(ContainerFormat::of(&file[0]), Some(ContainerFormat::Docker));
        let [line] = &lines(ContainerFormat::Docker, &[&file])[..] else { panic!("{logs:?}") };
        assert_eq!(str::from_utf8(&line.document), Ok(&*expected));
        assert_eq!(line.time.as_millis(), 1_790_000_000_500);
    }
    assert_eq!(
        ContainerFormat::of(format!(r#"{{"log":"a","pod":"b",{wrapper}}}"#).as_bytes()),
        None
    );
}

#[test]
fn the_parts_of_each_stream_are_joined_byte_by_byte() {
    let file = [
        [cri(0, "stdout P caf"), vec![0xc3]].concat(),
        cri(0, "stderr P:x  one "),
        [cri(1, "stdout P "), vec![0xa9]].concat(),
        cri(1, "stderr F two"),
        cri(2, "stdout F"),
        cri(2, "stdout F "),
    ];
    assert_eq!(messages(&[&file]), [" one two", "café"]);
}

#[test]
fn a_line_goes_on_in_the_next_file_only_if_that_follows_at_once() {
    let first = [cri(10, "stdout P a")];
    for (next, expected) in [
        (&[cri(10, "stderr F x"), cri(11, "stdout F b")][..], &["x", "ab"][..]),
        (&[cri(40, "stdout F b")], &["a…", "b"]),
        (&[cri(9, "stdout F b")], &["a…", "b"]),
        (&[], &["a…"]),
    ] {
        assert_eq!(messages(&[&first, next]), expected);
    }
    assert_eq!(messages(&[&first, &vec![cri(10, "stderr F x"); 5000]]).last().unwrap(), "x");
}

#[test]
fn parts_are_not_joined_across_a_damaged_line() {
    let mut log = ContainerLog::new(ContainerFormat::Cri, LIMIT);
    log.push(&cri(0, "stdout P half")).unwrap();
    log.push(b"2026-09-21T14:1").unwrap_err();
    log.push(&cri(1, r#"stdout F {"n":1}"#)).unwrap();
    let (half, next) = (log.pop().unwrap(), log.pop().unwrap());
    assert!(half.is_cut && half.document.starts_with(br#"{"message":"half","#));
    assert!(!next.is_cut && next.document.starts_with(br#"{"n":1,"#));
}

#[test]
fn a_restarted_docker_container_starts_a_new_line() {
    let full = "x".repeat(16 << 10);
    for (first, second, expected) in [("$ ", 1, &[0][..]), ("$ ", 40, &[0, 40]), (&full, 40, &[0])]
    {
        let mut log = ContainerLog::new(ContainerFormat::Docker, usize::MAX);
        for (text, second) in [(first, 0), (r"up\n", second)] {
            let time = format!("2026-09-21T14:13:{second:02}Z");
            let line = format!(r#"{{"log":"{text}","stream":"stdout","time":"{time}"}}"#);
            log.push(line.as_bytes()).unwrap();
        }
        let seconds = |line: ContainerLine| line.time.as_millis() / 1000 % 60;
        assert_eq!(std::iter::from_fn(|| log.pop()).map(seconds).collect::<Vec<_>>(), expected);
    }
    // CRI-O writes a part whenever the program pauses.
    assert_eq!(messages(&[&[cri(0, "stdout P a"), cri(40, "stdout F b")]]), ["ab"]);
}

#[test]
fn a_line_that_is_cut_within_a_character_is_still_text() {
    assert_eq!(messages(&[&[[cri(0, "stdout P caf"), vec![0xc3]].concat()]]), ["caf\u{fffd}…"]);
}

#[test]
fn the_wrapper_never_repeats_a_key() {
    let wrapper = r#""stream":"stdout","time":"2026-09-21T14:13:20Z""#;
    for (line, key, expected) in [
        (r#""log":"{\"time\":1,\"container_time\":2}\n""#, "container_time", "2"),
        (r#""log":"text\n","message":3"#, "message", r#""text""#),
    ] {
        let file = [format!("{{{line},{wrapper}}}").into_bytes()];
        let document = &lines(ContainerFormat::Docker, &[&file])[0].document;
        let document: serde_json::Value = serde_json::from_slice(document).unwrap();
        assert_eq!(document[key].to_string(), expected);
        assert!(document.get(format!("container_{key}")).is_some(), "{document}");
    }
}

#[test]
fn a_line_that_grows_too_long_is_refused_at_once_and_only_once() {
    let mut log = ContainerLog::new(ContainerFormat::Cri, LIMIT);
    let part = cri(0, &format!("stdout P {}", "x".repeat(LIMIT / 2)));
    let refused: Vec<bool> =
        (0..5).map(|_| log.push(&part).is_err_and(|it| it.is_too_long())).collect();
    assert_eq!(refused, [false, false, true, false, false]);
    log.push(&cri(0, "stdout F end")).unwrap();
    assert!(log.pop().is_none());
    log.push(&cri(0, "stdout F next")).unwrap();
    assert!(log.pop().unwrap().document.starts_with(br#"{"message":"next""#));
}

#[test]
fn another_format_is_refused_with_the_cause() {
    for (format, line, cause) in [
        (ContainerFormat::Cri, b"today stdout F a".to_vec(), "its time"),
        (ContainerFormat::Cri, cri(0, "stdin F a"), "its stream"),
        (ContainerFormat::Cri, cri(0, "stdout Fine"), "no F or P"),
        (ContainerFormat::Docker, br#"{"log":1}"#.to_vec(), r#"no string "log""#),
    ] {
        let error = ContainerLog::new(format, LIMIT).push(&line).unwrap_err();
        assert!(error.to_string().contains(cause) && !error.is_too_long(), "{error}");
    }
}
