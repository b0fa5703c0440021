//! The flag that would read a file which is in another layout than the one asked for.

use super::{Format, InputArgs};
use frac_text::ContainerFormat;

pub(super) const RECORDS: &str = "--records PATH takes the elements of an array as documents";

pub(super) fn other_container(args: &InputArgs, line: &[u8]) -> Option<String> {
    let (format, name) = match ContainerFormat::of(line)? {
        ContainerFormat::Docker => (Format::Docker, "Docker"),
        ContainerFormat::Cri => (Format::Cri, "CRI"),
        _ => return None,
    };
    let flag = format.name();
    (format != args.format)
        .then(|| format!("it looks like a {name} log; --format {flag} reads the lines inside it"))
}

/// For a line that could not be read.
pub(super) fn other_layout(args: &InputArgs, line: &[u8]) -> Option<String> {
    if args.records.is_some() {
        return None;
    }
    match line.trim_ascii() {
        _ if args.format != Format::Jsonl => other_container(args, line),
        b"[" | [b'[', b'{', ..] => {
            Some("--records . takes the elements of an array as documents".into())
        }
        b"{" => Some(format!("`jq -c .` puts each object on one line, and {RECORDS}")),
        export if export.starts_with(b"__CURSOR=") => {
            Some("it looks like journald's export format; use `journalctl -o json`".into())
        }
        batches if batches.starts_with(br#"{"Records":"#) => {
            Some("--records Records reads CloudTrail's files".into())
        }
        _ => other_container(args, line),
    }
}
