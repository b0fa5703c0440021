//! Threads, crashes and file operations, on the real file system.

use page_cache::{PageFile, PageNo, Pool};
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

const PAGE: usize = 4096;

fn pool() -> Pool {
    Pool::builder(PAGE).flush_interval(Duration::from_millis(1)).build(32 * PAGE as u64).unwrap()
}

fn stamp(page: &mut [u8], number: u64) {
    page.as_chunks_mut().0.fill(number.to_le_bytes());
}

fn stamp_of(page: &[u8]) -> u64 {
    let words = page.as_chunks().0;
    assert!(words.iter().all(|word| *word == words[0]), "a torn page");
    u64::from_le_bytes(words[0])
}

fn stamps(file: &PageFile) -> Vec<u64> {
    (0..file.page_count()).map(|page| stamp_of(&file.read(PageNo(page)).unwrap())).collect()
}

#[test]
fn threads_lose_no_update() {
    let dir = tempfile::tempdir().unwrap();
    let pool = pool();
    let file = pool.open(dir.path().join("pages")).unwrap();
    let work = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        for n in 0..10_000 {
            let mut page = if n % 300 == 0 {
                file.allocate()
            } else {
                file.write(PageNo(rng.u32(..file.page_count())))
            }
            .unwrap();
            let count = stamp_of(&page);
            stamp(&mut page, count + 1);
            drop(page);
            stamp_of(&file.read(PageNo(rng.u32(..file.page_count()))).unwrap());
            if n % 2000 == 0 {
                pool.flush().unwrap();
            }
        }
    };
    std::thread::scope(|scope| (0..4).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    file.close().unwrap();
    assert_eq!(stamps(&pool.open(dir.path().join("pages")).unwrap()).iter().sum::<u64>(), 40_000);
}

#[test]
fn files_are_opened_once_truncated_and_deleted() {
    let (dir, pool) = (tempfile::tempdir().unwrap(), pool());
    let path = dir.path().join("pages");
    let mut file = pool.open(&path).unwrap();
    assert!(pool.open(&path).unwrap_err().to_string().ends_with("it is already open"));
    (1..=5).for_each(|number| stamp(&mut file.allocate().unwrap(), number));
    file.truncate(2).unwrap();
    drop(file.allocate().unwrap());
    drop(file);
    let file = pool.open(&path).unwrap();
    assert_eq!(stamps(&file), [1, 2, 0]);
    drop(file.write(PageNo(0)));
    file.delete().unwrap();
    assert_eq!((path.exists(), pool.budget().stats().resident_bytes), (false, 0));
}

#[test]
fn flushed_pages_survive_a_kill() {
    if let Ok(path) = std::env::var("WRITE_UNTIL_KILLED") {
        let pool = pool();
        let file = pool.open(path).unwrap();
        let mut parent = std::io::stdout();
        loop {
            (0..50).for_each(|_| stamp(&mut file.allocate().unwrap(), file.page_count().into()));
            file.flush().unwrap();
            writeln!(parent, "\nflushed {}", file.page_count()).unwrap();
        }
    }
    let dir = tempfile::tempdir().unwrap();
    for round in 1..10 {
        let (path, mut command) =
            (dir.path().join(round.to_string()), Command::new(std::env::current_exe().unwrap()));
        command
            .args(["--nocapture", "--exact", "flushed_pages_survive_a_kill"])
            .env("WRITE_UNTIL_KILLED", &path);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut counts =
            lines.filter_map(|line| line.unwrap().strip_prefix("flushed ")?.parse::<u64>().ok());
        let seen = counts.nth(round).unwrap();
        child.kill().unwrap();
        child.wait().unwrap();
        let (flushed, bytes) = (counts.last().unwrap_or(seen), std::fs::read(&path).unwrap());
        assert!(bytes.chunks(PAGE).take(flushed as usize).map(stamp_of).eq(1..=flushed));
    }
}

#[test]
fn closing_waits_for_a_slow_background_pass() {
    let (dir, (entered, has_entered)) = (tempfile::tempdir().unwrap(), std::sync::mpsc::channel());
    let builder = Pool::builder(PAGE).flush_interval(Duration::from_millis(1));
    let builder = builder.stall_timeout(Duration::from_millis(10)).before_write(move |_, _, _| {
        entered.send(()).unwrap();
        std::thread::sleep(Duration::from_millis(1_500));
        Ok(())
    });
    let (slow, path) = (builder.build(32 * PAGE as u64).unwrap(), dir.path().join("pages"));
    let file = slow.open(&path).unwrap();
    stamp(&mut file.allocate().unwrap(), 7);
    has_entered.recv().unwrap();
    slow.close().unwrap();
    assert_eq!(stamp_of(&std::fs::read(&path).unwrap()), 7);
}
