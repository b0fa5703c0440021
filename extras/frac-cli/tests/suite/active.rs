//! The newest documents of a running seq-db.

use super::{LOGS, Shell};
use testkit::active::{ActiveFiles, numbered};

#[test]
fn the_notice_names_the_flag_with_which_every_command_reads_them() {
    let (shell, name) = (Shell::sealed_with(""), "seq-db-7ZZZZZZZZZZZZZZZZZZZZZZZZZ");
    let (dir, mut files) = (shell.0.path().join("s"), ActiveFiles::new("meta", true));
    files.write(&dir, name);
    shell.check("count s --active", "2\n", &[]);
    files.push(&numbered([7, 8]));
    files.write(&dir, name);

    shell.check("count s", "2\n", &["; --active reads what seq-db has not sealed"]);
    shell.check("count s --active", "4\n", &[]);
    shell.check("search s * --active --order asc", &format!("7\n8\n{LOGS}"), &[]);
    shell.check("get s --active 0800000000000000-0800000000000000", "8\n", &[]);
    shell.check("verify s --active", "no faults in 2 fractions\n", &[]);
    assert_eq!(shell.inspected("s --active", "state"), "active");
    assert_eq!(shell.inspected("s --active", "lids"), 2);

    files.log.extend([0xEE; 100]);
    files.write(&dir, name);
    shell.check("count s --active", "4\n", &["passed over 1 unreadable part of an active"]);
    shell.check_failure("verify s --active", 1, "1 fault in 1 of 2 fractions");
}
