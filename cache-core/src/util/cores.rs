//! How many threads the machine can run at once.

use std::sync::LazyLock;

/// It is the same whichever thread asks first. The standard library's answer is not: that follows the
/// caller's affinity, and engines pin their threads.
pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| {
        online().unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
    });
    *CORES
}

fn online() -> Option<usize> {
    if !cfg!(target_os = "linux") {
        return None;
    }
    count_in_list(&std::fs::read_to_string("/sys/devices/system/cpu/online").ok()?)
}

/// The kernel writes a list such as `0-3,8`.
fn count_in_list(list: &str) -> Option<usize> {
    let mut count = 0;
    for range in list.trim().split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        count += usize::from(last.parse::<u16>().ok()?.checked_sub(first.parse().ok()?)?) + 1;
    }
    Some(count)
}

#[test]
fn a_list_of_cores_is_counted() {
    let lists = ["0\n", "0-63\n", "0-3,8,10-11\n", "", "3-1"];
    assert_eq!(lists.map(count_in_list), [Some(1), Some(64), Some(7), None, None]);
}
