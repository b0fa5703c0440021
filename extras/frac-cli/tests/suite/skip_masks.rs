//! A store whose owner has hidden documents.

use super::{LOGS, Shell};
use testkit::skip_mask;

#[test]
fn masks_apply_unless_they_are_turned_off_and_go_with_their_fraction() {
    let shell = Shell::sealed_with("");
    let (name, oldest) = (shell.inspected("s", "name"), LOGS.lines().next().unwrap());
    let name = name.as_str().unwrap();
    let newest = shell.stdout("search s * --with-ids --limit 1");
    let id = newest.split('\t').next().unwrap();
    let usual = skip_mask::write(shell.0.path().join("s/skipmasks/a"), name, &[1]);
    let other = skip_mask::write(shell.0.path().join("masks/a"), name, &[1, 2]);

    shell.check("search s *", &format!("{oldest}\n"), &[]);
    shell.check_failure(&format!("get s {id}"), 1, "no document for 1 ID");
    shell.check("count s", "1\n", &[]);
    shell.check("count s --no-skip-masks", "2\n", &[]);
    shell.check("count s --skip-masks masks", "0\n", &[]);
    shell.check_failure("count s --skip-masks typo", 1, "cannot list the skip masks in typo");
    assert_eq!(shell.inspected("s", "hidden"), 1);
    assert!(shell.stdout("inspect s").lines().next().unwrap().ends_with("hidden"));

    shell.write(&format!("s/skipmasks/a/{name}.queue"), "");
    shell.check("count s", "1\n", &["a skip mask is still queued for 1 fraction"]);
    std::fs::write(usual, [9; 5]).unwrap();
    shell.check_failure("search s *", 1, ".skipmask: damaged: a skip mask of version 9");
    shell.check_failure("verify s", 1, "1 fault in 1 of 1 fraction");

    shell.check("retain s --max-size 0 --skip-masks masks", &format!("{name}\n"), &["deleted 1"]);
    assert!(!other.exists());
}
