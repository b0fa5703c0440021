//! A real process is killed while it changes blocks, and another is watched while it is idle.

use crate::{block, folder_bytes, open, stats, tag_of};
use block_cache::BlockCache;
use block_cache::cache_core::Cleaner;
use fastrand::Rng;
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::ops::Range;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, fs};

const FILES: u64 = 4;
const OFFSETS: u64 = 100;
const MEMORY_BYTES: u64 = 1 << 20;
const LIMIT_BYTES: u64 = 2 << 20;

/// The change with that number, as its kind, its file and the offsets that it affects.
fn change(number: u64) -> (u32, u64, Range<u64>) {
    let mut rng = Rng::with_seed(number);
    let (kind, file, offset) = (rng.u32(..400), rng.u64(..FILES), rng.u64(..OFFSETS));
    (kind, file, if kind == 0 { 0..OFFSETS } else { offset..offset + 1 })
}

/// In a child, it makes changes for ever, and prints the number of each once it has returned.
#[test]
#[ignore = "run by the other tests"]
fn victim() {
    let (Ok(folder), Ok(first)) = (env::var("VICTIM_FOLDER"), env::var("VICTIM_FIRST")) else {
        return;
    };
    let cache = open(folder, MEMORY_BYTES, LIMIT_BYTES);
    for number in first.parse().unwrap().. {
        let (kind, file, offsets) = change(number);
        let file = cache.file(&file.to_string());
        match kind {
            0 => file.clear(),
            1..60 => file.remove(offsets.start),
            _ => file.insert(offsets.start, &block(number, 8 + kind as usize * 30)),
        }
        writeln!(std::io::stdout(), "\n={number}").unwrap();
        file.get_if_present(number % OFFSETS);
    }
}

fn spawn(test: &str, folder: &Path, first: u64) -> Child {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args([test, "--exact", "--ignored"]).stdout(Stdio::piped());
    command.env("VICTIM_FOLDER", folder).env("VICTIM_FIRST", first.to_string()).spawn().unwrap()
}

#[test]
fn a_kill_keeps_blocks_and_none_is_stale() {
    let lives = env::var("DISK_SEEDS").map_or(1, |seeds| seeds.parse().unwrap()) * 20;
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(1));
    let mut least = [[0; OFFSETS as usize]; FILES as usize];
    let (mut next, mut found) = (1, 0);
    for life in 0..lives {
        let mut victim = spawn("kill::victim", folder.path(), next);
        let lines = BufReader::new(victim.stdout.take().unwrap()).lines().map(Result::unwrap);
        let last = next + rng.u64(..2000);
        for number in lines.filter_map(|line| line.strip_prefix('=')?.parse().ok()) {
            if number == last {
                let layer = Cleaner::new(MEMORY_BYTES).layer("blocks");
                let refusal = BlockCache::with_disk(&layer, &folder, LIMIT_BYTES).unwrap_err();
                victim.kill().unwrap();
                assert_eq!(refusal.kind(), ErrorKind::ResourceBusy);
            }
            let (_, file, offsets) = change(number);
            offsets.for_each(|offset| least[file as usize][offset as usize] = number);
            next = number + 1;
        }
        assert!(victim.wait().unwrap().code().is_none());
        assert!(folder_bytes(&folder) <= LIMIT_BYTES);
        // So some victims open what another has left.
        if life % 2 == 0 {
            continue;
        }
        let cache = open(&folder, MEMORY_BYTES, LIMIT_BYTES);
        for (file, offset) in (0..FILES).flat_map(|file| (0..OFFSETS).map(move |at| (file, at))) {
            let Some(bytes) = cache.file(&file.to_string()).get_if_present(offset) else {
                continue;
            };
            let (number, least) = (tag_of(&bytes), least[file as usize][offset as usize]);
            assert!(number >= least, "change {number} is found after {least}");
            assert_eq!((change(number).1, change(number).2.start), (file, offset));
            found += 1;
        }
        assert_eq!(stats(&cache).damaged, 0);
    }
    assert!(found > 30 * lives, "{found}");
}

/// In a process of its own, where no other test has threads.
#[test]
#[ignore = "run by the other tests"]
fn idler() {
    let Ok(folder) = env::var("VICTIM_FOLDER") else { return };
    let cache = open(folder, MEMORY_BYTES, LIMIT_BYTES);
    cache.file("a").insert(0, b"block");
    let writer_switches = || {
        let tasks =
            fs::read_dir("/proc/self/task").unwrap().map(|it| it.unwrap().path().join("status"));
        let status = tasks
            .map(|path| fs::read_to_string(path).unwrap())
            .find(|it| it.contains("block-cache-wri"))?;
        let is_asleep = status.contains("(sleeping)");
        is_asleep.then(|| status.split_once("voluntary_ctxt_switches").unwrap().1.to_owned())
    };
    // The block is written with no flush. A writer that woke now and then would never pass a quiet second.
    for _ in 0..30 {
        let before = writer_switches();
        std::thread::sleep(Duration::from_millis(if stats(&cache).writes == 1 {
            1000
        } else {
            200
        }));
        if before.is_some() && before == writer_switches() && stats(&cache).writes == 1 {
            return assert!(stats(&cache).memory_bytes < 64 << 10, "its buffers are still charged");
        }
    }
    panic!("the writer never came to rest");
}

#[test]
fn an_idle_cache_wakes_no_thread() {
    let folder = tempfile::tempdir().unwrap();
    let output = spawn("kill::idler", folder.path(), 0).wait_with_output().unwrap();
    assert!(
        output.status.success() && String::from_utf8_lossy(&output.stdout).contains("1 passed")
    );
}
