//! The session in the project's README prints what the README shows.

use super::Shell;

/// The sample's times follow the clock, so their digits are left out of the comparison.
fn without_times(text: &str) -> String {
    let is_of_time = |c: char| c.is_ascii_digit() || "-:.TZ".contains(c);
    let mask = |run: &str| match run.contains('T') && run.contains('Z') {
        true => run.replace(|c: char| c.is_ascii_digit(), "0"),
        false => run.to_owned(),
    };
    text.split_inclusive(|c| !is_of_time(c)).map(mask).collect()
}

#[test]
fn the_four_commands_print_what_is_shown() {
    let readme =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../README.md")).unwrap();
    let session = readme.split_once("```console\n").unwrap().1.split_once("```").unwrap().0;
    let shell = Shell::new();
    shell.write("app.jsonl", testkit::app_log::up_to_now());
    let steps: Vec<&str> = session.split("$ frac ").skip(1).collect();
    assert_eq!(steps.len(), 4);
    for step in steps {
        let (args, shown) = step.split_once('\n').unwrap();
        let output = shell.run(args);
        assert!(output.status.success(), "{args}");
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(
            without_times(&printed).trim_end(),
            without_times(shown).trim_end(),
            "{printed}"
        );
    }
}
