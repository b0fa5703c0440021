//! Folders that are laid out as procfs and cgroupfs are.
#![cfg(unix)]

use super::*;
use crate::MemoryWatch;
use cache_core::Cache;
use std::fs;
use tempfile::TempDir;

const V2_MOUNT: &str = "30 20 0:26 / @/cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate";
const V1_UNLIMITED: u64 = 9_223_372_036_854_771_712;
const MIB: u64 = 1 << 20;

struct Machine(TempDir);

impl Machine {
    /// `@` in a mount stands for the folder.
    fn new(cgroup: &str, mounts: &[&str]) -> Self {
        let machine = Self(tempfile::tempdir().unwrap());
        let root = machine.dir().to_str().unwrap().replace(' ', r"\040");
        let mounts = mounts.join("\n").replace('@', &root);
        machine.write("mountinfo", format!("20 1 8:1 / / rw - ext4 /dev/sda1 rw\n{mounts}\n"));
        machine.write("cgroup", cgroup);
        machine.write("status", "Name:\tdb\nRssAnon:\t  30 kB\nRssFile:\t9 kB\nRssShmem:\t2 kB");
        machine
    }

    fn dir(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, path: &str, text: impl ToString) {
        let path = self.dir().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text.to_string() + "\n").unwrap();
    }

    fn v2(&self, dir: &str, max: impl ToString, current: u64) {
        self.write(&format!("{dir}/memory.max"), max);
        self.write(&format!("{dir}/memory.high"), "max");
        self.write(&format!("{dir}/memory.current"), current);
        self.write(&format!("{dir}/memory.stat"), "inactive_file 0\nactive_file 0");
    }

    fn v1(&self, dir: &str, limit: u64, usage: u64, stat: &str) {
        self.write(&format!("{dir}/memory.limit_in_bytes"), limit);
        self.write(&format!("{dir}/memory.usage_in_bytes"), usage);
        let stat = format!("{stat}\ntotal_inactive_file 60\ntotal_active_file 40");
        self.write(&format!("{dir}/memory.stat"), stat);
    }

    #[track_caller]
    fn check(&self, used_bytes: u64, limit_bytes: u64) {
        let usage = Probe::container(self.dir()).unwrap().read(Duration::ZERO).unwrap();
        assert_eq!(usage, Usage { used_bytes, limit_bytes });
    }

    #[track_caller]
    fn check_error(&self, words: &str) {
        let error = Probe::container(self.dir()).err().expect("it found a limit").to_string();
        assert!(error.contains(words) && error.contains(self.dir().to_str().unwrap()), "{error}");
    }
}

#[test]
fn a_process_counts_its_anonymous_and_shared_pages() {
    let machine = Machine::new("", &[]);
    let usage = Probe::process(machine.dir(), MIB).read(Duration::ZERO).unwrap();
    assert_eq!(usage, Usage { used_bytes: 32 << 10, limit_bytes: MIB });
}

#[test]
fn v2_leaves_out_what_the_kernel_can_drop() {
    let machine = Machine::new("0::/", &[V2_MOUNT]);
    machine.v2("cg", 2000, 1900);
    let stat = "anon 700\nfile 1100\nshmem 200\nfile_dirty 30\nfile_writeback 20\n\
                inactive_file 600\nactive_file 300\nslab_reclaimable 50\nslab_unreclaimable 50";
    machine.write("cg/memory.stat", stat);
    machine.check(1000, 1600);
    machine.write("cg/memory.high", 1000);
    machine.check(1000, 800);
}

#[test]
fn the_cgroup_with_the_least_room_binds() {
    let machine = Machine::new("0::/pod/app:1/leaf", &[V2_MOUNT]);
    machine.write("cg/pod/app:1/leaf/cgroup.procs", 1);
    machine.v2("cg/pod/app:1", 1000, 300);
    machine.v2("cg/pod", 4000, 500);
    machine.check(300, 800);
    machine.v2("cg/pod", 4000, 3200);
    machine.check(3200, 3200);
}

#[test]
fn v1_is_used_where_it_has_the_memory_controller() {
    let mounts = [
        V2_MOUNT,
        "31 20 0:27 / @/cpu rw - cgroup cgroup rw,cpu",
        "32 20 0:28 / @/mem rw - cgroup cgroup rw,blkio,memory",
    ];
    let machine = Machine::new("0::/\n5:cpu:/\n4:blkio,memory:/a/b", &mounts);
    machine.v2("cg", 100, 0);
    machine.v1("mem", V1_UNLIMITED, 9000, "");
    machine.v1("mem/a", 1000, 700, "inactive_file 1\ntotal_dirty 10\ntotal_writeback 5");
    machine.v1("mem/a/b", V1_UNLIMITED, 200, "");
    machine.check(615, 800);
    machine.write("mem/a/memory.use_hierarchy", 0);
    machine.check_error("has a memory limit");
}

#[test]
fn a_container_sees_its_own_cgroup_at_the_mount_point() {
    let mounts = [
        r"31 20 0:28 /docker/ab @/other rw - cgroup cgroup rw,memory",
        r"32 20 0:28 /docker/abc\134x2d @/my\040mem ro master:9 - cgroup cgroup rw,memory",
    ];
    let machine = Machine::new(r"4:memory:/docker/abc\x2d", &mounts);
    machine.v1("my mem", 2000, 500, "hierarchical_memory_limit 2000");
    machine.check(400, 1600);
    machine.v1("my mem", V1_UNLIMITED, 500, "hierarchical_memory_limit 1000");
    machine.check(400, 800);
}

#[test]
fn the_mount_that_shows_the_most_is_used() {
    let machine = Machine::new("0::/a", &[V2_MOUNT, "31 20 0:26 /a @/own rw - cgroup2 none rw"]);
    machine.v2("own", "max", 100);
    machine.v2("cg/a", "max", 100);
    machine.v2("cg", 1000, 200);
    machine.check(200, 800);
}

#[test]
fn a_cgroup_that_cannot_be_seen_is_an_error() {
    let mounted_outside_namespace = "30 20 0:26 /../.. @/cg rw - cgroup2 cgroup2 rw";
    for (cgroup, mount) in [
        ("0::/../sibling", V2_MOUNT),
        ("0::/", mounted_outside_namespace),
        ("4:memory:/", V2_MOUNT),
        ("0::/", "30 20 - cgroup2"),
        ("", V2_MOUNT),
    ] {
        let machine = Machine::new(cgroup, &[mount]);
        machine.v2("cg", 1000, 0);
        machine.check_error("shows no mount");
    }
}

#[test]
fn an_error_names_the_file_and_the_cause() {
    let machine = Machine::new("0::/", &[V2_MOUNT]);
    machine.v2("cg", "max", 0);
    machine.check_error("has a memory limit; set a process_limit");
    machine.v2("cg", "1G", 0);
    machine.check_error(r#"memory.max: "1G" is not a number"#);
    machine.v2("cg", 1000, 0);
    machine.write("cg/memory.stat", "anon 1");
    machine.check_error(r#"memory.stat: it has no line for "active_file""#);
}

#[test]
fn it_follows_a_process_that_is_moved() {
    let machine = Machine::new("0::/a", &[V2_MOUNT]);
    machine.v2("cg/a", 1000, 1);
    machine.v2("cg/b", 2000, 2);
    let mut probe = Probe::container(machine.dir()).unwrap();
    machine.write("cgroup", "0::/b");
    fs::remove_dir_all(machine.dir().join("cg/a")).unwrap();
    assert!(probe.read(Duration::ZERO).is_err());
    assert_eq!(probe.read(LOOKUP_PERIOD).unwrap(), Usage { used_bytes: 2, limit_bytes: 1600 });
}

#[test]
fn a_budget_follows_its_container_through_bad_readings_and_panics() {
    let machine = Machine::new("0::/", &[V2_MOUNT]);
    machine.v2("cg", 1000 * MIB, 100 * MIB);
    let cache = Cache::<()>::with_limit(100 * MIB);
    (0..99).for_each(|key| drop(cache.insert(key, (), 1 << 20)));
    let budget = cache.layer().budget();
    let builder = MemoryWatch::builder(budget).trim_with(|| panic!("a broken hook"));
    let mut worker = builder.into_worker(machine.dir()).unwrap();
    let stats = worker.stats();

    machine.v2("cg", "", 100 * MIB);
    worker.step();
    assert_eq!((budget.limit(), stats.lock().errors), (100 * MIB, 1));

    machine.v2("cg", 100 * MIB, 100 * MIB);
    worker.step();
    assert_eq!(budget.limit() / MIB, 72);
    assert_eq!(stats.lock().process_limit_bytes, Some(80 * MIB));
    assert_eq!(stats.lock().errors, 3);

    machine.v2("cg", "max", 100 * MIB);
    worker.step();
    assert_eq!(stats.lock().process_limit_bytes, None);
    drop(worker);
    assert_eq!(budget.limit(), 100 * MIB);
}

#[test]
fn settings_that_leave_no_room_are_errors() {
    let (machine, cache) = (Machine::new("", &[]), Cache::<()>::with_limit(MIB));
    let error = |limit_bytes, floor_bytes| {
        let builder = MemoryWatch::builder(cache.layer().budget()).process_limit(limit_bytes);
        builder.floor(floor_bytes).into_worker(machine.dir()).err()
    };
    assert!(matches!(error(300, 0), Some(WatchError::LimitTooSmall { bytes: 300 })));
    assert!(matches!(error(MIB, MIB), Some(WatchError::FloorTooHigh { .. })));
    assert!(error(MIB, MIB - 1).is_none());
}
